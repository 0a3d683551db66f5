"""`epochcaster inspect`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from ntrip.cli.replay import RoverOption, parse_rover

_TIMEOUT_S = 10.0

Take = Callable[[float, bytes], None]


def inspect(
    stream: Annotated[str, typer.Argument(metavar="FILE|ntrip://[USER:PASSWORD@]HOST:PORT/MOUNTPOINT")],
    seconds: Annotated[float, typer.Option(min=0, help="How long to listen to a mountpoint.")] = 12,
    rover: RoverOption = None,
    ca_file: Annotated[Path | None, typer.Option(help="A certificate to trust for ntrips://.")] = None,
    sent: Annotated[bool, typer.Option("--sent", help="Of a rover's recording: what it was sent.")] = False,
    output: Annotated[
        Path | None, typer.Option(help="Also save the stream's bytes in this new file.")
    ] = None,
) -> None:
    """Say what a file or a live mountpoint holds: messages, rates, stations, frames and heights.

    The password may also be in EPOCHCASTER_PASSWORD.
    """
    from contextlib import nullcontext

    from ntrip.recordings.inspection import Inspection
    from transform.errors import TransformError
    from transform.grids.disk import replacing

    if output and output.is_file():
        raise TransformError(f"{output} exists; give a new file")
    is_live = "://" in stream
    inspection = Inspection(is_live)
    with replacing(output) if output else nullcontext() as file:

        def take(at_s: float, data: bytes) -> None:
            inspection.feed(at_s, data)
            if file:
                file.write(data)

        if is_live:
            _listen(stream, seconds, rover, ca_file, take)
        else:
            _read(Path(stream), sent, take)
    print(*inspection.report(), sep="\n")
    if not inspection.framer.frames:
        raise TransformError(
            "no RTCM 3 was found" + "; the mountpoint may need --rover" * (is_live and not rover)
        )


def _read(path: Path, sent: bool, take: Take) -> None:
    from ntrip.recordings.playback import files_of, play
    from ntrip.recordings.records import Kind
    from transform.errors import TransformError

    if ":" in str(path) and not path.exists():
        raise TransformError("there is no such file; for a mountpoint, begin the address with ntrip://")
    for at_s, kind, data in play(files_of(path), None):
        if kind is (Kind.SENT if sent else Kind.SOURCE):
            take(at_s, data)


def _listen(address: str, seconds: float, rover: str | None, ca_file: Path | None, take: Take) -> None:
    import asyncio
    import os
    import time
    from contextlib import suppress
    from dataclasses import replace

    from ntrip.protocol.client import Refused, StreamUrl
    from ntrip.sources.pull import FAILURES, SourceEnded, in_words
    from ntrip.sources.upstream import client_context, open_upstream
    from transform.errors import TransformError

    try:
        url = StreamUrl.parse(address)
    except ValueError as error:
        raise TransformError(f"the address {error}") from None
    if url.login and not url.login[1]:
        url = replace(url, login=(url.login[0], os.environ.get("EPOCHCASTER_PASSWORD", "")))
    gga, context = parse_rover(rover), client_context(url, ca_file)

    async def listen() -> None:
        upstream = await open_upstream(url, 2, context, max(_TIMEOUT_S, seconds + 1), gga)
        asyncio.get_running_loop().call_later(seconds, upstream.close, enough := SourceEnded())
        why = await upstream.listen(lambda data: take(time.monotonic(), data), gga)
        if why is not enough:
            print(f"The stream ended early: {in_words(why, _TIMEOUT_S)}")

    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(listen())
    except FAILURES as error:
        words = error.words if isinstance(error, Refused) else ""
        if url.login and url.login[1]:
            words = words.replace(url.login[1], "***")
        raise TransformError(f"{url}: {in_words(error, _TIMEOUT_S)}{words and f': {words}'}") from None
