"""A plane fit in words, and as a page with the picture of its residuals."""

import io
import math
from collections.abc import Iterator
from html import escape

import numpy as np

from transform.fitting import pages
from transform.fitting.columns import decimals
from transform.fitting.maps import new_figure
from transform.fitting.planes.fit import PlaneFit, vector_rms
from transform.fitting.planes.least_squares import Adjustment, is_collinear
from transform.geodesy.coordinates import Floats

_MOST_LABELS = 100
_HEADERS = ("point", "east", "north", "height", "")


def describe(fit: PlaneFit) -> Iterator[str]:
    file = fit.local.file
    centroids = (points[:, :2].mean(axis=0) for points in (fit.control.source, fit.control.target))
    yield f"Fit: {file.fit}, on {len(file.control)} control points"
    yield "Centroids: source {:.4f}, {:.4f}; target {:.4f}, {:.4f}".format(*np.concatenate(list(centroids)))
    if len(file.coefficients) == 4 and not fit.local.is_spatial:
        for axis, (by_east, by_north) in zip("EN", fit.local.matrix, strict=True):
            yield f"From the centroids: {axis}2 = {by_east:+z.12f} E1 {by_north:+z.12f} N1"
    for adjustment in fit.adjustments:
        yield ""
        yield from _parameters(adjustment)
    yield ""
    if len(fit.leave_one_out_m) > 1:
        yield f"{'Each left out, rms in mm':28}position" + "  height" * fit.local.changes_heights
        for method, errors_m in fit.leave_one_out_m.items():
            figures = "".join(f"{1000 * error_m:8.1f}" for error_m in errors_m)
            yield f"  {method:26}{figures}" + "  chosen" * (method == file.residuals)
    if len(fit.leave_one_out_m) > 1 or file.residuals == "transint":
        yield f"transint (d0 = {file.correlation_m:g} m) was not compared with swisstopo's program."
    for name, what in fit.outliers.items():
        yield f"Outlier: {name}, in {what}. It is still in the fit; correct it, or use --exclude."
    for first, second in fit.steep_pairs()[:5] if file.residuals != "none" else ():
        yield f"Warning: {first} and {second} are too close for their different residuals, so the way back is"
        yield "  unsure beside them; exclude one."
    if not fit.local.is_spatial and np.linalg.det(fit.local.matrix) < 0:
        yield "Warning: this fit mirrors, as if E1 and N1 were swapped. Other points must be swapped alike."
    if "rotation" in fit.adjustments[0].kind.parameters and is_collinear(fit.control.source[:, :2]):
        yield "Warning: on one line, swapped E1 and N1 would fit as well; add a point off it."
    yield from _check_points(fit)


def residual_lines(fit: PlaneFit) -> Iterator[str]:
    rows = [_HEADERS, *_rows(fit)]
    width = max(len(row[0]) for row in rows)
    yield "Known minus computed, in mm; at control points before the residuals are spread"
    for name, east, north, height, remark in rows:
        height = f"{height:>10}" * fit.local.changes_heights
        yield f"  {name:{width}}{east:>10}{north:>10}{height}  {remark}".rstrip()


def report_html(fit: PlaneFit, title: str) -> str:
    words = escape("\n".join(describe(fit)))
    parts = [
        f"<h1>Local plane {escape(title)}</h1>",
        f"<pre>{words}</pre>",
        "<h2>Known minus computed, in mm</h2>",
        "<p>At control points before the residuals are spread, and at check points after.</p>",
        pages.image("residual vectors", _picture(fit)),
        pages.table(_HEADERS, _rows(fit)),
    ]
    return pages.page(escape(title), parts)


def _parameters(adjustment: Adjustment) -> Iterator[str]:
    if adjustment.redundancy:
        sigma0_mm = 1000 * adjustment.sigma0_m
        yield f"{adjustment.kind.name}: sigma0 {sigma0_mm:.1f} mm, redundancy {adjustment.redundancy}"
    else:
        yield f"{adjustment.kind.name}: no redundancy, so nothing checks it; add a control point"
    for name, value, sigma in zip(
        adjustment.kind.parameters, adjustment.parameters, adjustment.sigmas, strict=True
    ):
        styles = {"shift": ("z.4f", " m"), "scale": (".10f", ""), "rotation": ("z.7f", " gon")}
        style, unit = styles.get(name.split()[0], (".10g", ""))
        spread = "" if math.isnan(sigma) else f" ± {sigma:{style.replace('10g', '2g')}}"
        yield f"  {name:18}{format(value, style):>18}{spread}{unit}"


def _check_points(fit: PlaneFit) -> Iterator[str]:
    errors_m = fit.check_errors_m
    usable = ~np.isnan(errors_m[:, 0])
    if not usable.all():
        yield f"Check points far outside, or without a height: {', '.join(fit.check.names[~usable])}"
    if not usable.any():
        yield "No check point confirms this fit; give some with --check."
    for what, part_m in (("position", errors_m[:, :2]), ("height", errors_m[:, 2:])):
        if (known := ~np.isnan(part_m[:, 0])).any():
            sizes_mm = 1000 * np.linalg.norm(part_m[known], axis=1)
            worst = f"worst {sizes_mm.max():.1f} mm at {fit.check.names[known][sizes_mm.argmax()]}"
            rms_mm = 1000 * vector_rms(part_m[known])
            yield f"Check points, {what}: {known.sum()}, rms {rms_mm:.1f} mm, {worst}"


def _rows(fit: PlaneFit) -> list[tuple[str, ...]]:
    names = [*fit.control.names, *fit.check.names]
    errors_mm = 1000 * np.vstack([fit.local.residuals_m, fit.check_errors_m])
    errors_mm[:, 2] = errors_mm[:, 2] if fit.local.changes_heights else np.nan
    remarks = ["outlier" * (name in fit.outliers) for name in fit.control.names] + ["check"] * len(
        fit.check.names
    )
    return list(zip(names, *(decimals(column, 1) for column in errors_mm.T), remarks, strict=True))


def _picture(fit: PlaneFit) -> bytes:
    figure = new_figure()
    axes = figure.add_subplot(xlabel="E", ylabel="N")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=5)
    shown = ~np.isnan(fit.check_errors_m[:, 0])
    is_outlier = np.isin(fit.control.names, list(fit.outliers))
    groups: list[tuple[str, str, Floats, Floats]] = [
        ("control point", "black", fit.control.target[~is_outlier], fit.local.residuals_m[~is_outlier]),
        ("outlier", "tab:red", fit.control.target[is_outlier], fit.local.residuals_m[is_outlier]),
        ("check point", "tab:blue", fit.check.target[shown], fit.check_errors_m[shown]),
    ]
    longest_m = max(
        float(np.linalg.norm(errors_m[:, :2], axis=1).max(initial=0.001)) for *_, errors_m in groups
    )
    enlarged = 0.15 * max(np.ptp(fit.control.target[:, :2], axis=0).max(), 1) / longest_m
    for label, colour, places, errors_m in (group for group in groups if len(group[2])):
        axes.plot(*places.T[:2], "^", color=colour, markersize=4, label=label)
        arrows = axes.quiver(
            *places.T[:2],
            *errors_m.T[:2],
            color=colour,
            angles="xy",
            scale_units="xy",
            scale=1 / enlarged,
            width=0.003,
        )
        axes.update_datalim(places[:, :2] + enlarged * errors_m[:, :2])
    key_m = float(f"{longest_m / 2:.1g}")
    axes.quiverkey(arrows, 0.85, 1.03, key_m, f"{1000 * key_m:g} mm", labelpos="W", color="black")
    for points in (fit.control, fit.check.only(shown)) if len(fit.control.names) <= _MOST_LABELS else ():
        for name, (east, north, _) in zip(points.names, points.target, strict=True):
            axes.annotate(name, (east, north), (3, -8), textcoords="offset points", size=6, parse_math=False)
    axes.autoscale_view()
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=8)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None})
    return content.getvalue()
