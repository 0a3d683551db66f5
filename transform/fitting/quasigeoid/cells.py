"""Means over cells of latitude and longitude: the form that anomalies and terrain are worked in."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dctn, idctn
from scipy.interpolate import RegularGridInterpolator, make_interp_spline

from transform.fitting.covariance import M_PER_DEG
from transform.geodesy.coordinates import Bounds, Floats
from transform.geodesy.ellipsoid import GRS80
from transform.grids.grid import Lattice


@dataclass(frozen=True)
class Cells:
    """The centres are evenly spaced and ascend; `values` has a row for each latitude."""

    lat_deg: Floats
    lon_deg: Floats
    values: Floats

    @property
    def steps_deg(self) -> tuple[float, float]:
        """In latitude and in longitude."""
        north, east = (float(np.ptp(axis)) / (len(axis) - 1) for axis in (self.lat_deg, self.lon_deg))
        return north, east

    @property
    def bounds(self) -> Bounds:
        """The outer edges."""
        north, east = (step / 2 for step in self.steps_deg)
        lat, lon = self.lat_deg, self.lon_deg
        return Bounds(lon[0] - east, lat[0] - north, lon[-1] + east, lat[-1] + north)

    def centres(self) -> tuple[Floats, Floats]:
        lat_deg, lon_deg = np.meshgrid(self.lat_deg, self.lon_deg, indexing="ij")
        return lat_deg, lon_deg

    def holding(self, values: Floats) -> "Cells":
        return replace(self, values=values)

    def around(self, area: Bounds) -> tuple[slice, slice]:
        """The fewest rows and columns whose centres enclose the area, as far as there are any."""
        return _enclosing(self.lat_deg, area.south, area.north), _enclosing(
            self.lon_deg, area.west, area.east
        )

    def __getitem__(self, part: tuple[slice, slice]) -> "Cells":
        return Cells(self.lat_deg[part[0]], self.lon_deg[part[1]], self.values[part])

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Bilinear. Beyond the outermost centres, their values hold."""
        places = np.clip(lat_deg, *self.lat_deg[[0, -1]]), np.clip(lon_deg, *self.lon_deg[[0, -1]])
        return np.asarray(RegularGridInterpolator((self.lat_deg, self.lon_deg), self.values)(places))

    def means_over(self, other: "Cells") -> Floats:
        """Each cell counts with the part of it that lies in the other's."""
        by_rows = _overlaps(other.lat_deg, self.lat_deg) @ self.values
        return np.asarray(by_rows @ _overlaps(other.lon_deg, self.lon_deg).T)

    def upward_gradient(self) -> Floats:
        """Per metre, of the harmonic function that has these values on a plane."""
        return self._filtered(-self._wavenumbers())

    def smoothed(self, sigma_m: float) -> Floats:
        return self._filtered(np.exp(-((self._wavenumbers() * sigma_m) ** 2) / 2))

    def slopes(self) -> tuple[Floats, Floats]:
        """Northward and eastward, per metre. A spline keeps more detail than differences do."""
        lat, lon = np.radians(self.lat_deg), np.radians(self.lon_deg)
        north, east = (
            make_interp_spline(axis, self.values, min(3, len(axis) - 1), axis=index)(axis, 1)
            for index, axis in enumerate((lat, lon))
        )
        w = np.sqrt(1 - GRS80.e2 * np.sin(lat[:, None]) ** 2)
        return north * w**3 / (GRS80.a_m * (1 - GRS80.e2)), east * w / (GRS80.a_m * np.cos(lat[:, None]))

    def _wavenumbers(self) -> Floats:
        (rows, columns), (north_m, east_m) = self.values.shape, np.multiply(self.steps_deg, M_PER_DEG)
        east_m *= math.cos(math.radians(self.lat_deg.mean()))
        northward, eastward = np.arange(rows) / (rows * north_m), np.arange(columns) / (columns * east_m)
        return np.asarray(np.pi * np.hypot(northward[:, None], eastward))

    def _filtered(self, response: Floats) -> Floats:
        """The cosine transform mirrors the values at the edges, so it sees no step there."""
        return np.asarray(idctn(dctn(self.values) * response))


def as_lattice(cells: Cells, bands: dict[str, Floats]) -> Lattice:
    step_lat_deg, step_lon_deg = (round(step, 12) for step in cells.steps_deg)
    west_deg, north_deg = round(float(cells.lon_deg[0]), 10), round(float(cells.lat_deg[-1]), 10)
    from_north = {name: band[::-1].astype(np.float32) for name, band in bands.items()}
    return Lattice(west_deg, north_deg, step_lon_deg, step_lat_deg, from_north)


def widened(area: Bounds, arc_deg: float) -> Bounds:
    sideways_deg = arc_deg / math.cos(math.radians((area.south + area.north) / 2))
    return Bounds(
        area.west - sideways_deg, area.south - arc_deg, area.east + sideways_deg, area.north + arc_deg
    )


def margin_deg(area: Bounds, data: Bounds) -> float:
    """The shortest arc by which the data reach beyond the area."""
    sideways_deg = min(area.west - data.west, data.east - area.east)
    cosine = math.cos(math.radians((area.south + area.north) / 2))
    return min(area.south - data.south, data.north - area.north, sideways_deg * cosine)


def _enclosing(axis: Floats, low: float, high: float) -> slice:
    first = int(np.searchsorted(axis, low + 1e-9)) - 1
    return slice(max(first, 0), int(np.searchsorted(axis, high - 1e-9)) + 1)


def _overlaps(wanted: Floats, given: Floats) -> Floats:
    """For each wanted cell of one axis, a row with the share of every given one."""
    half_wanted, half_given = (wanted[1] - wanted[0]) / 2, (given[1] - given[0]) / 2
    lengths = np.minimum.outer(wanted + half_wanted, given + half_given)
    lengths = np.maximum(lengths - np.maximum.outer(wanted - half_wanted, given - half_given), 0)
    return np.asarray(lengths / lengths.sum(axis=1, keepdims=True))
