"""swisstopo's published figures, and points computed with its REFRAME."""

import numpy as np
import pytest

from tests.support.needs import shared
from tests.support.values import close
from transform import Catalog, OutsideAreaError, Transformer, gravity
from transform.geodesy.coordinates import Geodetic
from transform.swiss import projection

ZIMMERWALD = (4331291.084, 567554.849, 4633127.032)


def degrees(whole, minutes, seconds):
    return whole + minutes / 60 + seconds / 3600


def columns(file, names):
    table = np.genfromtxt(shared(f"swiss/{file}.csv"), delimiter=",", names=True)
    return np.array([table[name] for name in names.split()])


def euref(names):
    return columns("swisstopo_euref_points", names)


def reframe(names):
    return columns("reframe_check_points", names)


def test_zimmerwald_in_lv95():
    close(
        Transformer("CHTRS95-XYZ", "LV95").transform(*ZIMMERWALD), (2602030.770, 1191775.062, 897.361), 0.0005
    )
    close(Transformer("CHTRS95-XYZ", "CHTRS95").transform(*ZIMMERWALD)[2], 947.149, 0.0005)


@pytest.mark.parametrize(("heights", "published"), [("LHN95", 897.9063), ("CHVRF2030", 897.8190)])
def test_zimmerwald_heights(grids, heights, published):
    # Half a unit of the millimetres that X, Y, Z are published in.
    close(Transformer("CHTRS95-XYZ", f"LV95+{heights}").transform(*ZIMMERWALD)[2], published, 0.0005)


def test_rigi_projects():
    point = degrees(47, 3, 28.95659233), degrees(8, 29, 11.11127154)
    close(projection.project(*point), (2679520.05, 1212273.44), 0.0001)
    close(projection.unproject(2679520.05, 1212273.44), point, 1e-9)


def test_normal_height():
    close(gravity.normal_gravity(46.929883), 9.807944908, 1e-9)
    close(gravity.mean_normal_gravity(46.929883, 1058.12880), 9.806312800, 1e-9)
    close(gravity.normal_height_m(1037.6342, 46.929883), 1058.12880, 5e-6)
    close(gravity.geopotential_gpu(1058.12880, 46.929883), 1037.6342, 5e-6)


def test_potential_offset():
    close(gravity.height_in_other_datum_m(1058.12880, 46.929883, 2.0, 9.81), (10376.342 + 2) / 9.81, 1e-5)
    # Normal gravity at that height is 0.3086 mGal a metre less than on the ellipsoid.
    rise = 2 / (9.807944908 - 3.086e-6 * 1058)
    close(gravity.height_in_other_datum_m(1058.12880, 46.929883, 2.0), 1058.12880 + rise, 1e-6)


def test_navigation_formulas():
    point = degrees(46, 2, 38.87), degrees(8, 43, 49.79), 650.60
    close(Transformer("CHTRS95", "LV03-NAVIGATION").transform(*point), (699999.76, 99999.97, 600.05), 0.005)
    close(
        Transformer("CHTRS95", "LV95-NAVIGATION").transform(*point), (2699999.76, 1099999.97, 600.05), 0.005
    )
    close(Transformer("CHTRS95", "CHTRS95+NAVIGATION").transform(*point)[2], 600.05, 0.005)


@pytest.mark.parametrize("heights", ["LHN95", "LN02"])
def test_euref_points_both_ways(grids, heights):
    geodetic, plane = euref("etrs89_lat etrs89_lon etrs89_h"), euref(f"lv95_e lv95_n h_{heights.lower()}")
    close(Transformer("CHTRS95", f"LV95+{heights}").transform(*geodetic), plane, 0.001)
    close(
        Transformer(f"LV95+{heights}", "CHTRS95-XYZ").transform(*plane),
        euref("etrs89_x etrs89_y etrs89_z"),
        0.001,
    )
    close(Transformer(f"LV95+{heights}", "CHTRS95").transform(*plane)[2], geodetic[2], 0.001)


def test_euref_points_in_ch1903plus():
    plane = euref("lv95_e lv95_n h_bessel")
    # LV95 is published in millimetres, and half of one is 4.5e-9 degrees.
    close(Transformer("LV95", "CH1903+").transform(*plane)[:2], euref("ch1903p_lat ch1903p_lon"), 4.5e-9)
    close(Transformer("LV95", "CH1903+-XYZ").transform(*plane), euref("ch1903p_x ch1903p_y ch1903p_z"), 0.001)


def test_euref_points_in_lv03(grids):
    old, new = euref("lv03_y lv03_x h_ln02"), euref("lv95_e lv95_n h_ln02")
    close(Transformer("LV03+LN02", "LV95+LN02").transform(*old), new, 0.001)
    close(Transformer("MN95+NF02", "MN03+NF02").transform(*new), old, 0.001)


@pytest.mark.parametrize("heights", ["LHN95", "LN02"])
def test_600_reframe_points_both_ways(grids, heights):
    xyz, plane = reframe("x y z"), reframe(f"lv95_e lv95_n h_{heights.lower()}")
    assert xyz.shape == (3, 600)
    stated = Catalog().heights(heights).accuracy_m
    assert stated < 0.001
    close(Transformer("CHTRS95-XYZ", f"LV95+{heights}").transform(*xyz), plane, stated)
    close(Transformer(f"LV95+{heights}", "CHTRS95-XYZ").transform(*plane), xyz, stated)


def test_projs_grids_are_as_good_as_stated(proj_grids):
    catalog = Catalog()
    lhn95 = Transformer("CHTRS95-XYZ", "LV95+LHN95").transform(*reframe("x y z"))
    close(lhn95, reframe("lv95_e lv95_n h_lhn95"), catalog.heights("LHN95").accuracy_m)
    ln02 = Transformer("CHTRS95", "LV95+LN02").transform(*euref("etrs89_lat etrs89_lon etrs89_h"))
    close(ln02, euref("lv95_e lv95_n h_ln02"), catalog.heights("LN02").accuracy_m)


def test_projs_lhn95_is_as_good_as_stated_or_refuses_all_over_its_grid(grids):
    exact, flat = (Catalog().heights("LHN95", pin) for pin in ("reframe", "proj"))
    lat, lon = np.meshgrid(np.linspace(45.75, 47.85, 401), np.linspace(5.85, 10.5, 601))
    points = np.array([lat, lon, 0 * lat])
    with pytest.raises(OutsideAreaError, match="sound part") as caught:
        flat.separation_m(Geodetic(*points), 1993.0)
    assert not flat.bounds.contains(lat, lon)[caught.value.mask].any()
    rest = Geodetic(*points[:, ~caught.value.mask])
    close(flat.separation_m(rest, 1993.0), exact.separation_m(rest, 1993.0), flat.accuracy_m)
