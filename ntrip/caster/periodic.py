"""Background work that must go on for as long as the caster runs."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

log = logging.getLogger(__name__)

_AFTER_A_FAULT_S = 1.0


async def repeat(job: Callable[[], Awaitable[None]], pause_s: float) -> None:
    while True:
        try:
            await job()
        except Exception:
            log.exception("a background task failed, and starts again")
            await asyncio.sleep(_AFTER_A_FAULT_S)
        await asyncio.sleep(pause_s)
