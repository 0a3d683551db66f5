"""The share that each control point has in a value between them.

The methods are those of swisstopo's recommendation on transformations in cadastral surveying (2017), 4.5.
With d the distance to a control point, each class states its weights.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from transform.geodesy.coordinates import Floats
from transform.planes.triangles import Triangulation

NEIGHBOURS = 10
_ON_THE_POINT_M = 1e-9


class Weights(ABC):
    """Points and places are rows of Cartesian coordinates, in metres."""

    def __init__(self, points: Floats) -> None:
        self._points = points

    def weights(self, targets: Floats) -> Floats:
        """For each target, a row with the share of every point."""
        return self._of(np.maximum(cdist(targets, self._points), _ON_THE_POINT_M))

    def weights_from_others(self) -> Floats:
        """The weights at each point if it were not there."""
        return self._of(self._apart_m())

    def _apart_m(self) -> Floats:
        distances_m = np.maximum(cdist(self._points, self._points), _ON_THE_POINT_M)
        np.fill_diagonal(distances_m, np.inf)
        return np.asarray(distances_m)

    @abstractmethod
    def _of(self, distances_m: Floats) -> Floats: ...


class Shepard(Weights):
    """1 / d², or another power, scaled to a sum of one."""

    def __init__(self, points: Floats, power: float = 2.0) -> None:
        super().__init__(points)
        self._power = power

    def _of(self, distances_m: Floats) -> Floats:
        return _normalised(distances_m**-self._power)


class ModifiedShepard(Weights):
    """(1/d - 1/R)² within R, scaled to a sum of one. R reaches the last of the nearest `neighbours`."""

    def __init__(self, points: Floats, neighbours: int = NEIGHBOURS) -> None:
        super().__init__(points)
        self._last = neighbours - 1

    def _of(self, distances_m: Floats) -> Floats:
        if self._last >= len(self._points):
            return _normalised(distances_m**-2.0)
        # A little farther, so that points which are all equally far share alike.
        reach_m = np.partition(distances_m, self._last, axis=1)[:, [self._last]] * (1 + 1e-9)
        return _normalised(np.maximum(1 / distances_m - 1 / reach_m, 0) ** 2)


class Cdl(Weights):
    """1 - d/D within D, the point's distance from its nearest neighbour. They do not sum to one."""

    def __init__(self, points: Floats) -> None:
        super().__init__(points)
        distances_m, nearest = map(np.asarray, KDTree(points).query(points, k=3))
        self._reach_m, self._second_m, self._nearest = distances_m[:, 1], distances_m[:, 2], nearest[:, 1]

    def _of(self, distances_m: Floats) -> Floats:
        return np.asarray(np.maximum(1 - distances_m / self._reach_m, 0))

    def weights_from_others(self) -> Floats:
        reach_m = np.where(
            np.arange(len(self._points))[:, None] == self._nearest, self._second_m, self._reach_m
        )
        return np.asarray(np.maximum(1 - self._apart_m() / reach_m, 0))


class Transint(Weights):
    """q (C⁻¹ q) with q = 1/d, scaled to a sum of one, so that close control points count as fewer.

    Two points are correlated by 0.9 exp(-ln 1.8 (d/d0)²). The recommendation confirms only the 0.9 and d0.
    """

    def __init__(self, points: Floats, correlation_m: float | None = None) -> None:
        super().__init__(points)
        ratios = cdist(points, points) / (correlation_m or usual_spacing_m(points))
        self._inverse = np.linalg.inv(0.9 * np.exp(-math.log(1.8) * ratios**2) + 0.1 * np.eye(len(points)))

    def _of(self, distances_m: Floats) -> Floats:
        return _normalised((1 / distances_m) @ self._inverse / distances_m)

    def weights_from_others(self) -> Floats:
        nearness = 1 / self._apart_m()
        solved = nearness @ self._inverse
        # The same with each point's own row and column taken out of C.
        solved -= (np.diag(solved) / np.diag(self._inverse))[:, None] * self._inverse
        return _normalised(solved * nearness)


class FadingTriangles:
    """Linear in Delaunay triangles, and zero from `band_m` beyond them. A step could not be undone."""

    def __init__(self, points: Floats, band_m: float) -> None:
        self._points, self._band_m = points - points[0], band_m
        self._origin, self._triangles = points[0], Triangulation(self._points)

    def weights(self, targets: Floats) -> Floats:
        return self._faded(self._triangles.weights(targets - self._origin), targets - self._origin)

    def weights_from_others(self) -> Floats:
        return self._faded(self._triangles.weights_from_others(), self._points)

    def _faded(self, weights: Floats, targets: Floats) -> Floats:
        outside_m = np.linalg.norm(weights @ self._points - targets, axis=1, keepdims=True)
        return np.asarray(weights * np.maximum(1 - outside_m / self._band_m, 0))


def usual_spacing_m(points: Floats) -> float:
    """The median distance between nearest neighbours, to one figure."""
    distances_m = np.asarray(KDTree(points).query(points, k=2)[0])[:, 1]
    return float(f"{np.median(distances_m):.1g}") or 1.0


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
