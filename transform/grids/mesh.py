"""Triangles whose corners are known in two planes, as in swisstopo's FINELTRA and PROJ's tinshift.

A point keeps its barycentric weights in the triangle that holds it. The way back swaps the planes.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transform.errors import TransformError
from transform.geodesy.coordinates import Floats, refuse

Indices = NDArray[np.intp]

# A point on the rim must not fall out through rounding.
_EDGE_M = 1e-6
_CELLS_PER_TRIANGLE = 12
_MOST_PAIRS = 2_000_000  # of a triangle and a cell of its bounding box


class Distortion(NamedTuple):
    """Of one triangle, from source to target, as FINELTRA defines it. Angles count clockwise from north."""

    largest_scale: float
    smallest_scale: float
    azimuth_gon: float
    """Of the largest scale."""
    rotation_cc: float

    @classmethod
    def of(cls, matrix: Floats) -> "Distortion":
        """`matrix` takes a vector of east and north in the source to that in the target."""
        (b2, b1), (a2, a1) = matrix.tolist()
        turn = math.atan2(a2 - b1, a1 + b2)
        cos, sin = math.cos(turn), math.sin(turn)
        r, s, t = a1 * cos - b1 * sin, a1 * sin + b1 * cos, a2 * sin + b2 * cos
        mean, shear = (r + t) / 2, math.hypot((r - t) / 2, s)
        azimuth_gon = math.atan2(2 * s, r - t) * 100 / math.pi % 200
        return cls(mean + shear, mean - shear, azimuth_gon, turn * 2e6 / math.pi)

    @property
    def dilatation_ppm(self) -> float:
        return ((self.largest_scale + self.smallest_scale) / 2 - 1) * 1e6

    @property
    def shear_ppm(self) -> float:
        return (self.largest_scale - self.smallest_scale) / 2 * 1e6

    def __str__(self) -> str:
        return (
            f"dilatation {self.dilatation_ppm:+z.2f} ppm, rotation {self.rotation_cc:+z.2f} cc, "
            f"shear {self.shear_ppm:.2f} ppm towards {self.azimuth_gon:.1f} gon"
        )


class Mesh:
    """`source` and `target` have the shape (triangles, 3 corners, east/north). Errors call it `what`."""

    def __init__(self, source: Floats, target: Floats, names: Sequence[str], what: str) -> None:
        if not len(source):
            raise TransformError("holds no triangles")
        if not (np.abs([source, target]) < 1e9).all():
            raise TransformError("a corner's coordinate is not a number of metres")
        turns = np.sign(_double_area(source) * _double_area(target))
        for index in np.flatnonzero(turns != (np.sign(turns.sum()) or 1))[:1]:
            fault = "is folded over in the target" if turns[index] else "has its corners on one line"
            raise TransformError(f"the triangle {names[index]} {fault}; correct its corners")
        self.source, self.target, self.names, self._what = source, target, names, what

    def forward(self, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        return self._from_source.apply(east, north)

    def inverse(self, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        return self._from_target.apply(east, north)

    def triangle_at(self, target_east: Floats, target_north: Floats) -> tuple[str, Distortion]:
        """For one point."""
        index = self._from_target.locate(target_east, target_north).item()
        return self.names[index], Distortion.of(_matrices(self.source[[index]], self.target[[index]])[0])

    @cached_property
    def _from_source(self) -> "_OneWay":
        return _OneWay(self.source, self.target, self._what)

    @cached_property
    def _from_target(self) -> "_OneWay":
        return _OneWay(self.target, self.source, self._what)


class _OneWay:
    """Square cells cover the triangles, and each lists those that touch it."""

    def __init__(self, corners: Floats, images: Floats, what: str) -> None:
        self._what = what
        self._low, self._high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        corners = corners - self._low
        matrices = _matrices(corners, images)
        self._maps = np.vstack([corners[:, 0].T, images[:, 0].T, matrices.reshape(-1, 4).T])
        # Each side as a, b, c of a east + b north + c, the distance from it towards the inside.
        sides = np.roll(corners, -1, axis=1) - corners
        inward = sides[..., ::-1] * (-1, 1) * np.sign(_double_area(corners))[:, None, None]
        inward /= np.linalg.norm(inward, axis=2, keepdims=True)
        self._sides = (
            np.vstack([inward.T, [_EDGE_M - (inward * corners).sum(axis=2).T]]).swapaxes(0, 1).copy()
        )
        self._fill_cells(corners)

    def apply(self, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        from_east, from_north, to_east, to_north, a, b, c, d = self._maps.take(self.locate(east, north), 1)
        y, x = east - self._low[0] - from_east, north - self._low[1] - from_north
        return to_east + (a * y + b * x), to_north + (c * y + d * x)

    def locate(self, east: Floats, north: Floats) -> Indices:
        y, x = np.ravel(east) - self._low[0], np.ravel(north) - self._low[1]
        cell = self._cell(y, 0) * self._shape[1] + self._cell(x, 1)
        point, rank = _expand(self._counts[cell])
        triangle, y, x = self._triangles[self._starts[cell][point] + rank], y[point], x[point]
        for a, b, c in self._sides:
            inside = np.flatnonzero(a[triangle] * y + b[triangle] * x + c[triangle] >= 0)
            point, triangle, y, x = point[inside], triangle[inside], y[inside], x[inside]
        found = np.full(np.shape(east), -1, dtype=np.intp)
        found.reshape(-1)[point] = triangle
        (west, south), (right, top) = self._low, self._high
        area = f"which lie within E {west:.0f} to {right:.0f}, N {south:.0f} to {top:.0f}"
        refuse(found < 0, f"the position is outside {self._what}, {area}")
        return found

    def _cell(self, from_edge: Floats, axis: int) -> Indices:
        # Unlike clip, fmax and fmin leave no NaN.
        return np.asarray(np.fmin(np.fmax(from_edge / self._step, 0), self._shape[axis] - 1), dtype=np.intp)

    def _fill_cells(self, corners: Floats) -> None:
        size, wanted = self._high - self._low, _CELLS_PER_TRIANGLE * len(corners)
        self._step = max(math.sqrt(size.prod() / wanted), size.max() / wanted)
        while True:
            self._shape = (size / self._step).astype(np.intp) + 1
            west, south = (self._cell(corners[..., axis].min(axis=1) - _EDGE_M, axis) for axis in (0, 1))
            east, north = (self._cell(corners[..., axis].max(axis=1) + _EDGE_M, axis) for axis in (0, 1))
            rows = north - south + 1
            if ((east - west + 1) * rows).sum() <= _MOST_PAIRS + 4 * wanted:
                break
            self._step *= 2  # Many long triangles.
        triangle, rank = _expand((east - west + 1) * rows)
        column, row = np.divmod(rank, rows[triangle])
        column, row = column + west[triangle], row + south[triangle]
        for a, b, c in self._sides:
            # The corner of the cell that is farthest inside this side.
            y, x = (column + (a > 0)[triangle]) * self._step, (row + (b > 0)[triangle]) * self._step
            touches = np.flatnonzero(a[triangle] * y + b[triangle] * x + c[triangle] >= -_EDGE_M)
            triangle, column, row = triangle[touches], column[touches], row[touches]
        cell = column * self._shape[1] + row
        self._triangles = triangle[np.argsort(cell, kind="stable")]
        self._counts = np.bincount(cell, minlength=self._shape.prod())
        self._starts = np.cumsum(self._counts) - self._counts


def _expand(counts: Indices) -> tuple[Indices, Indices]:
    """Each index as often as its count says, and beside it 0, 1, 2 and so on."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _double_area(corners: Floats) -> Floats:
    (y1, y2), (x1, x2) = (corners[:, 1:] - corners[:, :1]).T
    return np.asarray(y1 * x2 - y2 * x1)


def _matrices(corners: Floats, images: Floats) -> Floats:
    solved = np.linalg.solve(corners[:, 1:] - corners[:, :1], images[:, 1:] - images[:, :1])
    return np.asarray(solved, dtype=np.float64).swapaxes(1, 2)
