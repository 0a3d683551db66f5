"""Values on latitude and longitude, held in memory and interpolated bilinearly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Floats, degrees_east_of, refuse

# In cells. A point on the edge must not fall out through rounding.
_EDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Lattice:
    """One rectangle of nodes. Rows run from the north, and NaN marks a node without a value."""

    west_deg: float
    north_deg: float
    step_lon_deg: float
    step_lat_deg: float
    bands: Mapping[str, NDArray[np.floating[Any]]]

    def __post_init__(self) -> None:
        shapes = {band.shape for band in self.bands.values()}
        if len(shapes) != 1 or len(self.shape) != 2 or min(self.shape) < 2:
            raise TransformError("a grid needs bands of one size, with at least 2 by 2 nodes")
        west, south, east, north = self.bounds
        steps = self.step_lon_deg > 1e-9 and self.step_lat_deg > 1e-9
        if not (steps and -91 <= south < north <= 91 and -361 <= west < east <= min(west + 362, 721)):
            raise TransformError(f"the nodes are not in degrees of latitude and longitude ({self.bounds})")

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.bands.values())).shape

    @cached_property
    def bounds(self) -> Bounds:
        rows, columns = self.shape
        return Bounds(
            self.west_deg,
            self.north_deg - (rows - 1) * self.step_lat_deg,
            self.west_deg + (columns - 1 + self._circles_the_globe) * self.step_lon_deg,
            self.north_deg,
        )

    @cached_property
    def _circles_the_globe(self) -> bool:
        """Whether the first column is also the eastern neighbour of the last."""
        return abs(self.shape[1] * self.step_lon_deg - 360) < 1e-6

    def interpolate(self, lat_deg: Floats, lon_deg: Floats, bands: Sequence[str]) -> list[Floats]:
        """NaN where there is no value."""
        rows, columns = self.shape
        last_column = columns - 1 + self._circles_the_globe
        x = degrees_east_of(self.west_deg - _EDGE * self.step_lon_deg, lon_deg) / self.step_lon_deg - _EDGE
        y = (self.north_deg - lat_deg) / self.step_lat_deg
        inside = (x <= last_column + _EDGE) & (y >= -_EDGE) & (y <= rows - 1 + _EDGE)
        everywhere = inside.all()
        if not everywhere:
            x, y = np.where(inside, x, 0.0), np.where(inside, y, 0.0)
        column = np.minimum(x.astype(np.intp), last_column - 1)
        row = np.minimum(y.astype(np.intp), rows - 2)
        eastward, southward = x - column, y - row
        if not everywhere:
            eastward = np.where(inside, eastward, np.nan)
        westward = 1 - eastward
        north_west = row * columns + column
        north_east = row * columns + (column + 1) % columns if self._circles_the_globe else north_west + 1
        south_west, south_east = north_west + columns, north_east + columns
        values = []
        for name in bands:
            node = self.bands[name].take
            upper = node(north_west) * westward + node(north_east) * eastward
            lower = node(south_west) * westward + node(south_east) * eastward
            values.append(upper + (lower - upper) * southward)
        return values


@dataclass(frozen=True, eq=False)
class Grid:
    """The content of a grid file. Where its lattices overlap, the finest holds."""

    name: str
    sha256: str
    lattices: Sequence[Lattice]
    metadata: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the bands that state one."""
    crs_epsg: int | None = None
    """What the latitudes and longitudes of the nodes are in."""

    @cached_property
    def bands(self) -> tuple[str, ...]:
        """The bands that every lattice has."""
        return tuple(
            name for name in self.lattices[0].bands if all(name in one.bands for one in self.lattices)
        )

    @cached_property
    def bounds(self) -> Bounds:
        west, south, east, north = zip(*(lattice.bounds for lattice in self.lattices), strict=True)
        return Bounds(min(west), min(south), max(east), max(north))

    @cached_property
    def _coarsest_first(self) -> list[Lattice]:
        return sorted(self.lattices, key=lambda lattice: -lattice.step_lat_deg * lattice.step_lon_deg)

    def require(self, bands: Sequence[str], units: Sequence[str] = ()) -> None:
        """Refuse a grid that lacks one of the bands, or states a unit that is not among `units`."""
        for band in bands:
            if band not in self.bands:
                raise TransformError(f"{self.name} has no band {band}; it holds {', '.join(self.bands)}")
            if units and self.units.get(band, units[0]).lower() not in units:
                raise TransformError(
                    f'{self.name}: {band} is in "{self.units[band]}"; it must be in {units[0]}'
                )

    def sample(self, lat_deg: Floats, lon_deg: Floats, *bands: str, what: str = "") -> tuple[Floats, ...]:
        """One array for each band named, or for every band. Errors call the grid `what`."""
        self.require(bands)
        bands = bands or self.bands
        lat_deg, lon_deg = np.asarray(lat_deg, dtype=np.float64), np.asarray(lon_deg, dtype=np.float64)
        coarsest, *finer = self._coarsest_first
        values = coarsest.interpolate(lat_deg, lon_deg, bands)
        for lattice in finer:
            inside = lattice.bounds.contains(lat_deg, lon_deg)
            if inside.any():
                better = lattice.interpolate(lat_deg, lon_deg, bands)
                values = [np.where(inside, new, old) for new, old in zip(better, values, strict=True)]
        outside = np.isnan(sum(values[1:], values[0]))
        if outside.any():
            gap = (outside & self.bounds.contains(lat_deg, lon_deg)).any()
            area = f"{self.bounds}, with gaps" if gap else self.bounds
            what = what or f"the grid {self.name}"
            refuse(outside, f"the position is outside {what} ({area})")
        return tuple(values)
