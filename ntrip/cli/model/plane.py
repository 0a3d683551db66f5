"""`epochcaster model plane`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ntrip.cli.model.options import check_output

if TYPE_CHECKING:
    from transform.planes.local_fit import LocalFit


def plane(
    file: Annotated[
        Path, Argument(metavar="CONTROL", help="Control points: name, E1, N1, E2, N2, and perhaps H1, H2.")
    ],
    fit: Annotated[
        str, Option(help="translation, helmert, affine5, affine, polynomial, polynomial3 or helmert3d.")
    ] = "helmert",
    residuals: Annotated[
        str, Option(metavar="METHOD", help="none, triangles, shepard, modified-shepard, cdl or transint.")
    ] = "none",
    output: Annotated[
        Path | None, Option("--output", "-o", help="The .json to write, which transform takes as a system.")
    ] = None,
    apply: Annotated[
        Path | None, Option(metavar="POINTS", help="Transform these points (name, E, N) and print CSV.")
    ] = None,
    inverse: Annotated[
        bool, Option("--inverse", help="With --apply: from the target to the source.")
    ] = False,
    check: Annotated[Path | None, Option(help="Check points, which stay out of the fit.")] = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave this control point out. May be repeated.")
    ] = None,
    height_fit: Annotated[
        str | None, Option(metavar="shift|plane|none", help="Default: shift, if there are heights.")
    ] = None,
    heights: Annotated[str, Option(metavar="NAME", help="The height system of H2, or bessel.")] = "LN02",
    neighbours: Annotated[int, Option(min=2, help="How many points modified-shepard uses.")] = 10,
    correlation_distance: Annotated[
        float | None,
        Option(metavar="METRES", min=0.001, max=1e7, help="transint's d0. Default: the points' spacing."),
    ] = None,
    report: Annotated[Path | None, Option(help="An HTML page to write, with the residual vectors.")] = None,
    version: Annotated[str, Option(help="The plane's version.")] = "1",
    encoding: Annotated[str | None, Option(help="The tables' encoding, such as cp1250.")] = None,
) -> None:
    """Fit a building site's or an old survey's own coordinates (1) to LV95 or LV03 (2)."""
    import numpy as np

    from transform.fitting.planes import least_squares
    from transform.fitting.planes.control import read_control
    from transform.fitting.planes.fit import METHODS, fit_plane
    from transform.fitting.planes.report import describe, report_html, residual_lines
    from transform.grids.disk import write_atomically
    from transform.planes.own import target_extent

    for option, value, known in (
        ("--fit", fit, least_squares.FITS),
        ("--residuals", residuals, METHODS),
        ("--height-fit", height_fit or "none", [*least_squares.HEIGHT_FITS, "none"]),
    ):
        if value not in known:
            raise typer.BadParameter(f"use {', '.join(known)}", param_hint=option)
    if inverse and not apply:
        raise typer.BadParameter("give the points with --apply", param_hint="--inverse")
    kind = least_squares.FITS[fit]
    if height_fit and 2 in kind.axes:
        raise typer.BadParameter(f"{fit} fits the heights itself; leave this out", param_hint="--height-fit")
    for path, suffixes in ((output, (".json",)), (report, (".html", ".htm"))):
        if path:
            check_output(path, suffixes, [file, check, apply])

    points = read_control(file, check, encoding)
    for name in sorted(set(exclude or ()) - set(points.names)):
        raise typer.BadParameter(f'there is no point "{name}"', param_hint="--exclude")
    points = points.only(~np.isin(points.names, exclude or []))
    levelled = 2 not in kind.axes and points.has_height[~points.is_check].any()
    height_kind = least_squares.HEIGHT_FITS.get(height_fit or "shift" * bool(levelled))
    method = next(one for one in METHODS if one == residuals)
    fitted = fit_plane(points, kind, height_kind, heights, method, neighbours, correlation_distance, version)

    lines = [*residual_lines(fitted), "", *describe(fitted)]
    extent = target_extent(fitted.control.target)
    if fitted.local.changes_heights:
        lines.append(f"H2 is taken as {heights}; if it is not, give --heights.")
    if output and extent is None:
        lines.append(f"E2 and N2 are neither LV95 nor LV03, so transform cannot use {output}; --apply works.")
    page = report_html(fitted, (output or file).stem) if report else ""
    result = _applied(fitted.local, apply, inverse, encoding, lines) if apply else ""
    if output:
        write_atomically(output, fitted.file.text().encode())
        lines.append(f"Wrote {output}" + (f", a system that leads to {extent.name}" if extent else ""))
    if report:
        write_atomically(report, page.encode())
        lines.append(f"Wrote {report}")
    print("\n".join(lines), file=sys.stderr if apply else sys.stdout)
    print(result, end="")


def _applied(fit: "LocalFit", path: Path, inverse: bool, encoding: str | None, lines: list[str]) -> str:
    """CSV with the table's other columns kept. Adds its warnings to `lines`."""
    import numpy as np

    from transform.files.tables.writing import csv_text
    from transform.fitting import columns
    from transform.fitting.levelling.adjustment import some
    from transform.fitting.planes.control import read_points

    table, given = read_points(path, "2" if inverse else "1", encoding)
    lacking = np.isnan(given[2])
    columns.refuse(table, lacking & fit.is_spatial, "a fit in three dimensions needs its height H")
    with columns.blaming_rows(table):
        result = np.array((fit.inverse if inverse else fit.forward)(*np.nan_to_num(given)))
    result[2, lacking] = np.nan
    if (outside := fit.is_outside(*(result if inverse else given)[:2])).any():
        names = table.texts("name") if table.has("name") else [f"line {line}" for line in table.lines]
        lines.append(
            f"Warning: outside the control points, so extrapolated: {some(np.array(names)[outside])}"
        )
    if table.has("H") and not fit.changes_heights:
        lines.append("The heights are copied as they are.")
    cells = [
        [header, *(row[place].strip() for row in table.rows)]
        for place, header in enumerate(table.layout.headers)
    ]
    for role, values in zip("ENH", result, strict=True):
        if table.has(role):
            cells[table.layout.places[role]] = [role, *columns.decimals(values, 4)]
    return csv_text(zip(*cells, strict=True))
