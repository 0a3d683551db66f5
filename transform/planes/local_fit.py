"""A fit from local coordinates to a national plane, and back:

fitted = terms(local - centre) x coefficients
target = fitted + the control points' residuals, weighted by their distances from `fitted`
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from transform.errors import TransformError
from transform.geodesy.coordinates import Floats, Mask, Triple, refuse
from transform.planes import weights
from transform.planes.fit_file import FitFile, Method
from transform.planes.triangles import Triangulation

_ON_THE_RIM_M = 0.01
_LEAST_REACH_M = 100.0
_CLOSE_ENOUGH_M = 1e-7
_STEPS = [1.0] * 15 + [0.4] * 150  # Whole steps overshoot where the residuals are steep.
_WEIGHTS_AT_A_TIME = 1_000_000


def terms(reduced: Floats, count: int) -> Floats:
    """For each row of E, N and H: 1, E, N, H; then E², EN, N²; then E³, E²N, EN², N³."""
    east, north, height = reduced.T
    higher = [(2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)][: count - 4]
    return np.column_stack(
        [np.ones_like(east), east, north, height, *(east**i * north**j for i, j in higher)]
    )


class Spread:
    """The residuals at control points, anywhere between them."""

    def __init__(self, method: Method, places: Floats, residuals_m: Floats, file: FitFile) -> None:
        self._residuals_m = residuals_m
        self._method: weights.Weights | weights.FadingTriangles | None = None
        if len(places) < 3 or method == "none":
            return
        match method:
            case "triangles":
                # Wide enough for a gentle slope, which the way back needs.
                self._method = weights.FadingTriangles(places, max(1.0, 10 * np.abs(residuals_m).max()))
            case "shepard":
                self._method = weights.Shepard(places)
            case "modified-shepard":
                self._method = weights.ModifiedShepard(places, file.neighbours)
            case "cdl":
                self._method = weights.Cdl(places)
            case "transint":
                self._method = weights.Transint(places, file.correlation_m)

    def at(self, places: Floats) -> Floats:
        values = np.zeros((len(places), self._residuals_m.shape[1]))
        if self._method:
            size = _WEIGHTS_AT_A_TIME // len(self._residuals_m)
            for first in range(0, len(places), size):
                values[first : first + size] = (
                    self._method.weights(places[first : first + size]) @ self._residuals_m
                )
        return values

    def leave_one_out_m(self) -> Floats:
        """Each residual, minus what the others give there."""
        if self._method is None:
            return self._residuals_m
        return np.asarray(self._residuals_m - self._method.weights_from_others() @ self._residuals_m)


class LocalFit:
    """Errors call it `name`. Without `with_heights`, the third coordinate passes unchanged."""

    def __init__(self, file: FitFile, name: str, with_heights: bool = True) -> None:
        self.file, self._name = file, name
        self._coefficients = np.array(file.coefficients)
        self.is_spatial = bool(self._coefficients[3, :2].any())
        self.changes_heights = self.is_spatial or (with_heights and file.heights is not None)
        self.matrix = self._coefficients[1:3, :2].T
        self._scale = float(np.sqrt(abs(np.linalg.det(self.matrix))))
        if not (self._scale > 0 and np.linalg.cond(self._coefficients[1:4]) < 1e9):
            raise TransformError("the fit puts all points on one line, so it cannot be undone")
        control = np.array(list(file.control.values()), dtype=float)
        self.source, self.target = control[:, :3], control[:, 3:]
        self._places = self._fitted(np.nan_to_num(self.source))
        self.residuals_m = self.target - self._places
        self._levelled = ~np.isnan(control).any(axis=1) & self.changes_heights
        self._hull = Triangulation(self.source[:, :2] - file.centre[:2])
        self.reach_m = max(self._hull.width * self._scale, _LEAST_REACH_M)

    def spreads(self, method: Method) -> tuple[Spread, Spread]:
        """Of the positions, and of the heights."""
        places, levelled = self._places[:, :2], self._levelled
        return (
            Spread(method, places, self.residuals_m[:, :2], self.file),
            Spread(method, places[levelled], self.residuals_m[levelled, 2:], self.file),
        )

    def forward(self, east: Floats, north: Floats, height: Floats) -> Triple:
        self._refuse_far(self.outside_m(east, north))
        target = self._forward(np.column_stack([np.ravel(one) for one in (east, north, height)]))
        return self._columns(target, height)

    def inverse(self, east: Floats, north: Floats, height: Floats) -> Triple:
        target = np.column_stack([np.ravel(one) for one in (east, north, height)])
        undo = np.linalg.inv(self._coefficients[1:4])
        local = self.file.centre + (target - self._coefficients[0]) @ undo
        # Before the rounds too, since a polynomial runs wild far away.
        self._refuse_far(self.outside_m(*self._columns(local, height)[:2]) / 2)
        if self.file.residuals != "none":  # So that a control point comes back, however steep it is there.
            nearest = KDTree(self.target[:, :2]).query(target[:, :2])[1]
            local -= self.residuals_m[nearest, :2] @ undo[:2]
        rows = np.arange(len(local))
        for share in _STEPS:
            missing_m = target[rows] - self._forward(local[rows])
            local[rows] += share * np.clip(missing_m, -self.reach_m, self.reach_m) @ undo
            if not (rows := rows[np.abs(missing_m).max(axis=1) > _CLOSE_ENOUGH_M]).size:
                break
        unsettled = np.isin(np.arange(len(local)), rows).reshape(np.shape(height))
        refuse(unsettled, f"the plane {self._name} is too distorted here to be undone; check it for outliers")
        result = self._columns(local, height)
        self._refuse_far(self.outside_m(*result[:2]))
        return result

    def outside_m(self, east: Floats, north: Floats) -> Floats:
        """How far local coordinates are beyond the polygon around the control points."""
        places = np.column_stack([np.ravel(east), np.ravel(north)]) - self.file.centre[:2]
        distances_m: Floats = self._hull.outside(places).reshape(np.shape(east)) * self._scale
        return distances_m

    def is_outside(self, east: Floats, north: Floats) -> Mask:
        return self.outside_m(east, north) > _ON_THE_RIM_M

    @cached_property
    def _spreads(self) -> tuple[Spread, Spread]:
        return self.spreads(self.file.residuals)

    def _fitted(self, local: Floats) -> Floats:
        return np.asarray(terms(local - self.file.centre, len(self._coefficients)) @ self._coefficients)

    def _forward(self, local: Floats) -> Floats:
        fitted = self._fitted(local)
        return fitted + np.hstack([spread.at(fitted[:, :2]) for spread in self._spreads])

    def _columns(self, rows: Floats, given_height: Floats) -> Triple:
        east, north, height = rows.T.reshape(3, *np.shape(given_height))
        return east, north, height if self.changes_heights else given_height

    def _refuse_far(self, outside_m: Floats) -> None:
        cause = f"the position is over {self.reach_m:.0f} m outside the control points of {self._name}"
        refuse(~(outside_m <= self.reach_m), f"{cause}; check the system, and that east comes first")
