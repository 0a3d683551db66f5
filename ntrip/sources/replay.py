"""`replay`: a recorded file, played at the pace at which it was made."""

import asyncio
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ntrip.recordings.playback import play
from ntrip.recordings.records import Kind, Record
from ntrip.settings.sources import ReplaySettings
from ntrip.sources.stream.stream import Stream
from transform.errors import TransformError

_LONGEST_PAUSE_S = 60.0
_PAUSE_BETWEEN_LOOPS_S = 1.0


async def run_replay(settings: ReplaySettings, files: Sequence[Path], stream: Stream) -> None:
    stream.open(files[0].name)
    try:
        while True:
            await _play_once(play(files, settings.date), settings.speed, stream)
            if not settings.loop:
                break
            await asyncio.sleep(_PAUSE_BETWEEN_LOOPS_S / settings.speed)
    except (OSError, TransformError) as error:
        stream.close(str(error))
    else:
        stream.close("the recording has ended", expected=True)


async def _play_once(records: Iterator[Record], speed: float, stream: Stream) -> None:
    loop = asyncio.get_running_loop()
    due_s, last_s = loop.time(), None
    while batch := await asyncio.to_thread(list, islice(records, 100)):
        for at_s, kind, data in batch:
            due_s += min(max(0.0, at_s - (last_s or at_s)), _LONGEST_PAUSE_S) / speed
            last_s = at_s
            await asyncio.sleep(due_s - loop.time())
            stream.recorded_s = at_s
            if kind is Kind.SOURCE:
                stream.receive(data)
            elif kind is Kind.RESTART and data:
                raise TransformError(
                    "the recorded rover moves to another source here, whose frame may differ"
                )
            elif kind is Kind.RESTART:
                stream.restart()
