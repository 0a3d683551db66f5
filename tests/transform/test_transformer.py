"""Epochs, shapes and refusals, on a made-up model whose effect can be worked out by hand."""

import subprocess
import sys
from datetime import date

import numpy as np
import pytest

import transform
from tests.support.values import close
from transform import (
    Catalog,
    Height,
    OutsideAreaError,
    Transformer,
    TransformError,
    parse_epoch,
    parse_height,
)
from transform.grids.geotiff import VELOCITY_BANDS, write_height_grid, write_velocity_grid

pytestmark = pytest.mark.filterwarnings("error")
BERN = (2_600_000.0, 1_200_000.0, 500.0)
CONFIGURATION = """
[caster]
ignored = true
[frames.CHTRS95]
offset_m = [0, 0, 0]
[models.rising]
path = "rising.tif"
[models.in_etrf]
path = "in_etrf.tif"
frame = "ETRF2000"
[heights.CHVRF2040]
quasigeoid = "flat.tif"
reference_epoch = 2040.0
model = "rising"
[heights.CHVRF2050]
quasigeoid = "flat.tif"
quasigeoid_rate = "rising.tif"
reference_epoch = 2050.0
model = "rising"
[heights.static]
path = "flat.tif"
frame = "CHTRS95"
position_epoch = 1993.0
reference_epoch = 1993.0
"""


@pytest.fixture
def between(tmp_path):
    """The ground moves 1 mm/yr east and 2 mm/yr up in CHTRS95; every surface is 50 m above the ellipsoid."""
    for name, rates, metadata in (
        ("rising", (1, 0, 2), {"frame": "CHTRS95"}),
        ("in_etrf", (0.94, 0.29, 2.39), {}),
    ):
        bands = {band: np.full((2, 2), rate) for band, rate in zip(VELOCITY_BANDS, rates, strict=True)}
        write_velocity_grid(tmp_path / f"{name}.tif", 7, 47.5, 1, 1, bands, metadata)
    write_height_grid(tmp_path / "flat.tif", 6, 48, 4, 2, np.full((2, 2), 50), {})
    (tmp_path / "caster.toml").write_text(CONFIGURATION, encoding="utf-16")
    catalog = Catalog.from_file(tmp_path / "caster.toml")
    return lambda source, target, model="rising": Transformer(source, target, model=model, catalog=catalog)


@pytest.mark.parametrize("model", ["rising", "in_etrf"])
def test_lv95_stays_while_the_height_rises_whatever_the_models_frame(between, model):
    moved = between("LV95+static", "LV95+CHVRF2040", model).transform(*BERN)
    close(np.subtract(moved, BERN), (0, 0, 0.094), 3e-5)


def test_an_observation_goes_back_in_position_and_forward_in_height(between):
    observed = between("LV95+static", "CHTRS95").transform(*BERN)
    result = between("CHTRS95", "LV95+CHVRF2040").transform(*observed, 2023.0)
    close(np.subtract(result, BERN), (-0.030, 0, 0.034))


def test_a_chvrf_frame_brings_its_own_model(between):
    transformer = between("LV95+CHVRF2040", "LV95+CHVRF2040", None)
    close(transformer.transform(*BERN, [2030, 2040, 2050])[2], (500.02, 500, 499.98))
    assert [model.name for model in transformer.models(2030.0)] == ["CHVRF2040", "rising"]
    assert [model.name for model in transformer.models()] == ["CHVRF2040"]
    assert transformer.uncertainty_m(*BERN, 2030.0) is None
    assert transformer.uncertainty_m(*BERN) == 0


def test_a_quasigeoid_that_rises_with_the_ground_leaves_heights_alone(between):
    close(between("LV95+CHVRF2050", "LV95+CHVRF2050").transform(*BERN, 2000.0), BERN)
    close(between("LV95+static", "LV95+CHVRF2050").transform(*BERN)[2], 500.114)


def test_under_a_frame_a_static_height_stays_at_its_own_epoch(between):
    transformer = between("LV95+static", "ITRF2020+static")
    lat, lon, height = transformer.transform(*BERN, to_epoch=2030.0)
    close((lat, lon), between("LV95+static", "ITRF2020").transform(*BERN, to_epoch=2030.0)[:2], 1e-12)
    close(height, 500)
    assert transformer.target.notation(height, 2030.0) == "500.000 m static 1993.0"


def test_default_epochs():
    assert Transformer("CHTRS95", "LV95").epochs() == (1993.0, 1993.0)
    assert Transformer("ITRF2020", "CHTRS95").epochs(2025.5) == (2025.5, 1993.0)
    assert Transformer("ITRF2020", "ETRF2000").epochs(2025.5) == (2025.5, 2025.5)
    with pytest.raises(TransformError, match=r"ITRF2020 need an epoch.*from_epoch"):
        Transformer("ITRF2020", "LV95").transform(47, 8, 500)
    with pytest.raises(TransformError, match=r"ITRF2020 need an epoch.*to_epoch"):
        Transformer("LV95", "ITRF2020").transform(*BERN)


def test_the_model_limits_the_area_only_if_the_epoch_changes(between):
    transformer = between("ITRF2020", "ETRF2014")
    assert transformer.transform(60, 25, 0, 2020.0)[0] == pytest.approx(60)
    with pytest.raises(OutsideAreaError, match=r"the model rising \(latitude 46.50 to 47.50"):
        transformer.transform(60, 25, 0, 2020.0, 2000.0)


def test_scalars_arrays_and_blocks_agree():
    transformer = Transformer("ITRF2020", "LV95")
    lat, epochs = np.linspace(46, 47, 20_000).reshape(100, 200), np.linspace(2000, 2030, 200)
    many = np.array(transformer.transform(lat, 8, 500, epochs))
    one = transformer.transform(47, 8, 500, 2030)
    assert many.shape == (3, 100, 200)
    assert [type(number) for number in one] == [float] * 3
    close(many[:, -1, -1], one, 1e-8)
    assert transformer.transform([47], [8], [500], 2030)[0].shape == (1,)
    assert transformer.transform([], [], [], 2030)[0].shape == (0,)
    lat[0, 5] = lat[99, 7] = 20
    with pytest.raises(OutsideAreaError) as caught:
        transformer.transform(lat, 8, 500, epochs)
    assert np.argwhere(caught.value.mask).tolist() == [[0, 5], [99, 7]]


def test_results_are_not_views_of_the_input():
    given = np.array([BERN]).T
    assert not any(
        np.shares_memory(column, given) for column in Transformer("LV95", "LV95").transform(*given)
    )


@pytest.mark.parametrize(
    ("system", "point", "cause"),
    [
        ("LV95", (1_200_000, 2_600_000, 500), "swapped"),
        ("LV95", (600_000, 200_000, 500), "LV03 numbers"),
        ("LV95", (46.9, 7.4, 500), "degrees"),
        ("LV95", (26_000_000, 1_200_000, 500), "outside the area of LV95"),
        ("LV95", (2_600_000, 1_200_000, 500_000), "in metres"),
        ("LV95", (2_600_000, np.nan, 500), "not a finite number"),
        ("LV03-GRANIT", (200_000, 600_000, 500), "swapped"),
        ("LV03-GRANIT", BERN, "LV95 numbers"),
        ("UTM32", BERN, "LV95 numbers"),
        ("CHTRS95", (7.4, 46.9, 500), "swapped"),
        ("CHTRS95", (91, 7.4, 500), "beyond 90"),
        ("CHTRS95", (90, 7.4, 500), "outside the area of LV95"),
        ("CHTRS95", (-47, -172.5, 500), "outside the area of LV95"),
        ("CHTRS95-XYZ", (0, 0, 0), "far from the Earth's surface"),
        ("CHTRS95-XYZ", BERN, "far from the Earth's surface"),
    ],
)
def test_implausible_points(system, point, cause):
    good = Transformer("LV95", system).transform(*BERN)
    with pytest.raises(OutsideAreaError, match=cause) as caught:
        Transformer(system, "LV95").transform(*np.array([good, point, good]).T)
    assert caught.value.mask.tolist() == [False, True, False]


def test_implausible_epochs_and_arguments():
    transformer = Transformer("LV95", "CHTRS95")
    with pytest.raises(OutsideAreaError, match="epoch") as caught:
        transformer.transform(*BERN, [2020, 20.5, np.nan, 0])
    assert caught.value.mask.tolist() == [False, True, True, True]
    with pytest.raises(OutsideAreaError, match="finite"):
        transformer.transform(*BERN[:2], np.ma.array([500, 600], mask=[0, 1]))
    with pytest.raises(TransformError, match="differ in shape"):
        transformer.transform([1, 2], [1, 2, 3], 0)
    with pytest.raises(TransformError, match="must be numbers"):
        transformer.transform("east", 1, 0)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("WGS85", "unknown system.*ITRF2020"), ("LV95+LN03", "LHN95, LN02"), ("CHTRS95-XYZ+LN02", "no height")],
)
def test_bad_names(name, cause):
    with pytest.raises(TransformError, match=cause):
        Transformer(name, "LV95")


def test_explanation(between):
    point = between("LV95+static", "ITRF2020").transform(*BERN, to_epoch=2023.0)
    steps = between("ITRF2020", "LV95+CHVRF2040").explain(*point, 2023.0)
    assert [step.description for step in steps] == [
        "ITRF2020 to CHTRS95 at 2023.0",
        "Ground motion in CHTRS95, position 2023.0 to 1993.0, height 2023.0 to 2040.0: "
        "east -30.0, north +0.0, up +34.0 mm",
        "CHTRS95 to CH1903+",
        "CH1903+ to LV95",
        "CH1903+ ellipsoidal height to CHVRF2040 height",
    ]
    assert steps[1].size_m == pytest.approx(np.hypot(0.030, 0.034), abs=1e-6)
    assert steps[1].model.startswith("rising")
    assert between("LV95+static", "CHTRS95").explain(*BERN)[0].description.startswith("static height to")


def test_the_built_in_model_is_provisional_and_states_its_uncertainty():
    transformer = Transformer("LV95", "LV95")
    (model,) = transformer.models(2030.0)
    assert model.provisional
    assert "provisional" in model.label
    assert transformer.uncertainty_m(*BERN, 2013.0) == pytest.approx(
        2 * transformer.uncertainty_m(*BERN, 2003.0)
    )
    assert transformer.uncertainty_m(*BERN, 2013.0) > 0


def test_epochs_and_notation():
    assert transform.decimal_year(date(2021, 7, 2)) == 2021.5
    assert parse_epoch("31.12.2020") == 2020 + 365.5 / 366
    assert parse_epoch("2020,5") == 2020.5
    for text in ("20.5", "nan", "31.2.2020", "01/02/2020", "44196", ""):
        with pytest.raises(TransformError, match="epoch"):
            parse_epoch(text)
    assert str(parse_height("1239.943 m CHVRF2030 2030.0")) == "1239.943 m CHVRF2030 2030.0"
    assert parse_height("1'239,943 m chvrf2030") == Height(1239.943, "CHVRF2030", 2030.0)
    assert parse_height("5 m NF02") == Height(5, "LN02", 1993.0)


def test_the_package_loads_its_parts_on_first_use():
    assert all(getattr(transform, name) for name in transform.__all__)
    code = "import sys, transform.settings.toml_file\n"
    code += "assert not {'pyproj', 'scipy', 'tifffile'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
