"""CH1903+ and the Swiss projection, from swisstopo's "Formeln und Konstanten" (2016).

    CH1903+ = CHTRS95 + CH1903_SHIFT_M, on the Bessel ellipsoid
    LV95    = CH1903+, mapped conformally to a sphere, turned so that Bern is on its equator, then Mercator

These formulas hold for any point; `check_near_switzerland` is for where LV95 means something.
"""

import math

import numpy as np

from transform.geodesy.coordinates import Bounds, Ecef, Floats, Geodetic, refuse
from transform.geodesy.ellipsoid import BESSEL, to_ecef, to_geodetic, translate

CH1903_SHIFT_M = (-674.374, -15.056, -405.346)
"""From CHTRS95 to CH1903+."""
ORIGIN_LAT_DEG = 46 + 57 / 60 + 8.66 / 3600
ORIGIN_LON_DEG = 7 + 26 / 60 + 22.50 / 3600
FALSE_EAST_M = 2_600_000.0
FALSE_NORTH_M = 1_200_000.0
LV03_TO_LV95_M = (2_000_000.0, 1_000_000.0)
"""The difference of the false origins; the distortion of LV03 is not in it."""
SURROUNDINGS = Bounds(3.0, 44.0, 13.0, 50.0)
"""Switzerland and about 200 km around."""

_E = math.sqrt(BESSEL.e2)
_SIN_ORIGIN = math.sin(math.radians(ORIGIN_LAT_DEG))
_RADIUS_M = BESSEL.b_m / (1 - BESSEL.e2 * _SIN_ORIGIN**2)
_ALPHA = math.sqrt(1 + BESSEL.e2 / (1 - BESSEL.e2) * (1 - _SIN_ORIGIN**2) ** 2)
_SIN_B0 = _SIN_ORIGIN / _ALPHA
_COS_B0 = math.sqrt(1 - _SIN_B0**2)
_K = math.atanh(_SIN_B0) - _ALPHA * (math.atanh(_SIN_ORIGIN) - _E * math.atanh(_E * _SIN_ORIGIN))


def to_lv95(point: Ecef) -> tuple[Floats, Floats, Floats]:
    """East, north and Bessel height of a point in CHTRS95."""
    lat_deg, lon_deg, height_m = to_ch1903plus(point)
    return *project(lat_deg, lon_deg), height_m


def from_lv95(east_m: Floats, north_m: Floats, bessel_height_m: Floats) -> Ecef:
    return from_ch1903plus(Geodetic(*unproject(east_m, north_m), bessel_height_m))


def to_ch1903plus(point: Ecef) -> Geodetic:
    return to_geodetic(translate(point, *CH1903_SHIFT_M), BESSEL)


def from_ch1903plus(point: Geodetic) -> Ecef:
    return translate(to_ecef(point, BESSEL), *(-shift for shift in CH1903_SHIFT_M))


def check_near_switzerland(lat_deg: Floats, lon_deg: Floats, what: str) -> None:
    refuse(~SURROUNDINGS.contains(lat_deg, lon_deg), f"the position is outside {what} ({SURROUNDINGS})")


def project(lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
    """From Bessel latitude and longitude to east and north, with the false origin of LV95."""
    sin_lat = np.sin(np.radians(lat_deg))
    sin_b = np.tanh(_ALPHA * (np.arctanh(sin_lat) - _E * np.arctanh(_E * sin_lat)) + _K)
    cos_b = np.sqrt(1 - sin_b * sin_b)
    lon = _ALPHA * np.radians(lon_deg - ORIGIN_LON_DEG)
    towards_bern = cos_b * np.cos(lon)
    east = np.arctan2(cos_b * np.sin(lon), _SIN_B0 * sin_b + _COS_B0 * towards_bern)
    north = np.arctanh(_COS_B0 * sin_b - _SIN_B0 * towards_bern)
    return _RADIUS_M * east + FALSE_EAST_M, _RADIUS_M * north + FALSE_NORTH_M


def unproject(east_m: Floats, north_m: Floats) -> tuple[Floats, Floats]:
    east = (east_m - FALSE_EAST_M) / _RADIUS_M
    sin_north = np.tanh((north_m - FALSE_NORTH_M) / _RADIUS_M)
    cos_north = np.sqrt(1 - sin_north * sin_north)
    towards_bern = cos_north * np.cos(east)
    sin_lat = _COS_B0 * sin_north + _SIN_B0 * towards_bern
    lon = np.arctan2(cos_north * np.sin(east), _COS_B0 * towards_bern - _SIN_B0 * sin_north)
    isometric = (np.arctanh(sin_lat) - _K) / _ALPHA
    for _ in range(5):  # Each round gains a factor of 300; five leave less than a micrometre.
        sin_lat = np.tanh(isometric + _E * np.arctanh(_E * sin_lat))
    return np.degrees(np.arcsin(sin_lat)), np.degrees(lon) / _ALPHA + ORIGIN_LON_DEG


def scale_and_convergence(east_m: Floats, north_m: Floats) -> tuple[Floats, Floats]:
    """The scale factor on the ellipsoid, and the angle in gon from true north clockwise to grid north."""
    east, north = (east_m - FALSE_EAST_M) / _RADIUS_M, (north_m - FALSE_NORTH_M) / _RADIUS_M
    sin_north, cos_north = np.tanh(north), 1 / np.cosh(north)
    sin_b = _COS_B0 * sin_north + _SIN_B0 * cos_north * np.cos(east)
    lat = np.radians(unproject(east_m, north_m)[0])
    parallel_m = BESSEL.a_m * np.cos(lat) / np.sqrt(1 - BESSEL.e2 * np.sin(lat) ** 2)
    scale = _ALPHA * _RADIUS_M * np.sqrt(1 - sin_b * sin_b) / (parallel_m * cos_north)
    angle = np.arctan2(_SIN_B0 * np.sin(east), _COS_B0 * cos_north - _SIN_B0 * sin_north * np.cos(east))
    return scale, angle * 200 / np.pi
