"""Background work that must go on for as long as the caster runs."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from ntrip.correction.geodesy_queue import GeodesyQueue

log = logging.getLogger(__name__)

_AFTER_A_FAULT_S = 1.0
_GATHER_S = 0.1
_ROUNDS_AT_ONCE = 5
_TURN_S = 0.01, 0.15


async def repeat(job: Callable[[], Awaitable[None]], pause_s: float) -> None:
    while True:
        try:
            await job()
        except Exception:
            log.exception("a background task failed, and starts again")
            await asyncio.sleep(_AFTER_A_FAULT_S)
        await asyncio.sleep(pause_s)


async def work_off(queue: GeodesyQueue) -> None:
    """A round every `_GATHER_S`. After a quiet spell a few come at once, so an idle caster delays nothing."""
    has_work, due_s = asyncio.Event(), 0.0
    queue.wake = has_work.set
    while True:
        has_work.clear()
        if not queue.has_work:
            await has_work.wait()
        due_s = max(due_s, time.monotonic() - _ROUNDS_AT_ONCE * _GATHER_S) + _GATHER_S
        await asyncio.sleep(due_s - time.monotonic())
        await _round(queue)


async def _round(queue: GeodesyQueue) -> None:
    until_s = time.monotonic() + _TURN_S[0]
    for batch in queue.round():
        batch()
        if (paused_s := time.monotonic()) > until_s:
            await asyncio.sleep(0)
            # It gets as long as the sockets took, so that neither side starves the other.
            now_s = time.monotonic()
            until_s = now_s + min(max(now_s - paused_s, _TURN_S[0]), _TURN_S[1])
