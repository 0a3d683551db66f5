import struct

import numpy as np
import pytest

from transform import Catalog, MissingGridError, SettingsError, Transformer, TransformError
from transform.geodesy.coordinates import Geodetic
from transform.grids import store
from transform.grids.geotiff import VELOCITY_BANDS, write_height_grid, write_velocity_grid

POINT = Geodetic(np.array([46.55]), np.array([7.95]), np.array([3000.0]))


def surface(path, value, **metadata):
    write_height_grid(path, 7, 47, 2, 1, np.full((2, 2), value), metadata)
    return str(path)


def velocities(path, value, **metadata):
    write_velocity_grid(path, 7, 47, 2, 1, dict.fromkeys(VELOCITY_BANDS, np.full((2, 2), value)), metadata)
    return str(path)


def configured(tmp_path, text):
    (tmp_path / "caster.toml").write_text(text)
    return Catalog.from_file(tmp_path / "caster.toml")


def separation(heights):
    return heights.separation_m(POINT, 1993.0).item()


def test_missing_grids_name_the_command():
    with pytest.raises(MissingGridError, match='"epochcaster data fetch"'):
        Catalog().heights("LN02")
    with pytest.raises(MissingGridError, match=r"data import reframeLib\.jar.*https://www\.swisstopo"):
        Catalog().heights("LHN95", "reframe")


def test_reframes_grids_are_preferred_and_either_can_be_pinned(grids):
    catalog = Catalog()
    exact, flat = catalog.heights("nf02"), catalog.heights("LN02", "proj")
    assert exact is catalog.heights("ln02")
    assert (exact.grids, exact.depends_on_height, flat.grids, flat.depends_on_height) == (
        "reframe",
        True,
        "proj",
        False,
    )
    assert "HTRANS" in exact.label
    assert "only on the ground" in flat.label
    for heights in (exact, flat):
        west, south, east, north = heights.bounds
        lat, lon = np.meshgrid(np.linspace(south, north, 9), np.linspace(west, east, 9))
        assert heights.separation_m(Geodetic(lat, lon, lat * 0), 1993.0).shape == (9, 9)


@pytest.mark.parametrize("pin", ["auto", "proj"])
def test_chvrf2030_never_falls_back(proj_grids, pin):
    with pytest.raises(MissingGridError, match=r"provisional CHVRF2030.*reframeLib\.jar"):
        Catalog().heights("CHVRF2030", pin)


def test_chvrf2030_rises_with_the_model(grids):
    catalog = Catalog()
    assert catalog.heights("CHVRF2030").provisional
    transformer, point = Transformer("CHTRS95", "LV95+CHVRF2030"), (46.55, 7.95, 3000.0)
    rise = np.subtract(transformer.transform(*point), transformer.transform(*point, to_epoch=1993.0))
    up_mm_yr = catalog.model("swiss").velocity_mm_yr(46.55, 7.95)[2]
    assert up_mm_yr > 0.5
    assert rise == pytest.approx([0, 0, 0.037 * up_mm_yr], abs=2e-5)


def test_an_unknown_release_claims_no_accuracy(data_folder):
    surface(data_folder / store.LHN95_TIF, 50)
    assert Catalog().heights("LHN95").accuracy_m is None
    assert "accuracy unknown" in Catalog().heights("LHN95").label


def test_a_loaded_file_stays_until_there_is_a_new_catalog(tmp_path):
    catalog, path = Catalog(), velocities(tmp_path / "v.tif", 1, frame="ETRF2014")
    catalog.model(path)
    velocities(path, 2, frame="ETRF2014")
    assert catalog.model(path).velocity_mm_yr(46.5, 8.0)[0] == pytest.approx(1)
    assert Catalog().model(path).velocity_mm_yr(46.5, 8.0)[0] == pytest.approx(2)


def test_a_frame_is_never_guessed(tmp_path):
    with pytest.raises(TransformError, match="which frame"):
        Catalog().model(velocities(tmp_path / "v.tif", 1))
    path = surface(tmp_path / "h.tif", 50)
    with pytest.raises(TransformError, match="states no frame"):
        Catalog().heights(path)
    assert Transformer("ETRF2014", f"ETRF2014+{path}").transform(46.5, 8, 500, 2020)[2] == pytest.approx(450)
    velocities(tmp_path / "v.tif", 1, frame="CHTRS95")
    with pytest.raises(TransformError, match="in CHTRS95, not ITRF2020"):
        configured(tmp_path, '[models.a]\npath = "v.tif"\nframe = "ITRF2020"').model("A")


def test_grids_of_the_wrong_kind(tmp_path):
    with pytest.raises(TransformError, match="no band east_velocity"):
        Catalog().model(surface(tmp_path / "h.tif", 50, frame="CHTRS95"))
    with pytest.raises(TransformError, match="type VELOCITY"):
        Catalog().heights(velocities(tmp_path / "v.tif", 1, frame="CHTRS95"))


def test_a_residual_surface_adds_to_its_base(tmp_path):
    path = surface(tmp_path / "r.tif", 0.25, base="navigation", name="town", accuracy_m="0.004")
    catalog = Catalog()
    town = catalog.heights(path)
    assert separation(town) == pytest.approx(separation(catalog.heights("NAVIGATION")) + 0.25)
    assert (town.name, town.accuracy_m, town.reference_epoch, town.bounds) == (
        "town",
        0.004,
        1993.0,
        (7, 46, 9, 47),
    )


def test_a_residual_surface_pins_its_bases_grids(grids, tmp_path):
    path, catalog = surface(tmp_path / "r.tif", 0.25, base="LN02", base_grids="proj"), Catalog()
    assert separation(catalog.heights(path)) == pytest.approx(
        separation(catalog.heights("LN02", "proj")) + 0.25
    )
    with pytest.raises(TransformError, match="was fitted on"):
        catalog.heights(path, "reframe")


def test_a_surface_cannot_rest_on_itself(tmp_path):
    surface(tmp_path / "r.tif", 0, base="town")
    with pytest.raises(TransformError, match="itself as its base"):
        configured(tmp_path, '[heights.town]\npath = "r.tif"').heights("town")


def test_a_published_chvrf2030_replaces_the_provisional_one(tmp_path, data_folder):
    surface(data_folder / "q.tif", 50)
    velocities(tmp_path / "v.tif", 1, frame="CHTRS95")
    text = '[models.m]\npath = "v.tif"\n'
    text += '[heights.chvrf2030]\nquasigeoid = "q.tif"\nreference_epoch = 2030\nmodel = "m"'
    heights = configured(tmp_path, text).heights("CHVRF2030")
    assert (heights.provisional, heights.position_epoch, separation(heights)) == (False, 1993.0, 50)


def test_an_official_model_that_is_missing_names_the_command(tmp_path):
    catalog = configured(tmp_path, f'[models.nordic]\npath = "{store.NORDIC_TIF}"\nframe = "ETRF2014"')
    with pytest.raises(MissingGridError, match="data fetch eur_nkg"):
        catalog.model("nordic")
    with pytest.raises(TransformError, match="use swiss, nordic"):
        catalog.model("nordik")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[heights.a]\nquasigeoid = "q.tif"\nmodel = "swiss"',
            "heights.a.reference_epoch: a CHVRF frame needs",
        ),
        ('[heights.a]\npath = "q.tif"\nmodel = "swiss"', "heights.a.model: belongs to a CHVRF frame"),
        ("[heights.a]", "heights.a.path: give either"),
        ('[heights.ln02]\npath = "q.tif"', "heights.ln02: this height system is built in"),
        ('[models.a]\npath = "v.tif"\n[models.A]\npath = "v.tif"', "models.A: this name is there twice"),
        ("[frames.ITRF2020]\noffset_m = [0, 0, 0]", "frames.ITRF2020: only CHTRS95"),
        ("[frames.CHTRS95]\noffset_m = [12, 0, 0]", r"frames.CHTRS95.offset_m\[1\]"),
    ],
)
def test_mistakes_in_definitions(tmp_path, text, message):
    with pytest.raises(SettingsError, match=f"caster.toml: {message}"):
        configured(tmp_path, text)


def test_a_grid_on_a_local_datum_is_refused(tmp_path):
    path = tmp_path / "bessel.tif"
    surface(path, 1, frame="CHTRS95")
    wgs84, ch1903plus = (struct.pack("<4H", 2048, 0, 1, code) for code in (4326, 4150))
    path.write_bytes(path.read_bytes().replace(wgs84, ch1903plus))
    with pytest.raises(TransformError, match="EPSG:4150, a local datum"):
        Catalog().heights(str(path))
