"""`epochcaster model quasigeoid`"""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ntrip.cli.model.options import AREA, check_output, figures, parse_area, progress_bars


def quasigeoid(
    anomalies: Annotated[Path, Option(help="Free-air anomalies in mGal: a grid, or scattered points.")],
    elevation: Annotated[Path, Option(help="A grid of the terrain's heights in metres.")],
    global_model: Annotated[Path, Option(help="A global gravity field model from ICGEM (.gfc).")],
    frame: Annotated[str, Option(help="The frame of the ellipsoidal heights that it will be used with.")],
    area: Annotated[
        str, Option(metavar=AREA, help="The grid's edges. The data should reach 100 km farther.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The GeoTIFF to write.")],
    terrain_correction: Annotated[
        Path | None, Option(help="A grid in mGal. Default: computed from the elevations.")
    ] = None,
    gravity: Annotated[
        Path | None, Option(help="A GeoTIFF to write surface gravity to, for model adjust.")
    ] = None,
    deflections: Annotated[
        Path | None, Option(help="A GeoTIFF to write deflections of the vertical to.")
    ] = None,
    points: Annotated[
        Path | None, Option(help="A table of positions and heights to give all three at.")
    ] = None,
    points_output: Annotated[Path | None, Option(help="The CSV to write for --points.")] = None,
    step: Annotated[
        float | None, Option(metavar="DEGREES", help="Work in cells at least this wide. Default: the data's.")
    ] = None,
    degree: Annotated[int, Option(min=2, max=720, help="Use the global model up to this degree.")] = 360,
    taper: Annotated[
        str | None,
        Option(metavar="FROM,TO", help="Over these degrees the anomalies take over. Default: 100,200."),
    ] = None,
    potential: Annotated[
        float | None, Option(metavar="M2/S2", help="W0, of the heights' zero level. Default: the IHRS's.")
    ] = None,
    name: Annotated[str | None, Option(help="The quasigeoid's name. Default: that of the output.")] = None,
    version: Annotated[str, Option(help="Its version.")] = "1",
    credit: Annotated[str, Option(help="Whose data these are.")] = "",
    final: Annotated[bool, Option("--final", help="Do not call it provisional.")] = False,
) -> None:
    """Compute a quasigeoid from gravity anomalies, the terrain and a global model."""
    from transform.fitting.columns import write_columns
    from transform.fitting.quasigeoid import files, solution
    from transform.fitting.quasigeoid.global_model import read_global_model
    from transform.fitting.quasigeoid.products import Products, read_points
    from transform.fitting.velocities.fit import file_sha256
    from transform.geodesy.frames import find_frame

    inputs = [path for path in (anomalies, elevation, terrain_correction, global_model) if path]
    grids = [path for path in (output, gravity, deflections) if path]
    for path in grids:
        check_output(path, (".tif", ".tiff"), inputs)
    if len({path.resolve() for path in grids}) < len(grids):
        raise typer.BadParameter("--output, --gravity and --deflections each need a file of their own")
    if bool(points) != bool(points_output):
        raise typer.BadParameter("give --points and --points-output together")
    if points_output:
        check_output(points_output, (".csv",), [*inputs, points])
    if step is not None and not 0.001 <= step <= 0.25:
        raise typer.BadParameter("give 0.001 to 0.25 degrees", param_hint="--step")
    potential = solution.IHRS_POTENTIAL_M2_S2 if potential is None else potential
    if not abs(potential - solution.IHRS_POTENTIAL_M2_S2) < 100:
        raise typer.BadParameter(
            "give the whole value in m²/s², such as 62636853.4", param_hint="--potential"
        )
    bounds, degrees, target = parse_area(area), _taper(taper), find_frame(frame)
    assert bounds is not None
    if max(-bounds.south, bounds.north) > 85 or bounds.east - bounds.west > 60:
        raise typer.BadParameter("keep within 85 degrees of latitude, and 60 wide", param_hint="--area")

    wanted = read_points(points) if points else None
    sources = solution.Sources(
        files.read_values(anomalies, files.ANOMALY, bounds),
        files.read_cells(elevation, files.ELEVATION, bounds),
        files.read_cells(terrain_correction, files.TERRAIN_CORRECTION, bounds)
        if terrain_correction
        else None,
        read_global_model(global_model, degree),
    )
    with progress_bars() as progress:
        solved = solution.compute_quasigeoid(
            sources,
            bounds,
            target,
            step_deg=step,
            taper=degrees,
            potential_m2_s2=potential,
            progress=progress,
        )
    products = Products.of(solved)
    if wanted and points_output:
        write_columns(points_output, products.at_points(wanted))

    name, model, nodes = name or output.stem, sources.model, products.quasigeoid
    metadata = {
        "name": name,
        "version": version,
        "provisional": str(not final).lower(),
        "frame": target.name,
        "credit": credit,
        "global_model": f"{model.name} to degree {model.degree}",
        "taper": "{},{}".format(*solved.taper),
        "potential_m2_s2": str(potential),
        "inputs": json.dumps([[path.name, file_sha256(path)] for path in inputs]),
    }
    products.write(output, gravity, deflections, {key: text for key, text in metadata.items() if text})
    tides = "in zero tide" if model.tide_system else "taken as zero tide (if tide-free: up to 6 cm off)"
    values_m = solved.height_anomaly.values
    print(
        f"{output}: {name} {version}{'' if final else ', provisional'}, SHA-256 {file_sha256(output)}",
        f"Grid: {nodes.shape[1]} by {nodes.shape[0]} nodes, {nodes.step_lon_deg:.3g} by"
        f" {nodes.step_lat_deg:.3g} degrees apart; {nodes.bounds}",
        f"Height anomalies: {values_m.min():.2f} to {values_m.max():.2f} m in {target.name}",
        f"Zero level: W0 = {potential} m2/s2",
        f"Global model: {metadata['global_model']}, {tides}",
        f"Terrain correction: {'as given' if terrain_correction else 'computed from the elevations'}",
        *solved.notes,
        'A national height system lies up to 2 m from this surface; tie it to yours with "model surface".',
        sep="\n",
    )


def _taper(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match figures(text):
        case [first, last] if 1 <= int(first) < int(last):
            return int(first), int(last)
    raise typer.BadParameter("write two degrees, the lower first, such as 100,200", param_hint="--taper")
