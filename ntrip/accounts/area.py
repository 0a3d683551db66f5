"""The area that a mountpoint or an account is limited to, and how far a place is from its border."""

import math
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np

from ntrip.protocol.gga import METRES_PER_DEGREE
from transform.errors import TransformError
from transform.files.polygons import Polygon, read_polygons
from transform.geodesy.coordinates import Floats

REACH_M = 1000.0
_REACH_DEG = REACH_M / METRES_PER_DEGREE
_BAND_DEG = 0.01


class Area:
    """All of its polygons together. Edges are straight in longitude and latitude, as GeoJSON has them."""

    def __init__(self, polygons: Iterable[Polygon]) -> None:
        edges = [
            np.column_stack([ring, np.roll(ring, 1, axis=0), np.full(len(ring), number)])
            for number, polygon in enumerate(polygons)
            for ring in polygon.rings
        ]
        self._edges = np.concatenate(edges)
        """Rows of longitude and latitude at both ends, and the polygon's number."""
        ends_deg = self._edges[:, [1, 3]]
        self._south_deg = ends_deg.min(axis=1) - _REACH_DEG
        self._north_deg = ends_deg.max(axis=1) + _REACH_DEG
        self._span_deg = float(self._south_deg.min()), float(self._north_deg.max())
        self._band = lru_cache(1000)(self._edges_near)

    def depth_m(self, lat_deg: float, lon_deg: float) -> float:
        """The distance to the nearest edge, up to REACH_M; negative outside."""
        if not self._span_deg[0] <= lat_deg <= self._span_deg[1]:
            return -REACH_M
        lon_a, lat_a, lon_b, lat_b, polygon = self._band(math.floor(lat_deg / _BAND_DEG))
        scale = math.cos(math.radians(lat_deg))
        x, y, dx, dy = (lon_a - lon_deg) * scale, lat_a - lat_deg, (lon_b - lon_a) * scale, lat_b - lat_a
        along = (-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-30)).clip(0, 1)
        nearest_deg = np.hypot(x + along * dx, y + along * dy).min(initial=_REACH_DEG)
        # Inside a polygon, a ray to the east crosses an odd number of its edges.
        crossed = ((lat_a > lat_deg) != (lat_b > lat_deg)) & ((x * dy > y * dx) == (dy > 0))
        is_inside = (np.bincount(polygon[crossed].astype(int)) % 2).any()
        return float(nearest_deg) * METRES_PER_DEGREE * (1 if is_inside else -1)

    def _edges_near(self, band: int) -> Floats:
        is_near = (self._north_deg >= band * _BAND_DEG) & (self._south_deg <= (band + 1) * _BAND_DEG)
        return np.ascontiguousarray(self._edges[is_near].T)


def load_area(path: Path) -> Area:
    """The same object for as long as the file is unchanged, however many users share it."""
    try:
        found = path.stat()
        return _read(path, found.st_ino, found.st_ctime_ns, found.st_size)
    except OSError as error:
        raise TransformError(f"{path} cannot be read: {error.strerror}") from None


@lru_cache(256)
def _read(path: Path, *_: int) -> Area:
    polygons = [polygon for polygon in read_polygons(path) if polygon.rings]
    if not polygons:
        raise TransformError(f"{path}: its polygons are empty; export it again")
    for polygon in polygons:
        spans_deg = np.concatenate([abs(ring - np.roll(ring, 1, axis=0))[:, 0] for ring in polygon.rings])
        if ((spans_deg > 180) & (spans_deg < 360)).any():
            raise TransformError(
                f"{path}: an edge of {polygon.name} runs over halfway round the Earth;"
                " split the polygon at longitude 180, or give the edge another corner"
            )
    return Area(polygons)
