"""The kinds of fit, and their adjustment with equal weights. Coordinates count from their centroids.

Every kind is written as the coefficients of `local_fit.terms`, so one adjustment serves them all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import fdtrc

from transform.errors import TransformError
from transform.geodesy.coordinates import Floats
from transform.planes.local_fit import terms

MIRRORED = "the source is a mirror image of the target; swap the names E1 and N1 (the Swiss y is east)"
_GON = math.pi / 200
_TERMS = ("1", "E", "N", "H", "E²", "EN", "N²", "E³", "E²N", "EN²", "N³")
_FLATTEST = 1e-3  # the width of the points over their length
_FALSE_ALARMS = 0.01  # the chance that a fit without a blunder names an outlier
_LEAST_SIGMA_M = 0.0003  # that of figures rounded to millimetres


class Kind(NamedTuple):
    name: str
    axes: list[int]
    """Which of the target's east, north and height it fits."""
    parameters: list[str]
    coefficients: Callable[[Floats], Floats]
    """From the parameters to a row for each term, with a column for each axis."""
    start: Callable[[Floats, Floats], Floats] | None = None
    """Approximate parameters from source and target, where they do not enter linearly."""
    needs_area: bool = True

    @property
    def fewest(self) -> int:
        return math.ceil(len(self.parameters) / len(self.axes))


def _turned(shift: Floats, scale_east: float, scale_north: float, angle_gon: float) -> Floats:
    """E = a y + b x and N = -b y + a x, with a = m cos w and b = m sin w."""
    cos, sin = math.cos(angle_gon * _GON), math.sin(angle_gon * _GON)
    return np.array(
        [shift, (scale_east * cos, -scale_east * sin), (scale_north * sin, scale_north * cos), (0, 0)]
    )


def _helmert_start(source: Floats, target: Floats) -> Floats:
    old, new = (points[:, 0] + 1j * points[:, 1] for points in (source, target))
    factor = np.vdot(old, new) / np.vdot(old, old)
    if abs(factor) * np.linalg.norm(old) < 1e-9 * np.linalg.norm(new):  # As for a mirrored square.
        raise TransformError(MIRRORED)
    return np.array([0, 0, abs(factor), -np.angle(factor) / _GON])


def _five_start(source: Floats, target: Floats) -> Floats:
    (a, b), (c, d) = np.linalg.lstsq(source[:, :2], target)[0]
    return np.array([0, 0, math.hypot(a, b), math.hypot(c, d), math.atan2(c, d) / _GON])


def _spatial(p: Floats) -> Floats:
    """Clockwise about the axes E, N and H, in that order."""
    return np.vstack([p[:3], p[3] * Rotation.from_euler("xyz", -p[4:] * _GON).as_matrix().T])


def _spatial_start(source: Floats, target: Floats) -> Floats:
    angles = Rotation.align_vectors(target, source)[0].as_euler("xyz")
    return np.array([0, 0, 0, np.linalg.norm(target) / np.linalg.norm(source), *-angles / _GON])


def _polynomial(name: str, count: int) -> Kind:
    labels = [f"{axis} by {term}" for term in _TERMS[1:count] if term != "H" for axis in "EN"]
    return Kind(name, [0, 1], [*_SHIFTS, *labels], lambda p: np.insert(p.reshape(-1, 2), 3, 0, axis=0))


_SHIFTS = ["shift E", "shift N"]
_KINDS = (
    Kind("translation", [0, 1], _SHIFTS, lambda p: _turned(p, 1, 1, 0), needs_area=False),
    Kind(
        "helmert",
        [0, 1],
        [*_SHIFTS, "scale", "rotation"],
        lambda p: _turned(p[:2], p[2], p[2], p[3]),
        _helmert_start,
        needs_area=False,
    ),
    Kind(
        "affine5",
        [0, 1],
        [*_SHIFTS, "scale E", "scale N", "rotation"],
        lambda p: _turned(p[:2], *p[2:]),
        _five_start,
    ),
    _polynomial("affine", 4),
    _polynomial("polynomial", 7),
    _polynomial("polynomial3", 11),
    Kind(
        "helmert3d",
        [0, 1, 2],
        [*_SHIFTS, "shift H", "scale", "rotation about E", "rotation about N", "rotation about H"],
        _spatial,
        _spatial_start,
    ),
)
FITS = {kind.name: kind for kind in _KINDS}
HEIGHT_FITS = {
    "shift": Kind("height shift", [2], ["shift H"], lambda p: np.array([p, [0], [0], [1]]), needs_area=False),
    "plane": Kind("tilted plane", [2], ["shift H", "slope E", "slope N"], lambda p: np.append(p, 1)[:, None]),
}


@dataclass(frozen=True)
class Adjustment:
    kind: Kind
    parameters: Floats
    """The shifts are those of the centroid."""
    cofactors: Floats
    coefficients: Floats
    """For source coordinates that count from `centre`."""
    residuals_m: Floats
    """Target minus fitted."""
    redundancy: int
    chances: Floats
    """For each point, that of a residual so large if it is as good as the others."""

    @property
    def sigma0_m(self) -> float:
        return math.sqrt((self.residuals_m**2).sum() / self.redundancy) if self.redundancy else math.nan

    @property
    def sigmas(self) -> Floats:
        return np.asarray(self.sigma0_m * np.sqrt(self.cofactors))


def adjust(kind: Kind, source: Floats, target: Floats, centre: Floats) -> Adjustment:
    _check_layout(kind, source, target)
    count, width = len(source), len(kind.axes)
    middle = target[:, kind.axes].mean(axis=0)
    reduced, observed = source - centre, target[:, kind.axes] - middle
    parameters = kind.start(reduced, observed) if kind.start else np.zeros(len(kind.parameters))
    design = terms(reduced, len(kind.coefficients(parameters)))
    for _ in range(50):
        steps = np.diag(1e-5 * np.maximum(abs(parameters), 1))
        slopes = [
            (kind.coefficients(parameters + h) - kind.coefficients(parameters - h)) / (2 * h.max())
            for h in steps
        ]
        jacobian = np.column_stack([(design @ slope).ravel() for slope in slopes])
        sizes = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
        left, values, right = np.linalg.svd(jacobian / sizes, full_matrices=False)
        if values[-1] < 1e-6 * values[0]:
            raise TransformError(
                f"the control points do not determine the {kind.name} fit, as when they lie on two lines "
                "or a circle; add points between them, or choose a simpler fit"
            )
        explained = left.T @ (observed - design @ kind.coefficients(parameters)).ravel()
        parameters = parameters + right.T @ (explained / values) / sizes
        if np.abs(explained).max() < 1e-8:
            break
    else:
        raise TransformError(f"the {kind.name} fit does not settle; check that each row holds one point")
    coefficients = kind.coefficients(parameters)
    residuals_m, redundancy = observed - design @ coefficients, count * width - len(parameters)
    coefficients[0] += middle
    parameters[:width] = coefficients[0] - centre[kind.axes]
    cofactors = ((right.T / values) ** 2).sum(axis=1) / sizes**2
    chances = _chances(residuals_m, left.reshape(count, width, -1), redundancy)
    return Adjustment(kind, parameters, cofactors, coefficients, residuals_m, redundancy, chances)


def outliers(kind: Kind, source: Floats, target: Floats) -> list[int]:
    """The worst point is judged by a fit without it, and while it fails, the next."""
    rows = np.arange(len(source))
    found: list[int] = []
    while True:
        try:
            chances = adjust(kind, source[rows], target[rows], source[rows].mean(axis=0)).chances
        except TransformError:
            return found
        if chances.min() >= _FALSE_ALARMS / len(rows):
            return found
        found.append(int(rows[chances.argmin()]))
        rows = np.delete(rows, chances.argmin())


def _chances(residuals_m: Floats, basis: Floats, redundancy: int) -> Floats:
    """Fisher's test of each point's coordinates together, against the scatter of the others."""
    count, width = residuals_m.shape
    if redundancy <= width:
        return np.ones(count)
    weights = np.linalg.pinv(np.eye(width) - basis @ basis.swapaxes(1, 2) + 1e-9 * np.eye(width))
    own = np.einsum("ni,nij,nj->n", residuals_m, weights, residuals_m)
    others = np.maximum(((residuals_m**2).sum() - own) / (redundancy - width), _LEAST_SIGMA_M**2)
    return np.asarray(fdtrc(width, redundancy - width, own / width / others))


def _check_layout(kind: Kind, source: Floats, target: Floats) -> None:
    what = "control points with heights" if 2 in kind.axes else "control points"
    if len(source) < kind.fewest:
        raise TransformError(
            f"too few {what}: the {kind.name} fit needs at least {kind.fewest}, and there are {len(source)}"
        )
    if kind.needs_area and (is_collinear(source[:, :2]) or is_collinear(target[:, :2])):
        raise TransformError(
            f"the {what} are collinear, so the {kind.name} fit is unknown across their line; add one off it"
        )


def is_collinear(points: Floats) -> bool:
    lengths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return len(points) < 3 or bool(lengths[1] <= _FLATTEST * lengths[0])
