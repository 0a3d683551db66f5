"""Going round the rovers to find those that have stopped reading."""

import asyncio
import logging
import math
import sys
import time

from ntrip.caster.rovers.rover import Rover
from ntrip.caster.rovers.sessions import Sessions
from ntrip.sources.sockets import unacknowledged

_SLICE = 500
_LEAST_OF_A_ROUND = 0.8
_TLS_OVERHEAD_BYTES = 64


async def sweep(sessions: Sessions) -> None:
    """One round. It takes half of `lag_s`, since it takes two visits to see a stall."""
    round_s = sessions.settings.limits.lag_s / 2
    ids = list(sessions.rovers)  # a list of the rovers would keep ended sessions in memory for the round
    slices = max(1, math.ceil(len(ids) / _SLICE))
    for first in range(0, slices * _SLICE, _SLICE):
        _drop_stalled([*map(sessions.rovers.get, ids[first : first + _SLICE])], round_s)
        await asyncio.sleep(round_s / slices)


def _drop_stalled(rovers: list[Rover | None], round_s: float) -> None:
    now_s = time.monotonic()
    for rover in rovers:
        if rover and _is_stalled(rover, now_s, round_s):
            rover.close(f"it has not taken its data for {round_s:g} s or more", logging.WARNING)
            rover.connection.reset()


def _is_stalled(rover: Rover, now_s: float, round_s: float) -> bool:
    """Whether something that was waiting at the last visit is waiting still."""
    sent_before, visited_s = rover.swept or (None, -math.inf)
    if now_s - visited_s < _LEAST_OF_A_ROUND * round_s:
        return False  # so many have left that its turn has come early, and its link may just be slow
    waiting = unacknowledged(rover.connection.descriptor)
    if waiting or sys.platform != "linux":
        waiting += rover.connection.transport.get_write_buffer_size()
    rover.swept = (rover.bytes_sent, now_s) if waiting else None
    return sent_before is not None and waiting > rover.bytes_sent - sent_before + _TLS_OVERHEAD_BYTES
