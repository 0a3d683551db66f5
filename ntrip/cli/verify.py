"""`epochcaster verify`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ntrip.cli.replay import DateOption, recorded_day, recorded_source, source_lookup

if TYPE_CHECKING:
    from ntrip.monitor.results import Verdict
    from ntrip.settings.monitors import StationSettings


def verify(
    config: Annotated[Path, typer.Argument(help="The TOML configuration.")],
    mountpoint: Annotated[str, typer.Option(help="The mountpoint to check.")],
    input: Annotated[Path, typer.Option(help="The base: RTCM 3, an .ecrec recording, or a folder of those.")],
    rover_input: Annotated[Path, typer.Option(help="The same of a station whose coordinate is known.")],
    system: Annotated[str, typer.Option(help="The system of --known, as in `transform`.")],
    known: Annotated[str, typer.Option(metavar="A,B,C", help="The station's official coordinate.")],
    epoch: Annotated[
        float | None, typer.Option(help="The epoch of --known, if its system needs one.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="Carries --known to the mountpoint's epoch.")] = None,
    date: DateOption = None,
    source: Annotated[
        str | None, typer.Option(help="Which of the mountpoint's sources was recorded.")
    ] = None,
    ephemerides: Annotated[Path | None, typer.Option(help="A third recording, if neither has them.")] = None,
    antenna_height_m: Annotated[
        float | None, typer.Option(help="Of the station's antenna reference point above --known.")
    ] = None,
    antenna_offset_mm: Annotated[
        str | None, typer.Option(metavar="[E,N,]UP", help="What the two antennas add to the result.")
    ] = None,
    antex: Annotated[Path | None, typer.Option(help="Antenna calibrations, as an .atx file.")] = None,
    antenna: Annotated[str | None, typer.Option(help="The station's, in place of its 1008 or 1033.")] = None,
    base_antenna: Annotated[str | None, typer.Option(help="The base's, likewise.")] = None,
    horizontal_limit_mm: Annotated[float | None, typer.Option(help="By default 10.")] = None,
    vertical_limit_mm: Annotated[float | None, typer.Option(help="By default 20.")] = None,
    min_fix_rate: Annotated[float | None, typer.Option(help="By default 0.5.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Solve a known station with RTKLIB on what a mountpoint sends. The exit status is 1 unless it fits."""
    from ntrip.monitor.engine.messages import require_rtklib

    require_rtklib()
    from ntrip.monitor import offline
    from ntrip.monitor.known import Known
    from ntrip.monitor.results import State
    from ntrip.recordings.playback import files_of, play
    from ntrip.settings.file import load_settings
    from transform.catalog import Catalog

    station = _station(
        mountpoint=mountpoint,
        system=system,
        known=_numbers(known, "--known", (3,)),
        epoch=epoch,
        model=model,
        antenna_height_m=antenna_height_m,
        antenna_offset_mm=antenna_offset_mm and _numbers(antenna_offset_mm, "--antenna-offset-mm", (1, 3)),
        antex=antex and antex.absolute(),
        antenna=antenna,
        base_antenna=base_antenna,
        horizontal_limit_mm=horizontal_limit_mm,
        vertical_limit_mm=vertical_limit_mm,
        min_fix_rate=min_fix_rate,
    )
    settings = load_settings(config)
    catalog = Catalog(settings)
    lookup = source_lookup(config, settings, mountpoint, catalog)
    inputs = [files_of(path) for path in (input, rover_input, ephemerides) if path]
    source = source or recorded_source(settings, mountpoint, inputs[0][0])
    source_settings, correction = lookup(source)
    days = [recorded_day(files, date, source_settings.date, is_needed=True) for files in inputs]
    base, rover, *orbits = map(play, inputs, days)
    recordings = offline.Recordings(base, rover, orbits[0] if orbits else ())
    print(f"mountpoint {mountpoint}: {correction.summary()}", file=sys.stderr)
    verdict = offline.verify(Known(station, correction, catalog, "--"), recordings, lookup, source, catalog)
    _report(verdict, as_json)
    raise typer.Exit(int(verdict.state is not State.OK))


def _numbers(text: str, option: str, counts: tuple[int, ...]) -> list[float] | float:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        wanted = " or ".join(map(str, counts))
        raise typer.BadParameter(f"give {wanted} numbers, with commas between them", param_hint=option)
    return numbers if len(numbers) > 1 else numbers[0]


def _station(**options: Any) -> "StationSettings":
    from pydantic import ValidationError

    from ntrip.settings.monitors import StationSettings

    try:
        return StationSettings.model_validate({key: one for key, one in options.items() if one is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{fault['loc'][0]}".replace("_", "-")
        raise typer.BadParameter(fault["msg"], param_hint=option) from None


def _report(verdict: "Verdict", as_json: bool) -> None:
    import json

    state, text, summary, suspects, warnings = verdict
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps(verdict.as_data()))
        return
    print(f"{summary.fixed} of {summary.epochs} epochs are fixed")
    print(f"{state}: {text}")
    for suspect in suspects:
        print(f"this fits {suspect}")
