"""Geodetic and geocentric coordinates, and vectors in the local east, north, up."""

from typing import NamedTuple

import numpy as np

from transform.geodesy.coordinates import Ecef, Floats, Geodetic, refuse


class Ellipsoid(NamedTuple):
    a_m: float
    b_m: float

    @property
    def e2(self) -> float:
        """The first eccentricity, squared."""
        return 1 - (self.b_m / self.a_m) ** 2


GRS80 = Ellipsoid(6378137.0, 6378137.0 * (1 - 1 / 298.257222101))
BESSEL = Ellipsoid(6377397.155, 6377397.155 * (1 - 1 / 299.1528128))


def to_ecef(point: Geodetic, ellipsoid: Ellipsoid = GRS80) -> Ecef:
    lat, lon = np.radians(point.lat_deg), np.radians(point.lon_deg)
    sin_lat = np.sin(lat)
    normal = ellipsoid.a_m / np.sqrt(1 - ellipsoid.e2 * sin_lat * sin_lat)
    from_axis = (normal + point.height_m) * np.cos(lat)
    z = (normal * (1 - ellipsoid.e2) + point.height_m) * sin_lat
    return Ecef(from_axis * np.cos(lon), from_axis * np.sin(lon), z)


def to_geodetic(point: Ecef, ellipsoid: Ellipsoid = GRS80) -> Geodetic:
    """Bowring's closed formula of 1985: good to 2 micrometres within 100 km of the surface."""
    x, y, z = point
    a, b = ellipsoid
    e2 = ellipsoid.e2
    second_e2 = e2 / (1 - e2)
    p2 = x * x + y * y
    p, radius = np.sqrt(p2), np.sqrt(p2 + z * z)
    refuse(~((radius > a / 2) & (radius < a * 10)), "the position is nowhere near the Earth's surface")
    sin_u, cos_u = _unit(b * z * (1 + second_e2 * b / radius), a * p)
    sin_lat, cos_lat = _unit(z + second_e2 * b * sin_u * sin_u * sin_u, p - e2 * a * cos_u * cos_u * cos_u)
    height = p * cos_lat + z * sin_lat - a * np.sqrt(1 - e2 * sin_lat * sin_lat)
    return Geodetic(np.degrees(np.arctan2(sin_lat, cos_lat)), np.degrees(np.arctan2(y, x)), height)


def enu_to_ecef(
    lat_deg: Floats | float,
    lon_deg: Floats | float,
    east: Floats | float,
    north: Floats | float,
    up: Floats | float,
) -> Ecef:
    """Turn a vector at a place into geocentric axes."""
    sin_lat, cos_lat, sin_lon, cos_lon = _directions(lat_deg, lon_deg)
    outward = cos_lat * up - sin_lat * north
    return Ecef(
        cos_lon * outward - sin_lon * east, sin_lon * outward + cos_lon * east, cos_lat * north + sin_lat * up
    )


def ecef_to_enu(
    lat_deg: Floats | float, lon_deg: Floats | float, vector: Ecef
) -> tuple[Floats, Floats, Floats]:
    sin_lat, cos_lat, sin_lon, cos_lon = _directions(lat_deg, lon_deg)
    x, y, z = vector
    outward = cos_lon * x + sin_lon * y
    return cos_lon * y - sin_lon * x, cos_lat * z - sin_lat * outward, cos_lat * outward + sin_lat * z


def translate(point: Ecef, dx_m: Floats | float, dy_m: Floats | float, dz_m: Floats | float) -> Ecef:
    return Ecef(point.x_m + dx_m, point.y_m + dy_m, point.z_m + dz_m)


def _directions(lat_deg: Floats | float, lon_deg: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    return np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)


def _unit(sine: Floats, cosine: Floats) -> tuple[Floats, Floats]:
    length = np.sqrt(sine * sine + cosine * cosine)
    return sine / length, cosine / length
