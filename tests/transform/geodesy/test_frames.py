"""CHTRS95's link, the names that people type, and national frames."""

import numpy as np
import pyproj
import pytest

from tests.support.needs import shared
from tests.support.values import close
from transform import Catalog, MissingGridError, Transformer, TransformError
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.ellipsoid import to_ecef
from transform.grids import store
from transform.settings.definitions import Definitions

MARKER_IN_CHTRF95 = (4331297.3379, 567555.6402, 4633133.7181)  # swisstopo's LV95 report, annex A4.1


@pytest.mark.parametrize("year", [1993.0, 2010.0, 2026.0, 2050.0])
def test_zimmerwalds_marker_lands_on_its_official_coordinate(year):
    *_, position, velocity = (
        shared("velocities/EPN_A_IGb14_C2145_excerpt.ssc").read_text().strip().splitlines()
    )
    assert position.startswith("14001M004")
    marker = np.array(position.split()[4:7], float) + np.array(velocity.split()[1:4], float) * (year - 2010)
    close(Transformer("IGb14-XYZ", "CHTRS95-XYZ").transform(*marker, year), MARKER_IN_CHTRF95, 0.00002)


@pytest.mark.parametrize(
    ("offset_m", "in_lv95", "in_etrf2014"),
    [
        (
            [0.004, -0.002, 0.011],
            (2635546.2052243194, 1127724.709920525, 649.1164611279964),
            (4331291.045631201, 567554.8092415818, 4633127.106337394),
        ),
        (
            [0, 0, 0],
            (2635546.20778408, 1127724.7050018683, 649.1059610275552),
            (4331291.049631202, 567554.8072415817, 4633127.117337393),
        ),
    ],
)
def test_a_configured_offset_gives_what_the_first_release_gave(offset_m, in_lv95, in_etrf2014):
    catalog = Catalog(Definitions(frames={"chtrs95": {"offset_m": offset_m}}))
    there = Transformer("ITRF2020", "LV95", catalog=catalog)
    close(there.transform(46.3, 7.9, 700, 2026.0), in_lv95, 1e-8)
    back = Transformer("CHTRS95-XYZ", "ETRF2014-XYZ", catalog=catalog)
    close(back.transform(4331291.084, 567554.849, 4633127.032, 1993.0, 2040.0), in_etrf2014, 1e-8)
    assert "configured offset" in there.explain(46.3, 7.9, 700, 2026.0)[0].model
    assert "C2145" in Transformer("ITRF2020", "LV95").explain(46.3, 7.9, 700, 2026.0)[0].model


@pytest.mark.parametrize(
    ("usual", "typed"),
    [
        (
            "LV95",
            [
                "EPSG:2056",
                "epsg 2056",
                "urn:ogc:def:crs:EPSG::2056",
                "CH1903+ / LV95",
                "CH1903+_LV95",
                "mn 95",
            ],
        ),
        ("LV03", ["EPSG:21781", "CH1903 / LV03"]),
        ("LV95+LN02", ["EPSG:2056+5728", "EPSG:2056+EPSG:5728", "LV95/LN02", "MN95 NF02", "LV95LN02"]),
        ("LV95+LN02", ["2056+5728", "LV95 LN 02", "LV95 + LN-02"]),
        ("LV95+LHN95", ["EPSG:2056+5729", "CH1903+ / LV95 + LHN95 height"]),
        ("CH1903++LN02", ["EPSG:4150+5728", "CH1903+ + LN02"]),
        ("CHTRS95", ["CHTRF2016", "chtrf95", "CHTRF16", "CHTRS 95", "EPSG:4933"]),
        ("ITRF2014-XYZ", ["ITRF 2014-XYZ", "ITRF14-xyz"]),
        ("RGF93 v2b", ["RGF93", "rgf93v2b"]),
    ],
)
def test_names_that_people_type(grids, usual, typed):
    catalog = Catalog()
    assert {Transformer(name, name, catalog=catalog).source.name for name in typed} == {usual}


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("WGS84", "use CHTRS95 for.*or ITRF2020"),
        ("wgs-84", "use CHTRS95"),
        ("ETRS89", "use CHTRS95 for.*or ETRF2000"),
        ("EPSG:25832", "use UTM32"),
        ("CH1903", "use LV03"),
        ("LN02", r"LV95\+LN02"),
    ],
)
def test_names_that_get_the_one_to_use(name, advice):
    with pytest.raises(TransformError, match=advice):
        Transformer(name, "LV95")


@pytest.mark.parametrize(("name", "epsg", "accuracy_m"), [("DREF91", 10282, 0.1), ("RGF93", 9780, 0.11)])
def test_national_frames_are_served_with_their_accuracy(name, epsg, accuracy_m):
    point, transformer = to_ecef(Geodetic(48.5, 7.8, 200)), Transformer("ITRF2020-XYZ", f"{name}-XYZ")
    in_etrf = pyproj.Transformer.from_crs(9988, 7930).transform(*point, 2026.0)
    theirs = pyproj.Transformer.from_crs(7930, epsg, allow_ballpark=False).transform(*in_etrf)
    close(transformer.transform(*point, 2026.0), theirs[:3], 1e-6)
    (link,), (warning,) = transformer.models(2026.0), transformer.warnings(*point, 2026.0)
    assert link.accuracy_m == pytest.approx(accuracy_m)
    for text in (link.version, warning, transformer.explain(*point, 2026.0)[0].model):
        assert f"stated accuracy {accuracy_m} m" in text
    assert "outside the area" in str(transformer.warnings(*to_ecef(Geodetic(60, 20, 0)), 2026.0))
    assert not Transformer(name, name).warnings(48.5, 7.8, 200, 2026.0)


def test_sweref99_takes_the_land_uplift_out_as_proj_does(data_folder):
    with pytest.raises(MissingGridError, match=r"SWEREF99 needs.*data fetch eur_nkg"):
        Transformer("ITRF2014", "SWEREF99")
    (grid,) = store.import_grids(shared(f"grids/{store.NORDIC_TIF}"))
    with pytest.warns(UserWarning, match="missing Grid"):
        official = pyproj.transformer.TransformerGroup(7789, 4976).unavailable_operations[0].to_proj4()
    umea, years = to_ecef(Geodetic(63.8, 20.3, 50)), np.array([2000.0, 2026.0])
    points = [np.full(2, axis) for axis in umea]
    theirs = pyproj.Transformer.from_pipeline(official.replace(grid.name, str(grid))).transform(
        *points, years
    )
    transformer = Transformer("ITRF2014-XYZ", "SWEREF99-XYZ")
    close(transformer.transform(*umea, years), theirs[:3], 1e-5)
    assert transformer.epochs(2026.0) == (2026.0, 1999.5)
    assert [model.name for model in transformer.models(2026.0)] == ["SWEREF99"]
    close(Transformer("SWEREF99-XYZ", "ITRF2014-XYZ").transform(*theirs[:3], to_epoch=years), points, 1e-4)
