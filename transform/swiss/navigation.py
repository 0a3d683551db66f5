"""swisstopo's approximate formulas for navigation (2005): good to about a metre, never for surveying."""

from transform.geodesy.coordinates import Floats, Geodetic, Triple

_LAT_ARCSEC, _LON_ARCSEC = 169028.66, 26782.5


def to_plane(point: Geodetic) -> Triple:
    """y (east) and x (north) with the false origin of LV03, and an approximate height."""
    p, q = _from_bern(point.lat_deg, point.lon_deg)
    y = 600072.37 + q * (211455.93 - 10938.51 * p - 0.36 * p * p - 44.54 * q * q)
    x = 200147.07 + p * (308807.95 + 76.63 * p + 119.79 * p * p) + q * q * (3745.25 - 194.56 * p)
    return y, x, point.height_m - separation_m(point.lat_deg, point.lon_deg)


def from_plane(y_m: Floats, x_m: Floats, height_m: Floats) -> Geodetic:
    """The exact inverse of `to_plane`. swisstopo's own inverse series would not close by up to 3 m."""
    lat, lon = 0 * x_m + _LAT_ARCSEC / 3600, 0 * y_m + _LON_ARCSEC / 3600
    for _ in range(12):
        y, x, _height = to_plane(Geodetic(lat, lon, height_m))
        lat, lon = lat + (x_m - x) / 111_171, lon + (y_m - y) / 76_124
    return Geodetic(lat, lon, height_m + separation_m(lat, lon))


def separation_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    p, q = _from_bern(lat_deg, lon_deg)
    return 49.55 - 2.73 * q - 6.94 * p


def _from_bern(lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
    """In units of 10000 arc seconds."""
    return (lat_deg * 3600 - _LAT_ARCSEC) / 10000, (lon_deg * 3600 - _LON_ARCSEC) / 10000
