"""NZGD2000, by LINZ's deformation model, against PROJ's `defmodel`."""

from functools import cache

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from tests.support import rtcm
from tests.support.feeds import YEAR, Bench
from tests.support.needs import shared
from tests.transform.test_catalog import configured
from transform import Catalog, OutsideAreaError, SettingsError, Transformer, TransformError
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.ellipsoid import to_ecef

SEDDON, WARD = (-41.67, 174.07, 100.0), (-41.83, 174.14, 50.0)
catalog = cache(Catalog)


@pytest.fixture
def model():
    return shared("abroad/nz_linz_nzgd2000-20180701.json")


@pytest.fixture
def defmodel(model, tmp_path):
    """From NZGD2000 to ITRF96, in X, Y and Z."""
    text = model.read_text().replace('"filename": "', f'"filename": "{model.parent}/')
    (model := tmp_path / "model.json").write_text(text)
    return pyproj.Transformer.from_pipeline(
        f"+proj=pipeline +step +inv +proj=cart +ellps=GRS80 +step +proj=defmodel +model={model} +ellps=GRS80 "
        "+step +proj=cart +ellps=GRS80"
    ).transform


def between(source, target, model):
    return Transformer(source, target, model=str(model), catalog=catalog())


def test_the_ground_after_the_earthquakes(model):
    transformer = between("ITRF96", "NZGD2000", model)
    lat, lon, height = transformer.transform(*WARD, 2026.0)
    assert f"{lat:.8f} {lon:.8f} {height:.3f}" == "-41.83000863 174.14000856 50.000"
    assert transformer.epochs(2026.0) == (2026.0, 2000.0)
    (used,), (step,) = transformer.models(2026.0), transformer.explain(*WARD, 2026.0)
    assert step.description.startswith("ITRF96 at 2026.0 to NZGD2000: east +71")
    assert step.model == used.label
    with pytest.raises(OutsideAreaError) as caught:
        transformer.transform([[-41.83, -20]], 174.14, 50, 2026.0)
    assert caught.value.mask.tolist() == [[False, True]]


def test_both_ways_as_proj(model, defmodel):
    random = np.random.default_rng(1)
    areas = [((-47.5, 166), (-34, 179)), ((-42.8, 172.8), (-41.5, 174.4)), ((-44.4, -177), (-43.6, -176))]
    lat, lon = np.vstack([random.uniform(*area, (300, 2)) for area in areas]).T
    point, years = to_ecef(Geodetic(lat, lon, random.uniform(0, 3700, 900))), random.uniform(1995, 2045, 900)
    ours = between("NZGD2000-XYZ", "ITRF96-XYZ", model).transform(*point, to_epoch=years)
    assert_allclose(ours, defmodel(*point, years, errcheck=True)[:3], rtol=0, atol=0.0001)
    back = between("ITRF96-XYZ", "NZGD2000-XYZ", model).transform(*point, years)
    assert_allclose(
        back, defmodel(*point, years, direction="INVERSE", errcheck=True)[:3], rtol=0, atol=0.0001
    )


def test_later_itrfs_go_by_new_zealands_own_parameters(model, defmodel):
    point = to_ecef(Geodetic(*WARD))
    in_itrf2014 = pyproj.Transformer.from_crs(9988, 7789).transform(*point, 2026.0)
    in_itrf96 = pyproj.Transformer.from_pipeline("ITRF2014 to ITRF96 (2)").transform(*in_itrf2014)
    ours = between("ITRF2020-XYZ", "NZGD2000-XYZ", model).transform(*point, 2026.0)
    assert_allclose(ours, defmodel(*in_itrf96, direction="INVERSE")[:3], rtol=0, atol=0.0001)


def test_a_change_of_epoch_leaves_the_point_where_it_is_in_the_datum(model):
    later = between("ITRF2014", "ITRF2014", model).transform(*WARD, 2010.0, 2026.0)
    to_datum = between("ITRF2014", "NZGD2000-XYZ", model)
    assert_allclose(
        to_datum.transform(*later, 2026.0), to_datum.transform(*WARD, 2010.0), rtol=0, atol=0.0002
    )


def test_the_model_is_found_by_its_datum_or_asked_for(model, tmp_path):
    with pytest.raises(TransformError, match=r"nz_linz_nzgd2000.*--model"):
        Transformer("ITRF96", "NZGD2000")
    own = configured(tmp_path, f'[models.nz]\npath = "{model}"\nframe = "NZGD2000"')
    assert Transformer("ITRF96", "NZGD2000", catalog=own).models(2026.0)[0].frame.name == "ITRF96"
    still = Transformer("NZGD2000", "NZGD2000", catalog=own)
    assert still.transform(*WARD, 2026.0, 2000.0) == WARD
    assert "do not change with the epoch" in str(still.warnings(*WARD, 2026.0, 2000.0))


@pytest.mark.parametrize("source", ['"ITRF96"\nepoch = "observation"', '"NZGD2000"\nepoch = 2000.0'])
def test_a_mountpoint_delivers_it(model, defmodel, source):
    base, mark = (np.array(to_ecef(Geodetic(*place))) for place in (SEDDON, WARD))
    base_today, mark_today = (np.array(defmodel(*point, YEAR)[:3]) for point in (base, mark))
    mount = Bench('frame = "NZGD2000"', f"frame = {source}", f'[models.nz]\npath = "{model}"')
    assert mount.correction.needs_gga
    assert mount.correction.summary().startswith("NZGD2000 at 2000.0")
    rover = mount.rover(*WARD, fix=4)
    mount.push(rtcm.epoch(1, base_today if "ITRF" in source else base))
    assert np.linalg.norm((mark_today - base_today) - (mark - base)) > 0.01
    assert_allclose(rover.station + mark_today - base_today, mark, rtol=0, atol=0.0001)


def test_a_base_in_the_datum_has_no_epoch_of_observation(model):
    with pytest.raises(SettingsError, match=r"sources\.S\.epoch: .*write 2000\.0"):
        Bench(
            'frame = "ITRF2020"',
            'frame = "NZGD2000"\nepoch = "observation"',
            f'[models.nz]\npath = "{model}"',
        )
