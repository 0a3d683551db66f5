"""CHGeo2004 and HTRANS from the grids of swisstopo's REFRAME. With h the Bessel height:

    H_LHN95  = h - CHGEO04
    H_LHN95  = H_LN02 + norm-ln02 - korrektur - bougan H_LN02 / 980000
    H_normal = H_LN02 + norm-ln02

A .grd file is little-endian: six float64 (least and greatest y, least and greatest x, the steps in y and x;
y is east), two int32 (columns, rows), one byte, then float32 column by column from the west, each from the
north. Interpolation is biquadratic on the 3 by 3 nodes around the nearest.
"""

import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transform.epochs import Epoch
from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Floats, Triple, refuse
from transform.grids.disk import read_grid_file
from transform.swiss.place import Place
from transform.swiss.projection import LV03_TO_LV95_M

_HEADER = struct.Struct("<6d2ix")
_GRAVITY_MGAL = 980_000
# The surface has a step halfway between nodes, and swisstopo does not say to which side the line belongs.
# We give it to the node east or south, and put the step this far beside it: between written millimetres and
# tenths, so that the micrometres of a round trip or of a change of epoch never carry such a point across.
_TIE_M = 0.00045


class Layout(NamedTuple):
    """Where the nodes are, in LV95."""

    west_m: float
    east_m: float
    south_m: float
    north_m: float
    step_east_m: float
    step_north_m: float
    columns: int
    rows: int

    def interpolate(self, place: Place, *layers: Floats) -> list[Floats]:
        east, north, _ = place.lv95
        self._check(east, north)
        column, across = _stencil(east - self.west_m, self.step_east_m, self.columns)
        row, down = _stencil(self.north_m - north, self.step_north_m, self.rows)
        corner = column * self.rows + row
        values = []
        for layer in layers:
            left, middle, right = (
                layer[start:].take(corner) * down[0]
                + layer[start + 1 :].take(corner) * down[1]
                + layer[start + 2 :].take(corner) * down[2]
                for start in (0, self.rows, 2 * self.rows)
            )
            values.append(left * across[0] + middle * across[1] + right * across[2])
        return values

    def bounds(self) -> Bounds:
        """A box of latitude and longitude that lies wholly within the grid."""
        east, north = np.meshgrid(
            np.linspace(self.west_m + 10, self.east_m - 10, 101), [self.south_m + 10, self.north_m - 10]
        )
        lat, lon, _ = Place(lv95=(east, north, np.zeros_like(east))).geodetic
        edges = lon[:, 0].max(), lat[0].max(), lon[:, -1].min(), lat[1].min()
        return Bounds(*map(float, edges))

    def _check(self, east: Floats, north: Floats) -> None:
        inside = (
            (east >= self.west_m) & (east <= self.east_m) & (north >= self.south_m) & (north <= self.north_m)
        )
        refuse(
            ~inside,
            f"the position is outside REFRAME's height grids (LV95 E {self.west_m:.0f} to {self.east_m:.0f}, "
            f"N {self.south_m:.0f} to {self.north_m:.0f})",
        )


@dataclass(frozen=True, eq=False)
class GrdFile:
    name: str
    sha256: str
    layout: Layout
    values: Floats


def read_grd(path: Path) -> GrdFile:
    content = read_grid_file(path)
    damaged = TransformError(
        f'{path}: not a whole REFRAME grid; run "epochcaster data import reframeLib.jar"'
    )
    if len(content) < _HEADER.size:
        raise damaged
    west, east, south, north, step_east, step_north, columns, rows = _HEADER.unpack_from(content)
    if not (
        min(columns, rows) >= 3
        and len(content) == _HEADER.size + 4 * columns * rows
        and 0 < south < north < 400_000 < west < east < 1_000_000
        and abs(west + (columns - 1) * step_east - east) < 1e-6
        and abs(south + (rows - 1) * step_north - north) < 1e-6
    ):
        raise damaged
    values = np.frombuffer(content, "<f4", offset=_HEADER.size)
    if not (np.abs(values) < 1000).all():
        raise damaged
    to_east, to_north = LV03_TO_LV95_M
    edges = west + to_east, east + to_east, south + to_north, north + to_north
    layout = Layout(*edges, step_east, step_north, columns, rows)
    return GrdFile(path.name, hashlib.sha256(content).hexdigest(), layout, values.astype(np.float64))


class ChGeo2004:
    def __init__(self, geoid: GrdFile) -> None:
        self._geoid = geoid

    def lhn95_m(self, place: Place, _: Epoch) -> Floats:
        return place.lv95[2] - self._geoid.layout.interpolate(place, self._geoid.values)[0]


class Htrans:
    def __init__(self, files: Sequence[GrdFile]) -> None:
        """The files are CHGEO04, norm-ln02, korrektur and bougan."""
        geoid, normal, correction, bouguer = files
        if any(file.layout != geoid.layout for file in files):
            raise TransformError(
                'REFRAME\'s grids differ in size; run "epochcaster data import reframeLib.jar"'
            )
        self._layout = geoid.layout
        # Interpolation is linear in the values, so three grids can be summed beforehand.
        self._offset_m = geoid.values + normal.values - correction.values
        self._scale = 1 - bouguer.values / _GRAVITY_MGAL
        self._to_normal_m = normal.values

    def ln02_m(self, place: Place, _: Epoch) -> Floats:
        offset, scale = self._layout.interpolate(place, self._offset_m, self._scale)
        return (place.lv95[2] - offset) / scale

    def normal_m(self, place: Place, _: Epoch) -> Floats:
        offset, scale, to_normal = self._layout.interpolate(
            place, self._offset_m, self._scale, self._to_normal_m
        )
        return (place.lv95[2] - offset) / scale + to_normal


def _stencil(from_edge_m: Floats, step_m: float, count: int) -> tuple[NDArray[np.intp], Triple]:
    """The first of the three nodes around a position, and the Lagrange weights of the three."""
    position = from_edge_m / step_m
    nearest = np.minimum(np.maximum(np.floor(position + (0.5 + _TIE_M / step_m)), 1), count - 2)
    t = position - nearest
    half = t / 2
    return nearest.astype(np.intp) - 1, (half * (t - 1), 1 - t * t, half * (t + 1))
