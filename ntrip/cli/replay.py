"""`epochcaster replay`."""

import datetime
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ntrip.caster.offline import Lookup
    from ntrip.protocol.gga import Gga
    from ntrip.settings.file import Settings
    from transform.catalog import Catalog


def _plausible(day: datetime.datetime | None) -> datetime.datetime | None:
    if day and not 1980 <= day.year < 2150:
        raise typer.BadParameter("give a day between 1980 and 2149")
    return day


ROVER_HELP = "The rover's latitude and longitude in degrees and its ellipsoidal height in metres."
DATE_HELP = "The UTC day on which the recording begins. An .ecrec file knows it."
RoverOption = Annotated[str | None, typer.Option(metavar="LAT,LON,H", help=ROVER_HELP)]
DateOption = Annotated[
    datetime.datetime | None,
    typer.Option(formats=["%Y-%m-%d"], callback=_plausible, metavar="YYYY-MM-DD", help=DATE_HELP),
]


def replay(
    config: Annotated[Path, typer.Argument(help="The TOML configuration.")],
    mountpoint: Annotated[str, typer.Option(help="The mountpoint to play the recording through.")],
    input: Annotated[
        Path, typer.Option(help="RTCM 3 or an .ecrec file, packed or not; or a folder of .ecrec.")
    ],
    output: Annotated[Path, typer.Option(help="Where to write what a rover would receive.")],
    date: DateOption = None,
    rover: RoverOption = None,
    source: Annotated[
        str | None, typer.Option(help="Which of the mountpoint's sources was recorded.")
    ] = None,
) -> None:
    """Play a recording through a mountpoint, offline, and write what a rover would receive."""
    import logging

    from ntrip.caster.offline import OfflineRover
    from ntrip.recordings.playback import files_of, play
    from ntrip.settings.file import load_settings
    from transform.catalog import Catalog
    from transform.errors import TransformError
    from transform.grids.disk import replacing

    logging.basicConfig(level=logging.INFO, format="%(message)s")
    settings, files, gga = load_settings(config), files_of(input), parse_rover(rover)
    lookup = source_lookup(config, settings, mountpoint, Catalog(settings))
    if output.exists() and any(output.samefile(file) for file in (*files, config)):
        raise TransformError(f"{output} is also an input; give another --output")
    own = settings.mountpoints[mountpoint]
    source = source or recorded_source(settings, mountpoint, files[0])
    source_settings, correction = lookup(source)
    day = recorded_day(files, date, source_settings.date, is_needed=own.transforms)
    print(f"mountpoint {mountpoint}: {correction.summary()}", file=sys.stderr)
    if correction.models:
        print(f"models: {correction.models}", file=sys.stderr)
    with replacing(output) as file:
        played = OfflineRover(file.write, lookup, source, gga)
        played.play(play(files, day))
        if own.heights and not played.gga and not played.dismissal:
            if own.height_method == "station":
                raise TransformError(
                    f"{own.heights} in the station coordinate depends on the rover; give --rover"
                )
            print(f"warning: without --rover there is no 1021 or 1023, so no {own.heights}", file=sys.stderr)
    framer = played.framer
    skipped = f"{framer.crc_errors} bad CRCs, {framer.skipped_bytes} bytes skipped"
    print(f"{framer.frames} frames read, {skipped}", file=sys.stderr)
    if played.dismissal:
        raise TransformError(f"the rover was disconnected, and {output} ends there: {played.dismissal}")


def source_lookup(config: Path, settings: "Settings", mountpoint: str, catalog: "Catalog") -> "Lookup":
    import time
    from functools import cache

    from ntrip.correction.correction import Correction, load_correction
    from ntrip.correction.shift import year_of
    from ntrip.correction.source_epoch import with_surveyed_m
    from ntrip.settings.file import blame
    from ntrip.settings.sources import SourceSettings
    from transform.errors import TransformError

    if mountpoint not in settings.mountpoints:
        raise TransformError(
            f'{config} has no mountpoint "{mountpoint}"; use {", ".join(settings.mountpoints)}'
        )
    own = settings.mountpoints[mountpoint]

    @cache
    def lookup(name: str) -> tuple[SourceSettings, Correction]:
        name = name.partition("/")[0]  # a network's base is SOURCE/BASE
        if name not in own.source:
            raise TransformError(
                f'mountpoint {mountpoint} has no source "{name}"; use {", ".join(own.source)}'
            )
        with blame(config):
            source = with_surveyed_m(settings, catalog, year_of(time.time())).sources[name]
            return source, load_correction(settings, mountpoint, name, catalog)

    return lookup


def parse_rover(text: str | None) -> "Gga | None":
    from ntrip.protocol.gga import make_gga

    if text is None:
        return None
    try:
        lat_deg, lon_deg, height_m = map(float, text.split(","))
        if abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and -1000 < height_m < 50_000:
            return make_gga(lat_deg, lon_deg, height_m)
    except ValueError:
        pass
    raise typer.BadParameter("give degrees and metres, such as 46.877,7.465,947", param_hint="--rover")


def recorded_source(settings: "Settings", mountpoint: str, first: Path) -> str:
    from ntrip.recordings import playback
    from transform.errors import TransformError

    about = playback.about([first])
    names = settings.mountpoints[mountpoint].source
    name = about["source"] if about.get("source") in names else names[0]
    if name != about.get("source") and len(names) > 1:
        raise TransformError(f"say with --source which source was recorded: {', '.join(names)}")
    for key in ("frame", "epoch"):
        recorded, configured = about.get(key), getattr(settings.sources[name], key)
        if recorded and configured and str(recorded).upper() != str(configured).upper():
            problem = f"{first} was recorded with {key} {recorded}, but source {name} has {configured}"
            raise TransformError(f"{problem}; correct that, or insist with --source {name}")
    return str(name)


def recorded_day(
    files: list[Path], given: datetime.datetime | None, configured: datetime.date | None, is_needed: bool
) -> datetime.date | None:
    """None where the recording's own holds."""
    from ntrip.recordings.playback import carries_date
    from transform.errors import TransformError

    if given or carries_date(files):
        return given.date() if given else None
    if is_needed and not configured:
        raise TransformError(
            "RTCM does not say on which day it was recorded; give --date, such as 2021-03-19"
        )
    return configured
