"""Polygons from GeoJSON: landslides that a fit leaves out, or the area that a service is limited to."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from transform.errors import TransformError
from transform.files.tables.cells import quoted
from transform.geodesy.coordinates import Floats, Mask
from transform.geodesy.ellipsoid import GRS80, to_geodetic
from transform.swiss.projection import from_lv95

_LV95 = 2056


@dataclass(frozen=True)
class Polygon:
    name: str
    rings: list[Floats]
    """Rows of longitude and latitude: the outline, then any holes."""

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Mask:
        """Inside is where a ray to the east crosses an odd number of edges."""
        inside = np.zeros(lat_deg.shape, dtype=bool)
        for ring in self.rings:
            for (lon_a, lat_a), (lon_b, lat_b) in zip(ring, np.roll(ring, 1, axis=0), strict=True):
                spans = (lat_a > lat_deg) != (lat_b > lat_deg)
                crossing = lon_a + (lat_deg[spans] - lat_a) / (lat_b - lat_a) * (lon_b - lon_a)
                inside[spans] ^= lon_deg[spans] < crossing
        return inside


def read_polygons(path: Path) -> list[Polygon]:
    try:
        content = json.loads(path.read_bytes())
        _check_crs(content.get("crs"))
        polygons = list(_polygons(content, path.name))
    except TransformError as error:
        raise TransformError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise TransformError(f"{path}: line {error.lineno}: not JSON ({error.msg}); export GeoJSON") from None
    except UnicodeError:
        raise TransformError(f"{path}: not UTF-8 text; export GeoJSON") from None
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError):
        raise TransformError(f"{path}: not GeoJSON with polygons; export it again") from None
    if not polygons:
        raise TransformError(f"{path}: there is no polygon in it")
    return polygons


def _check_crs(member: object) -> None:
    """The size of the numbers tells degrees from LV95, but not either from a system with like numbers."""
    if not (code := re.search(r"EPSG(?::[\d.]*:|:|/\d+/)(\d+)", json.dumps(member), re.IGNORECASE)):
        return
    try:
        stated = pyproj.CRS.from_epsg(code[1]).to_2d()
    except pyproj.exceptions.CRSError:
        return
    is_global = stated.is_geographic and stated.ellipsoid and stated.ellipsoid.semi_major_metre == GRS80.a_m
    if not (is_global or stated.to_epsg() == _LV95):
        raise TransformError(
            f"it is in {stated.name}; export it in WGS 84 (EPSG:4326) or LV95 (EPSG:{_LV95})"
        )


def _polygons(item: Any, name: str) -> Iterator[Polygon]:
    match item["type"]:
        case "FeatureCollection":
            for number, feature in enumerate(item["features"], 1):
                yield from _polygons(feature, f"feature {number} of {name}")
        case "Feature":
            properties = {key.lower(): value for key, value in (item.get("properties") or {}).items()}
            if item["geometry"] is not None:
                yield from _polygons(item["geometry"], str(properties.get("name") or name))
        case "GeometryCollection":
            for geometry in item["geometries"]:
                yield from _polygons(geometry, name)
        case "MultiPolygon":
            for rings in item["coordinates"]:
                yield Polygon(name, [_ring(ring, name) for ring in rings])
        case "Polygon":
            yield Polygon(name, [_ring(ring, name) for ring in item["coordinates"]])
        case other:
            raise TransformError(f"{name} has the type {quoted(other)}; draw a Polygon or a MultiPolygon")


def _ring(corners: Any, name: str) -> Floats:
    if len(corners) < 3:
        raise TransformError(f"{name} has a ring of fewer than three corners")
    x, y = np.array([(corner[0], corner[1]) for corner in corners], dtype=float).T
    if ((abs(x) <= 180) & (abs(y) <= 90)).all():
        return np.column_stack([x, y])
    if ((abs(x - 2_660_000) < 400_000) & (abs(y - 1_190_000) < 400_000)).all():
        lat_deg, lon_deg, _ = to_geodetic(from_lv95(x, y, np.zeros_like(x)))
        return np.column_stack([lon_deg, lat_deg])
    raise TransformError(f"{name} is neither in longitude and latitude nor in LV95; export it in one of them")
