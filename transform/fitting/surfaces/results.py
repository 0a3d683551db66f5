"""How good a residual surface is, as a table and in words."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from transform.fitting.columns import decimals, write_columns
from transform.fitting.levelling.adjustment import some
from transform.fitting.sites import rms
from transform.fitting.surfaces.fit import Surface
from transform.geodesy.coordinates import Floats, Mask


def write_residuals(path: Path, surface: Surface) -> None:
    points = surface.points
    write_columns(
        path,
        {
            "point": points.names.tolist(),
            "lat": decimals(points.lat_deg, 7),
            "lon": decimals(points.lon_deg, 7),
            "role": np.where(points.is_check, "check", np.where(surface.is_outlier, "outlier", "control")),
            "base_error_mm": decimals(1000 * points.residual_m, 1),
            "surface_error_mm": decimals(1000 * surface.error_m, 1),
            "independent_error_mm": decimals(1000 * surface.independent_error_m, 1),
            "independent_sigma_mm": decimals(1000 * surface.independent_sigma_m, 1),
        },
    )


def describe(surface: Surface) -> Iterator[str]:
    points, nodes = surface.points, surface.lattice
    inside = np.isfinite(surface.error_m)
    control, check = ~points.is_check & ~surface.is_outlier, points.is_check & inside

    def line(title: str, errors_m: Floats, chosen: Mask) -> str:
        errors_mm = 1000 * errors_m[chosen]
        worst = int(abs(errors_mm).argmax())
        figures = f"{errors_mm.mean():+z8.1f}{rms(errors_mm):8.1f}{errors_mm[worst]:+z8.1f}"
        return f"{title:34}{len(errors_mm):6}{figures}  {points.names[chosen][worst]}"

    rows, columns = nodes.shape
    yield f"Grid: {columns} by {rows} nodes, {nodes.step_lat_deg:g} degrees apart; {nodes.bounds}"
    yield ""
    yield f"{'Computed minus levelled, in mm':34}points    mean     rms   worst"
    yield line("Control points, base alone", points.residual_m, control)
    if (control & inside).any():
        yield line("Control points, with the surface", surface.error_m, control & inside)
    yield line("Control points, each left out", surface.independent_error_m, control)
    if check.any():
        yield line("Check points, base alone", points.residual_m, check)
        yield line("Check points, with the surface", surface.error_m, check)
    yield ""
    by_method = (f"{name} {1000 * value:.1f}" for name, value in surface.leave_one_out_rms_m.items())
    yield f"Each left out, outliers counted, rms in mm: {', '.join(by_method)}"

    for row in np.flatnonzero(surface.is_outlier):
        yield f"Outlier, left out: {points.names[row]}, {1000 * surface.independent_error_m[row]:+.0f} mm"
    if len(failed := points.names[check & (abs(surface.error_m) > 3 * surface.independent_sigma_m)]):
        yield f"Check points that are off by more than 3 sigma: {some(failed)}"
    if not inside.all():
        yield f"Outside the grid: {some(points.names[~inside])}"
    if not check.any():
        yield "No check point confirms this surface; give some with --check."
