"""`epochcaster model fit`"""

import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ntrip.cli.model.options import AREA, check_output, figures, parse_area, progress_bars

if TYPE_CHECKING:
    from transform.fitting.velocities.stations import Stations

Option = typer.Option


def fit(
    file: Annotated[
        Path, typer.Argument(help="Station velocities: CSV, SINEX, SSC, GAMIT .vel or MIDAS.", metavar="FILE")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The GeoTIFF to write.")],
    frame: Annotated[
        str | None,
        Option(help='Their frame, unless the file names it; "local" if they refer to a point of your own.'),
    ] = None,
    to_frame: Annotated[str | None, Option(help="Change the velocities to this frame first.")] = None,
    fix: Annotated[
        str | None, Option(metavar="STATION|LAT,LON", help="Datum: this place stands still.")
    ] = None,
    no_net_translation: Annotated[
        str | None, Option(metavar="STATION,...", help="Datum: these stations stand still on average.")
    ] = None,
    method: Annotated[
        str, Option(help="collocation, triangles, inverse-distance, shepard or modified-shepard.")
    ] = "collocation",
    exclude: Annotated[
        list[Path] | None, Option(help="GeoJSON polygons whose stations are left out. May be repeated.")
    ] = None,
    within: Annotated[str | None, Option(metavar=AREA, help="Use only the stations in this area.")] = None,
    merge_within: Annotated[
        float, Option(min=0, metavar="METRES", help="Stations this close form one site.")
    ] = 100.0,
    outlier_limit: Annotated[
        float, Option(min=0, max=30, metavar="SIGMAS", help="Leave out sites this far off; 0 keeps all.")
    ] = 3.5,
    area: Annotated[
        str | None, Option(metavar=AREA, help="The grid's edges. Default: around the stations.")
    ] = None,
    step: Annotated[
        float | None, Option(min=0.0001, max=10, metavar="DEGREES", help="Between the grid's nodes.")
    ] = None,
    name: Annotated[str | None, Option(help="The model's name. Default: that of the output.")] = None,
    version: Annotated[str, Option(help="The model's version.")] = "1",
    credit: Annotated[str, Option(help="Whose data these are.")] = "",
    final: Annotated[bool, Option("--final", help="Do not call the model provisional.")] = False,
) -> None:
    """Fit a velocity grid, with its uncertainty, to station velocities."""
    from transform.files.polygons import read_polygons
    from transform.fitting.methods import METHODS
    from transform.fitting.velocities.fit import FitSettings, file_sha256, fit_velocities
    from transform.fitting.velocities.station_files import read_stations
    from transform.fitting.velocities.summary import describe_fit
    from transform.grids.geotiff import read_grid

    exclude = exclude or []
    check_output(output, (".tif", ".tiff"), [file, *exclude])
    if method not in METHODS:
        raise typer.BadParameter(f"use {', '.join(METHODS)}", param_hint="--method")
    if fix is not None and no_net_translation is not None:
        raise typer.BadParameter("a model has one datum; give --fix or --no-net-translation, not both")
    if not math.isfinite(merge_within + outlier_limit + (step or 0)):
        raise typer.BadParameter("--merge-within, --outlier-limit and --step take finite numbers")
    bounds = parse_area(area)
    stations = read_stations(file)
    frame = frame or stations.frame
    if frame is None:
        raise typer.BadParameter(f'{file} names no frame; give it, or "local"', param_hint="--frame")

    notes = list(stations.notes)
    excluded: list[tuple[float, float]] = []
    for polygon in (polygon for path in exclude for polygon in read_polygons(path)):
        inside = stations.only(polygon.contains(stations.lat_deg, stations.lon_deg))
        excluded += zip(inside.lat_deg.tolist(), inside.lon_deg.tolist(), strict=True)
        if len(inside.names):
            notes.append(f"Excluded in {polygon.name}: {', '.join(inside.names)}")
    if exclude and not excluded:
        notes.append("No station lies in an exclusion polygon. Are their corners longitude first?")
    settings = FitSettings(
        frame=frame,
        to_frame=to_frame,
        method=method,
        merge_within_m=merge_within,
        outlier_sigmas=outlier_limit,
        datum=_datum(stations, fix, no_net_translation),
        excluded=excluded,
        within=parse_area(within, "--within"),
    )
    with progress_bars() as progress:
        result = fit_velocities(stations, settings, bounds, step, progress)

    name = name or output.stem
    options = [
        ("--frame", frame),
        ("--to-frame", to_frame),
        ("--fix", fix),
        ("--no-net-translation", no_net_translation),
        ("--method", method),
        *(("--exclude", path.name) for path in exclude),
        ("--within", within),
        ("--merge-within", merge_within),
        ("--outlier-limit", outlier_limit),
        ("--area", area),
        ("--step", step),
        ("--version", version),
        ("--credit", credit or None),
        ("--name", name if name != output.stem else None),
        ("--output", output.name),
    ]
    words = [str(word) for option in options if option[1] is not None for word in option]
    metadata = {
        "name": name,
        "version": version,
        "provisional": str(not final).lower(),
        "credit": credit,
        # Without folders: they are nobody else's business, and would change the hash.
        "command": shlex.join(["epochcaster", "model", "fit", file.name, *words, *["--final"] * final]),
        "input_sha256": file_sha256(file),
    }
    result.write(output, metadata)
    print("\n".join([*notes, *describe_fit(result, read_grid(output))]))


def _datum(stations: "Stations", fix: str | None, names: str | None) -> list[tuple[float, float]]:
    if names is not None:
        return list(dict.fromkeys(stations.place_of(name) for name in names.split(",")))
    if fix is None:
        return []
    match figures(fix):
        case [lat_deg, lon_deg]:
            return [(lat_deg, lon_deg)]
    return [stations.place_of(fix)]
