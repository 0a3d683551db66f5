"""From control points to a local plane: the fit, that of the heights, and what they leave."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np
from scipy.spatial import KDTree

from transform.errors import TransformError
from transform.fitting.planes.control import Control
from transform.fitting.planes.least_squares import (
    MIRRORED,
    Adjustment,
    Kind,
    adjust,
    is_collinear,
    outliers,
)
from transform.geodesy.coordinates import Floats
from transform.planes.fit_file import FitFile, Method
from transform.planes.local_fit import LocalFit
from transform.planes.weights import usual_spacing_m

METHODS: tuple[Method, ...] = get_args(Method)
_STEEPEST = 0.25
_GROSS_M = 0.05  # a sigma0 that is no longer noise
_WORST_FIT = 0.2  # the residuals over the points' distances from their centroid


@dataclass(frozen=True)
class PlaneFit:
    control: Control
    check: Control
    adjustments: list[Adjustment]
    outliers: dict[str, str]
    """By name, what is off: its position or its height."""
    local: LocalFit

    @cached_property
    def leave_one_out_m(self) -> dict[Method, list[float]]:
        """For each method, the rms of the positions, and that of the heights if they are fitted."""
        methods = METHODS if len(self.control.names) > 3 else METHODS[:1]
        errors = {method: [one.leave_one_out_m() for one in self.local.spreads(method)] for method in methods}
        return {method: [vector_rms(one) for one in parts if len(one)] for method, parts in errors.items()}

    @cached_property
    def check_errors_m(self) -> Floats:
        """Known minus transformed, with the residuals spread."""
        source, errors_m = self.check.source, np.full_like(self.check.target, np.nan)
        usable = self.local.outside_m(*source.T[:2]) <= self.local.reach_m
        usable &= self.check.has_height | (not self.local.is_spatial)
        errors_m[usable] = self.check.target[usable] - np.transpose(
            self.local.forward(*np.nan_to_num(source[usable]).T)
        )
        errors_m[:, 2] = errors_m[:, 2] if self.local.changes_heights else np.nan
        return errors_m

    def steep_pairs(self) -> list[tuple[str, str]]:
        """Control points so close, for their different residuals, that spreading these may fold the plane."""
        places, residuals_m = self.control.target[:, :2], self.local.residuals_m[:, :2]
        pairs = KDTree(places).query_pairs(3 * np.abs(residuals_m).max() / _STEEPEST, output_type="ndarray")
        apart_m, unlike_m = (
            np.linalg.norm(np.subtract(*one[pairs.T]), axis=1) for one in (places, residuals_m)
        )
        return sorted(map(tuple, self.control.names[pairs[unlike_m > _STEEPEST * apart_m]].tolist()))

    @property
    def file(self) -> FitFile:
        """With the leave-one-out error as its accuracy, where there is a point to spare."""
        errors_m = self.leave_one_out_m.get(self.local.file.residuals)
        if not (errors_m and self.adjustments[0].redundancy):
            return self.local.file
        # The fit has drawn the residuals towards zero, by the share of its parameters in the observations.
        first = self.adjustments[0]
        accuracy_m = errors_m[0] * first.residuals_m.size / first.redundancy
        return self.local.file.model_copy(update={"accuracy_m": round(float(accuracy_m), 4)})


def vector_rms(vectors: Floats) -> float:
    return float(np.sqrt((vectors**2).sum(axis=1).mean()))


def fit_plane(
    points: Control,
    kind: Kind,
    height_kind: Kind | None,
    heights: str,
    residuals: Method,
    neighbours: int,
    correlation_m: float | None,
    version: str,
) -> PlaneFit:
    """`height_kind` goes with a fit in the plane. `heights` names the target's, if any are fitted."""
    control = points.only(~points.is_check)
    spatial = 2 in kind.axes
    if spatial and not control.has_height.all():
        name = control.names[~control.has_height][0]
        raise TransformError(
            f'the {kind.name} fit needs H1 and H2 at every control point, and "{name}" lacks one'
        )
    source = np.nan_to_num(control.source)
    centre = source.mean(axis=0) * (1, 1, spatial) if len(source) else np.zeros(3)
    adjustments = [adjust(kind, source, control.target, centre)]
    _check_shape(control, adjustments[0], residuals)
    named = {control.names[row]: "position" for row in outliers(kind, source, control.target)}
    misfit_m = vector_rms(adjustments[0].residuals_m)
    if misfit_m > _WORST_FIT * vector_rms(control.target[:, :2] - control.target[:, :2].mean(axis=0)) + 0.001:
        suspects = f"check {', '.join(named)}" if named else "check that each row holds one point"
        raise TransformError(
            f"the {kind.name} fit misses the control points by {misfit_m:.1f} m rms; {suspects}, or "
            "choose another fit"
        )
    coefficients = np.zeros((len(adjustments[0].coefficients), 3))
    coefficients[3, 2] = 1
    coefficients[:, kind.axes] = adjustments[0].coefficients
    if height_kind:
        levelled = control.only(control.has_height)
        adjustments.append(adjust(height_kind, levelled.source, levelled.target, centre))
        _check_height_scale(levelled, adjustments[1])
        coefficients[:4, 2:] = adjustments[1].coefficients
        for name in levelled.names[outliers(height_kind, levelled.source, levelled.target)]:
            named[name] = "position and height" if name in named else "height"
    table = np.hstack([control.source, control.target]).tolist()
    rows: list[Any] = [[None if math.isnan(cell) else cell for cell in row] for row in table]
    file = FitFile(
        version=version,
        fit=kind.name + (f" with a {height_kind.name}" if height_kind else ""),
        heights=heights if spatial or height_kind else None,
        centre=centre.tolist(),
        coefficients=coefficients.tolist(),
        residuals=residuals,
        neighbours=neighbours,
        correlation_m=correlation_m or (usual_spacing_m(control.target[:, :2]) if len(rows) > 1 else None),
        control=dict(zip(control.names.tolist(), rows, strict=True)),
    )
    return PlaneFit(control, points.only(points.is_check), adjustments, named, LocalFit(file, "this fit"))


def _check_shape(control: Control, adjustment: Adjustment, residuals: Method) -> None:
    source, target = control.source[:, :2], control.target[:, :2]
    if residuals != "none" and len(source) < 3:
        raise TransformError(
            f"too few control points: spreading residuals needs 3, and there are {len(source)}"
        )
    if is_collinear(source):
        if residuals == "triangles":
            raise TransformError(
                "the control points are collinear, so they form no triangles; choose shepard"
            )
        return
    if adjustment.kind.name in ("translation", "helmert", "affine5", "helmert3d"):
        # Helmert's sigma in closed form: mirrored, a square shrinks to a point, which cannot be adjusted.
        old, new = ((one - one.mean(axis=0)) @ (1, 1j) for one in (source, target))
        straight, mirrored = (
            np.linalg.norm(new - one * np.vdot(one, new) / np.vdot(one, one)) / np.sqrt(2 * len(one) - 4)
            for one in (old, old.conj())
        )
        if mirrored < straight / 10 and straight > 1e-3 * np.ptp(target, axis=0).max():
            raise TransformError(MIRRORED)
    if adjustment.kind.name == "helmert3d" and adjustment.sigma0_m > _GROSS_M:
        flipped = control.source * (1, 1, -1)
        if (
            adjust(adjustment.kind, flipped, control.target, flipped.mean(axis=0)).sigma0_m
            < adjustment.sigma0_m / 10
        ):
            raise TransformError("the source is a mirror image of the target; H1 must count upwards")


def _check_height_scale(levelled: Control, adjustment: Adjustment) -> None:
    """Heights get no scale, so those in feet, or depths, would be off between the control points."""
    if adjustment.redundancy < 2 or adjustment.sigma0_m < _GROSS_M:
        return
    reduced = levelled.source - levelled.source.mean(axis=0)
    design = reduced if adjustment.kind.needs_area else reduced[:, 2:]
    wanted_m = levelled.target[:, 2] - levelled.target[:, 2].mean()
    factors = np.linalg.lstsq(design, wanted_m)[0]
    left_m = np.linalg.norm(wanted_m - design @ factors)
    if abs(factors[-1] - 1) > 0.5 and abs(factors[-1]) > 1e-4 and left_m < np.linalg.norm(wanted_m) / 10:
        raise TransformError(
            f"H2 changes by {factors[-1]:.3g} m for each unit of H1; give H1 in metres and upwards, or use "
            "--height-fit none"
        )
