"""`epochcaster demo`."""

import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from ntrip.cli.replay import DateOption


def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="End after this long.")] = None,
    input: Annotated[
        Path | None, typer.Option(help="Your own recording, in place of the simulated base.")
    ] = None,
    date: DateOption = None,
    frame: Annotated[str, typer.Option(help="The frame of the recording's station.")] = "CHTRS95",
    epoch: Annotated[float | None, typer.Option(help="Its epoch, if not that of observation.")] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 2101, or any free one.")
    ] = None,
    web_port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default 8080, or any.")] = None,
) -> None:
    """Run a caster with a simulated base and rovers, and show what each mountpoint changes."""
    from ntrip.demo.setup import check_has_station
    from ntrip.demo.show import show
    from ntrip.recordings.playback import carries_date, files_of
    from ntrip.service import running
    from ntrip.service.logs import start_logging

    if not input and (date or epoch or frame != "CHTRS95"):
        raise typer.BadParameter("--date, --frame and --epoch describe a recording", param_hint="--input")
    recording = None
    if input:
        check_has_station(input)
        day = date or (None if carries_date(files_of(input)) else datetime.datetime.now(datetime.UTC))
        recording = {"type": "replay", "path": input, "loop": True, "date": day and day.date()}
        recording |= {"frame": frame, "epoch": epoch or "observation"}
    with start_logging("plain", "warning"), TemporaryDirectory() as folder:
        running.run(show(recording, port, web_port, seconds, Path(folder)))
