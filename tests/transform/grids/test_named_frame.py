"""A grid is used in the frame that its GeoKeys name."""

import struct
from pathlib import Path

import numpy as np
import pyproj
import pytest
import tifffile

from tests.support.needs import shared
from tests.transform.test_catalog import configured, surface, velocities
from transform import Catalog, Transformer, TransformError
from transform.grids import store
from transform.grids.geotiff import read_grid

BERN = (46.9, 7.4, 500.0, 2026.0)


def with_geo_keys(path, epsg):
    default, named = (struct.pack("<4H", 2048, 0, 1, code) for code in (4326, epsg))
    path.write_bytes(path.read_bytes().replace(default, named))
    return path


def test_puerto_ricos_geoid_goes_through_nad83(tmp_path):
    path = shared("abroad/us_noaa_g2018p0.tif")
    lat, lon, height = Transformer("ITRF2020", f"ITRF2020+{path}").transform(18.4, -66.1, 10, 2026.0)
    assert (lat, lon, height) == pytest.approx((18.4, -66.1, 53.635), abs=0.0005)
    back = Transformer(f"ITRF2020+{path}", "ITRF2020").transform(lat, lon, height, 2026.0)
    assert back[2] == pytest.approx(10, abs=1e-5)
    with pytest.raises(TransformError, match=r"in NAD83\(2011\), not in ITRF2020; the two differ by 18\d\d"):
        configured(tmp_path, f'[heights.pr]\npath = "{path}"\nframe = "ITRF2020"').heights("pr")
    with pytest.raises(TransformError, match=r"are in NAD83\(2011\), not WGS 84"):
        Transformer("WGS84", f"WGS84+{path}")


def test_a_geoid_for_etrs89_takes_any_realisation_and_else_etrf2000(tmp_path):
    surface(tmp_path / "h.tif", 50)
    path = with_geo_keys(tmp_path / "h.tif", 4258)
    for frame in ("CHTRS95", "ETRF2014", "ETRS89", "RGF93"):
        assert Transformer(frame, f"{frame}+{path}").transform(*BERN, 2026.0)[2] == pytest.approx(
            450, abs=1e-6
        )
    in_etrf = pyproj.Transformer.from_crs(9989, 7931).transform(*BERN)[2]
    assert abs(in_etrf - 500) > 0.005
    assert Transformer("ITRF2020", f"ITRF2020+{path}").transform(*BERN)[2] == pytest.approx(
        in_etrf - 50, abs=1e-5
    )


def test_a_frame_without_a_link_is_refused_until_its_realisation_is_named(tmp_path):
    surface(tmp_path / "h.tif", 50)
    path = with_geo_keys(tmp_path / "h.tif", 4269)
    with pytest.raises(TransformError, match="in NAD83, which has no link to ITRF2020"):
        Transformer("ITRF2020", f"ITRF2020+{path}")
    assert not configured(tmp_path, '[heights.a]\npath = "h.tif"\nframe = "NAD83(2011)"').heights("a").warning


def test_frames_that_may_both_be_meant_draw_a_warning(tmp_path):
    surface(tmp_path / "h.tif", 50)
    with_geo_keys(tmp_path / "h.tif", 9067)
    catalog = configured(tmp_path, '[heights.a]\npath = "h.tif"\nframe = "CHTRS95"')
    transformer = Transformer("CHTRS95", "CHTRS95+a", catalog=catalog)
    assert transformer.transform(*BERN[:3])[2] == pytest.approx(450)
    (warning,) = transformer.warnings(*BERN[:3])
    assert "in ETRF2000, not in CHTRS95; the two differ by" in warning


@pytest.mark.parametrize(("epsg", "frame"), [(8255, "ITRF2014"), (9069, "ETRF2000"), (4258, "ITRF2020")])
def test_velocities_whose_geo_keys_contradict_their_frame(tmp_path, epsg, frame):
    clash = f"not in {frame}; the two differ by .* mm a year"
    velocities(tmp_path / "v.tif", 1)
    with_geo_keys(tmp_path / "v.tif", epsg)
    with pytest.raises(TransformError, match=clash):
        configured(tmp_path, f'[models.a]\npath = "v.tif"\nframe = "{frame}"').model("a")
    velocities(tmp_path / "v.tif", 1, frame=frame)
    with pytest.raises(TransformError, match=clash):
        Catalog().model(str(with_geo_keys(tmp_path / "v.tif", epsg)))


def test_the_rate_of_a_quasigeoid_is_held_to_its_frame_too(tmp_path):
    surface(tmp_path / "q.tif", 50)
    velocities(tmp_path / "v.tif", 1)
    with_geo_keys(tmp_path / "v.tif", 9990)
    text = '[heights.a]\nquasigeoid = "q.tif"\nquasigeoid_rate = "v.tif"\n'
    text += 'reference_epoch = 2030\nmodel = "swiss"'
    with pytest.raises(TransformError, match="in ITRF2020, not in CHTRS95"):
        configured(tmp_path, text).heights("a")


def test_velocities_need_no_frame_but_their_geo_keys(grids, tmp_path):
    assert Catalog().model(str(grids / store.NORDIC_TIF)).frame.name == "ETRF2014"
    velocities(tmp_path / "v.tif", 1)
    with pytest.raises(TransformError, match="which frame"):
        Catalog().model(str(with_geo_keys(tmp_path / "v.tif", 4258)))


def test_a_grid_that_does_not_fit_in_memory_is_not_called_damaged(tmp_path, monkeypatch):
    path = surface(tmp_path / "h.tif", 50)
    monkeypatch.setattr(tifffile.TiffPage, "asarray", lambda *_, **__: np.empty(2**50))
    with pytest.raises(TransformError, match=r"h\.tif: the grid does not fit in memory; cut out your area"):
        read_grid(path)


def test_grids_that_the_first_release_wrote_give_its_numbers():
    """Their values are simulated, and their GeoKeys say WGS 84."""
    folder = Path(__file__).parent / "released"
    target, model = f"NAD83(CSRS)v7+{folder / 'heights.tif'}", str(folder / "velocities.tif")
    transformer, point = Transformer("ITRF2020", target, model=model), (45.4, -75.7, 80, 2026.0, 2010.0)
    expected = (45.39998968396648, -75.69999042642469, 113.3370608723415)
    assert transformer.transform(*point) == pytest.approx(expected, abs=1e-11)
    assert not transformer.warnings(*point)


def geoid_with_keys(path, **changes):
    """50 m everywhere in Puerto Rico."""
    codes = {"crs": 2048, "datum": 2050, "vertical": 4096, "unit": 4099}
    keys = [1, 1, 1, 2 + len(changes), 1024, 0, 1, 2, 1025, 0, 1, 2]
    keys += [part for name, value in changes.items() for part in (codes[name], 0, 1, value)]
    tags = [(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0, 0, 0, -67, 19, 0)), (34735, "H", len(keys), keys)]
    tifffile.imwrite(path, np.full((2, 2), 50, np.float32), extratags=tags)
    return path


@pytest.mark.parametrize(
    "keys", [{"crs": 32767, "datum": 1116}, {"crs": 4326, "vertical": 6319}, {"crs": 6318, "vertical": 6641}]
)
def test_other_geo_keys_that_name_nad83(tmp_path, keys):
    path, point = geoid_with_keys(tmp_path / "h.tif", **keys), (18.4, -66.1, 10, 2026.0)
    in_nad83 = pyproj.Transformer.from_crs(9989, 6319).transform(*point)[2]
    height = Transformer("ITRF2020", f"ITRF2020+{path}").transform(*point)[2]
    assert height == pytest.approx(in_nad83 - 50, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"crs": 4326, "unit": 9003}, 'is in "feet"'),
        ({"crs": 32767, "datum": 6150}, "a local datum"),
        ({"crs": 19999}, "in EPSG:19999, which has no link to ITRF2020"),
    ],
)
def test_geo_keys_that_forbid_a_guess(tmp_path, keys, cause):
    with pytest.raises(TransformError, match=cause):
        Transformer("ITRF2020", f"ITRF2020+{geoid_with_keys(tmp_path / 'h.tif', **keys)}")


def test_a_code_that_proj_does_not_know_takes_the_configured_frame(tmp_path):
    geoid_with_keys(tmp_path / "h.tif", crs=19999)
    heights = configured(tmp_path, '[heights.a]\npath = "h.tif"\nframe = "ITRF2020"').heights("a")
    assert "EPSG:19999, which PROJ does not know" in heights.warning
