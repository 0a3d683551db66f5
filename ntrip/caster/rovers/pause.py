"""The pause behind the reply: some clients read the reply as text, and fail on a frame right behind it."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

PAUSE_S = 0.1
_STEP_S = 0.01
_AT_ONCE = 500


class Pauses:
    """One timer for all."""

    def __init__(self) -> None:
        self._paused: deque[tuple[float, Callable[[], None]]] = deque()
        self._timer: asyncio.TimerHandle | None = None

    def add(self, resume: Callable[[], None]) -> None:
        self._paused.append((time.monotonic() + PAUSE_S, resume))
        if not self._timer:
            self._timer = asyncio.get_running_loop().call_later(PAUSE_S, self._resume_due)

    def end_all(self) -> None:
        while self._paused:
            self._paused.popleft()[1]()

    def _resume_due(self) -> None:
        paused, now_s = self._paused, time.monotonic()
        try:
            for _ in range(_AT_ONCE):
                if not paused or paused[0][0] > now_s:
                    break
                paused.popleft()[1]()
        finally:
            self._timer = None
            if paused:
                wait_s = paused[0][0] - now_s
                wait_s = max(wait_s, _STEP_S) if wait_s > 0 else 0
                self._timer = asyncio.get_running_loop().call_later(wait_s, self._resume_due)
