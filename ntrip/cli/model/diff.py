"""`epochcaster model diff`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ntrip.cli.model.options import AREA, check_output, parse_area

if TYPE_CHECKING:
    from transform.fitting.velocities.difference import Difference
    from transform.kinematics.velocities import KinematicModel

_LIMITS_MM = (1, 3, 10, 30)


def diff(
    old: Annotated[
        str, typer.Argument(metavar="OLD", help='The model in use: a file, or "swiss" (provisional).')
    ],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The model that would replace it.")],
    from_epoch: Annotated[
        str | None, typer.Option(metavar="EPOCH", help="When the points are measured. Default: today.")
    ] = None,
    to_epoch: Annotated[
        str, typer.Option(metavar="EPOCH", help="The reference epoch of the official coordinates.")
    ] = "1993.0",
    area: Annotated[str | None, typer.Option(metavar=AREA, help="Look at this area only.")] = None,
    frame: Annotated[str | None, typer.Option(help="The frame of a model whose file names none.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write a map (.png) or a table (.csv).")
    ] = None,
) -> None:
    """How far official heights and positions would move, and where, if NEW replaced OLD."""
    from transform.epochs import decimal_year, format_epoch, parse_epoch
    from transform.fitting.maps import field_map
    from transform.fitting.velocities.difference import compare_models
    from transform.grids.disk import write_atomically

    if output:
        check_output(output, (".png", ".csv"), [Path(old), Path(new)])
    start = parse_epoch(from_epoch) if from_epoch else decimal_year(datetime.now(UTC).date())
    end = parse_epoch(to_epoch)
    before, after = _open(old, frame), _open(new, frame)
    difference = compare_models(before, after, start, end, parse_area(area))
    heading = [
        f"Old: {before.label}",
        f"New: {after.label}",
        f"Points measured at {format_epoch(start)} and given in {before.frame.name} at {format_epoch(end)}; "
        "new minus old",
    ]
    if output and output.suffix.lower() == ".png":
        title = f"Heights at {format_epoch(end)}, measured at {format_epoch(start)}\n"
        title += f"{after.label} minus {before.label}"
        nodes = difference.lat_deg, difference.lon_deg
        write_atomically(output, field_map(title, "mm", nodes, difference.shifts_mm[2]))
    elif output:
        write_atomically(output, _table(difference, heading).encode())
    print("\n".join([*heading, "", *_figures(difference)]))


def _open(name: str, frame: str | None) -> "KinematicModel":
    from transform.catalog import Catalog
    from transform.errors import TransformError
    from transform.grids.geotiff import read_grid
    from transform.kinematics.deformation import load_deformation_model
    from transform.kinematics.velocities import VelocityGrid

    catalog, path = Catalog(), Path(name)
    if not path.suffix:
        return catalog.model(name)
    grid = None if path.suffix.lower() == ".json" else read_grid(path)
    frame = grid.metadata.get("frame", frame) if grid else frame
    if frame is None:
        raise TransformError(f"{path}: does not say which frame it is in; add --frame")
    if grid:
        return VelocityGrid(grid, catalog.frame(frame))
    return load_deformation_model(path, path.stem, catalog.frame(frame))


def _figures(difference: "Difference") -> list[str]:
    import numpy as np

    from transform.fitting.sites import rms
    from transform.geodesy.coordinates import Geodetic
    from transform.geodesy.ellipsoid import to_ecef
    from transform.swiss.projection import SURROUNDINGS, to_lv95

    known = np.isfinite(difference.shifts_mm[2])
    lat_deg, lon_deg = difference.lat_deg[known], difference.lon_deg[known]
    east, north, up = difference.shifts_mm[:, known]
    sideways = np.hypot(east, north)

    def place(index: np.intp) -> str:
        lat, lon = lat_deg[index], lon_deg[index]
        text = f"at latitude {lat:.3f}, longitude {lon:.3f}"
        if SURROUNDINGS.contains(lat, lon):
            east_m, north_m, _ = to_lv95(to_ecef(Geodetic(lat, lon, np.zeros(()))))
            text += f" (LV95 {np.round(east_m, -2):.0f}, {np.round(north_m, -2):.0f})"
        return text

    shares = ", ".join(f"{limit} mm: {np.mean(abs(up) > limit):.1%}" for limit in _LIMITS_MM)
    lines = [
        f"Heights    mean    {up.mean():+z7.1f} mm",
        f"           rms     {rms(up):7.1f} mm",
        f"           highest {up.max():+z7.1f} mm {place(up.argmax())}",
        f"           lowest  {up.min():+z7.1f} mm {place(up.argmin())}",
        f"           area that moves by more than {shares}",
        f"Positions  rms     {rms(sideways):7.1f} mm",
        f"           largest {sideways.max():7.1f} mm {place(sideways.argmax())}",
    ]
    if difference.lost_share:
        lines += ["", f"Warning: the new model lacks {difference.lost_share:.1%} of the old one's area."]
    return lines


def _table(difference: "Difference", heading: list[str]) -> str:
    import numpy as np

    known = np.isfinite(difference.shifts_mm[2])
    rows = zip(
        difference.lat_deg[known], difference.lon_deg[known], *difference.shifts_mm[:, known], strict=True
    )
    lines = [*(f"# {line}" for line in heading), "lat,lon,east_mm,north_mm,up_mm"]
    lines += ["{:.5f},{:.5f},{:z.2f},{:z.2f},{:z.2f}".format(*row) for row in rows]
    return "\n".join(lines) + "\n"
