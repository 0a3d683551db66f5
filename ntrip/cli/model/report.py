"""`epochcaster model report`"""

from pathlib import Path
from typing import Annotated

import typer

from ntrip.cli.model.options import AREA, check_output, parse_area


def report(
    model: Annotated[str, typer.Argument(metavar="MODEL", help='A velocity grid, or "swiss" (provisional).')],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML page to write.")],
    stations: Annotated[
        Path | None, typer.Option(help="Station velocities to judge it by, as for model fit.")
    ] = None,
    frame: Annotated[
        str | None, typer.Option(help="The frame of the stations, unless the model was fitted to this file.")
    ] = None,
    area: Annotated[str | None, typer.Option(metavar=AREA, help="Show and count this area only.")] = None,
) -> None:
    """Write an HTML page with maps of a model, its uncertainty, its residuals and leave-one-out errors."""
    from transform.catalog import Catalog
    from transform.errors import TransformError
    from transform.fitting.velocities.fit import file_sha256, settings_of
    from transform.fitting.velocities.report import report_html
    from transform.fitting.velocities.station_files import read_stations
    from transform.grids.disk import write_atomically
    from transform.grids.geotiff import read_grid
    from transform.kinematics.velocities import VelocityGrid

    path, bounds = Path(model), parse_area(area)
    check_output(output, (".html", ".htm"), [path, stations])
    if path.suffix.lower() == ".json":
        raise TransformError(
            f"{path}: a report takes a velocity grid; for a deformation model, use model diff"
        )
    if path.suffix:
        grid = read_grid(path)
    else:
        built_in = Catalog().model(model)
        assert isinstance(built_in, VelocityGrid)
        grid = built_in.grid
    measured, settings, fitted = None, None, False
    if stations:
        measured = read_stations(stations)
        fitted = file_sha256(stations) == grid.metadata.get("input_sha256")
        if frame is None and not fitted:
            frame = measured.frame
            if frame is None:
                raise TransformError(f"{stations}: the model was not fitted to this file; give its --frame")
        for note in measured.notes:
            print(note)
        settings = settings_of(grid, frame)
    write_atomically(output, report_html(grid, bounds, measured, settings, fitted).encode())
    print(f"Wrote {output}")
