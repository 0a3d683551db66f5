"""`epochcaster model surface`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer
from typer import Argument, Option

from ntrip.cli.model.options import AREA, check_output, parse_area

if TYPE_CHECKING:
    from transform.heights.surfaces import HeightSystem
    from transform.transformer import Transformer


def surface(
    file: Annotated[
        Path, Argument(metavar="FILE", help="Control points: point, lat, lon, h (GNSS), H (levelled).")
    ],
    output: Annotated[Path, Option("--output", "-o", help="Where to write the grid, a GeoTIFF.")],
    base: Annotated[str, Option(help="The height system to improve on.")] = "LN02",
    check: Annotated[Path | None, Option(help="Check points, which stay out of the fit.")] = None,
    source: Annotated[
        str, Option("--from", metavar="SYSTEM", help="Of the GNSS coordinates, such as LV95 or ETRF2000-XYZ.")
    ] = "CHTRS95",
    from_epoch: Annotated[
        str | None, Option(metavar="YEAR", help="Of the GNSS coordinates. Default: the system's.")
    ] = None,
    to_epoch: Annotated[
        str | None, Option(metavar="YEAR", help="Of the levelled heights, if the base does not fix it.")
    ] = None,
    model: Annotated[str | None, Option(help="The kinematic model between the two epochs.")] = None,
    grids: Annotated[str, Option(metavar="auto|reframe|proj", help="Which of swisstopo's grids.")] = "auto",
    config: Annotated[Path | None, Option(help="A file that defines the base or the model.")] = None,
    method: Annotated[
        str, Option(help="collocation, triangles, inverse-distance, shepard or modified-shepard.")
    ] = "collocation",
    outlier_limit: Annotated[
        float, Option(metavar="SIGMAS", help="Leave out control points this far off; 0 keeps all.")
    ] = 3.5,
    area: Annotated[
        str | None, Option(metavar=AREA, help="The grid's edges. Default: 2 km around the control points.")
    ] = None,
    step: Annotated[float | None, Option(metavar="DEGREES", help="From one node to the next.")] = None,
    residuals: Annotated[Path | None, Option(help="A CSV to write each point's errors to.")] = None,
    name: Annotated[str | None, Option(help="The surface's name. Default: that of the output.")] = None,
    version: Annotated[str, Option(help="The surface's version.")] = "1",
    final: Annotated[bool, Option("--final", help="Do not call the surface provisional.")] = False,
    encoding: Annotated[str | None, Option(help="The tables' encoding, such as cp1250.")] = None,
) -> None:
    """Fit a residual surface, on top of a height system, to points with GNSS and levelled heights."""
    import numpy as np

    from transform.epochs import parse_epoch
    from transform.fitting.methods import METHODS
    from transform.fitting.surfaces.fit import fit_surface
    from transform.fitting.surfaces.points import read_points
    from transform.fitting.surfaces.results import describe, write_residuals
    from transform.fitting.velocities.fit import file_sha256
    from transform.grids.geotiff import read_grid

    check_output(output, (".tif", ".tiff"), [file, check])
    if residuals:
        check_output(residuals, (".csv",), [file, check])
    if method not in METHODS:
        raise typer.BadParameter(f"use {', '.join(METHODS)}", param_hint="--method")
    if not (0 <= outlier_limit <= 30 and (step is None or 1e-5 <= step <= 1)):
        raise typer.BadParameter("--outlier-limit takes 0 to 30 sigmas, and --step 0.00001 to 1 degree")
    bounds = parse_area(area)
    start, end = (None if text is None else parse_epoch(text) for text in (from_epoch, to_epoch))
    to_base, below = _to_base(source, base, model, grids, config)
    if end is not None and below.reference_epoch not in (None, end):
        problem = f"{below.name} has its heights at {below.reference_epoch}; leave this option out"
        raise typer.BadParameter(problem, param_hint="--to-epoch")

    if output.is_file() and read_grid(output).metadata.get("base") != below.name:
        problem = f"{output} is no surface on {below.name}, and may be an input; remove it, or choose another"
        raise typer.BadParameter(problem, param_hint="--output")

    points, told = read_points(file, to_base, start, end, encoding)
    if check:
        more, also_told = read_points(check, to_base, start, end, encoding)
        points, told = points + replace(more, is_check=np.ones_like(more.is_check)), f"{told}\n{also_told}"
    fitted = fit_surface(points, method, outlier_limit, bounds, step)

    name = name or output.stem
    metadata = {"name": name, "version": version, "provisional": str(not final).lower()}
    fitted.write(output, below, metadata | {"input_sha256": file_sha256(file)})
    if residuals:
        write_residuals(residuals, fitted)
    print(f"{output}: {name} {version}{'' if final else ', provisional'}, SHA-256 {file_sha256(output)}")
    print("\n".join([f"Base: {below.label}", told, *describe(fitted)]))


def _to_base(
    source: str, base: str, model: str | None, grids: str, config: Path | None
) -> tuple["Transformer", "HeightSystem"]:
    from transform.catalog import Catalog
    from transform.heights.surfaces import Grids
    from transform.systems import find_system
    from transform.transformer import Transformer

    if Path(base).suffix.lower() in (".tif", ".tiff", ".gtx"):
        problem = "a surface refers to its base by name; define it under [heights.NAME], and give --config"
        raise typer.BadParameter(problem, param_hint="--base")
    catalog, chosen = Catalog.from_file(config) if config else Catalog(), cast(Grids, grids)
    system = find_system(source, catalog, chosen)
    if system.heights:
        raise typer.BadParameter('GNSS heights are ellipsoidal; leave out the "+..."', param_hint="--from")
    below = catalog.heights(base, chosen, system.frame)
    target = f"{below.frame.name}+{below.name}"
    return Transformer(source, target, model=model, grids=chosen, catalog=catalog), below
