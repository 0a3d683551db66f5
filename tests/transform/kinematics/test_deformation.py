"""Simulated models that jump, against PROJ's `defmodel`."""

import shutil

import numpy as np
import pyproj
import pytest

from tests.support.needs import ROOT
from tests.transform.kinematics.deformation_models import (
    OFFSETS,
    QUAKE,
    STEP,
    VELOCITY,
    component,
    extent,
    rough,
    write_grid,
    write_master,
)
from transform.catalog import Catalog
from transform.errors import OutsideAreaError, TransformError
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.ellipsoid import to_ecef
from transform.geodesy.frames import CHTRS95, ETRF2000
from transform.kinematics.deformation import load_deformation_model
from transform.kinematics.velocities import move


def piecewise(before, after):
    knots = [("2005-03-01T12:00:00Z", 0.3), ("2012-01-01T00:00:00Z", -0.2), (QUAKE, 0.1), (QUAKE, 0.8)]
    model = [
        {"epoch": epoch, "scale_factor": factor} for epoch, factor in [*knots, ("2030-01-01T00:00:00Z", 1)]
    ]
    return {"type": "piecewise", "parameters": {"before_first": before, "after_last": after, "model": model}}


def exponential(**end):
    factors = {"before_scale_factor": -0.1, "initial_scale_factor": 0.6, "final_scale_factor": 1.0}
    parameters = {"reference_epoch": QUAKE, "relaxation_constant": 4.0} | factors | end
    return {"type": "exponential", "parameters": parameters}


def load(path):
    return load_deformation_model(path, "quake", ETRF2000)


def assert_agrees_with_proj(path):
    random = np.random.default_rng(1)
    lat, lon, start, end = random.uniform((46.01, 6.01, 1990, 1990), (47.99, 9.99, 2050, 2050), (400, 4)).T
    end[:20] = 2020.5
    proj = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad "
        f"+step +proj=defmodel +model={path} +ellps=GRS80 +step +proj=unitconvert +xy_in=rad +xy_out=deg"
    )

    def deformed(years):
        x, y, height, _ = proj.transform(lon, lat, np.zeros(400), years, errcheck=True)
        return to_ecef(Geodetic(y, x, height))

    before, after = deformed(start), np.array(deformed(end))
    assert abs(after - before).max() > 0.3
    assert abs(after - move(before, ETRF2000, start, ETRF2000, end, load(path))).max() < 1e-5


@pytest.mark.parametrize(
    "function",
    [
        STEP,
        STEP | {"type": "reverse_step"},
        {"type": "constant", "parameters": {}},
        exponential(),
        exponential(end_epoch="2025-01-01T00:00:00Z"),
        piecewise("zero", "constant"),
        piecewise("constant", "linear"),
        piecewise("linear", "zero"),
    ],
    ids=lambda function: function["type"],
)
def test_a_velocity_plus_an_event_agrees_with_proj(tmp_path, function):
    secular = component(write_grid(tmp_path / "secular.tif", rough(0.03)), VELOCITY)
    quake = write_grid(tmp_path / "quake.tif", rough(2.0), west=7, north=47.5, step=0.25)
    event = component(quake, function, extent=extent(7.2, 46, 9.5, 47.4))
    assert_agrees_with_proj(write_master(tmp_path / "model.json", secular, event))


@pytest.mark.parametrize("form", ["degrees", "geocentric", "apart", "sub-grid"])
def test_the_forms_of_grids_agree_with_proj(tmp_path, form):
    grid, more = tmp_path / "a.tif", {}
    components = [component(grid, STEP)]
    if form == "degrees":
        write_grid(grid, rough(1e-5), unit="degree")
        more = {"horizontal_offset_unit": "degree"}
    elif form == "geocentric":
        write_grid(grid, rough(1.0))
        components = [component(grid, STEP, interpolation="geocentric_bilinear")]
        more = {"horizontal_offset_method": "geocentric"}
    elif form == "apart":
        write_grid(grid, rough(1.0, OFFSETS[:2]))
        vertical = write_grid(tmp_path / "b.tif", rough(0.01, OFFSETS[2:]))
        components = [component(grid, STEP, "horizontal"), component(vertical, VELOCITY, "vertical")]
    else:
        write_grid(grid, rough(1.0))
        write_grid(grid, rough(0.5), west=7, north=47.5, step=0.25, append=True)
    assert_agrees_with_proj(write_master(tmp_path / "model.json", *components, **more))


@pytest.fixture
def quake(tmp_path):
    """A drop of 0.2 m, known to 19.6 mm at 95 %."""
    bands = {"vertical_offset": np.full((5, 9), -0.2), "vertical_uncertainty": np.full((5, 9), 0.0196)}
    write_grid(tmp_path / "quake.tif", bands)
    return component("quake.tif", STEP, "vertical", uncertainty_type="vertical")


def test_an_earthquake_on_top_of_a_velocity_grid_through_the_catalog(tmp_path, quake):
    shutil.copy(ROOT / "transform/kinematics/swiss.tif", tmp_path)
    path = write_master(tmp_path / "model.json", component("swiss.tif", VELOCITY), quake)
    (tmp_path / "caster.toml").write_text('[models.quake]\npath = "model.json"\nframe = "CHTRS95"\n')
    catalog = Catalog.from_file(tmp_path / "caster.toml")
    ours, swiss = catalog.model("quake"), catalog.model("swiss")
    assert (ours.label, ours.frame) == (f"quake 7 ({ours.sha256[:8]}, provisional)", CHTRS95)
    for epoch, jump_m, sigma_m in (2020.49, 0, 0), (2020.5, 0.2, 0.01):
        question = 46.3, 7.9, epoch, 1993.0
        expected = np.add(swiss.displacement_m(*question), (0, 0, jump_m))
        assert ours.displacement_m(*question) == pytest.approx(expected, abs=1e-6)
        expected = np.hypot(swiss.uncertainty_m(*question), (0, 0, sigma_m))
        assert ours.uncertainty_m(*question) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(TransformError, match="is in CHTRS95, not in ETRF2000"):
        load(path)


def test_the_uncertainty_is_unknown_unless_every_component_states_one(tmp_path, quake):
    secular = component(write_grid(tmp_path / "secular.tif", rough(0.03)), VELOCITY, "horizontal")
    assert load(write_master(tmp_path / "m.json", secular, quake)).uncertainty_m(47, 8, 2030, 2020) is None
    stated = load(write_master(tmp_path / "m.json", secular | {"horizontal_uncertainty": 0.0024477}, quake))
    assert stated.uncertainty_m(47, 8, 2030, 2020) == pytest.approx((0.01, 0.01, 0.01), rel=1e-3)


def test_the_hash_covers_the_grids(tmp_path, quake):
    path = write_master(tmp_path / "model.json", quake)
    first = load(path).sha256
    assert load(path).sha256 == first
    write_grid(tmp_path / "quake.tif", rough(1.0))
    assert load(path).sha256 != first


def test_outside_its_area_or_time_nothing_is_returned(tmp_path, quake):
    model = load(write_master(tmp_path / "model.json", quake))
    with pytest.raises(OutsideAreaError, match="outside the model quake") as error:
        model.displacement_m(np.array([[47, 49]]), np.array([[8, 8]]), 2026, 1993)
    assert error.value.mask.tolist() == [[False, True]]
    with pytest.raises(OutsideAreaError, match=r"1990\.0 to 2050\.0"):
        model.displacement_m(47, 8, 2026, 1985)


def test_a_point_on_the_edge_still_moves(tmp_path):
    grid = write_grid(tmp_path / "a.tif", {band: np.ones((5, 9)) for band in OFFSETS})
    model = load(write_master(tmp_path / "model.json", component(grid, STEP)))
    assert model.displacement_m(46.0, 6.0, 2026, 1993) == pytest.approx((-1, -1, -1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1.0"', '"2.0"', "upgrade epochcaster"),
        ("deformation_model_master_file", "triangulation_file", "not a deformation model"),
        ('"version": "7",', '"version": "7"', "line 5: not valid JSON"),
        ("quake.tif", "gone.tif", "components.0: .*gone.tif"),
        ('"GeoTIFF"', '"GeoTIFF", "md5_checksum": "00"', "md5_checksum"),
        ('"displacement_type": "vertical"', '"displacement_type": "3d"', "no band east_offset"),
        (QUAKE, "July", "step_epoch: write a time"),
        ("48", "1200000", "projected models"),
    ],
)
def test_bad_models_say_what_and_where(tmp_path, quake, old, new, message):
    path = write_master(tmp_path / "model.json", quake)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(TransformError, match=message):
        load(path)
