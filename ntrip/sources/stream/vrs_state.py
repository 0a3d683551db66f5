"""How a `vrs` source is doing, judged by all its sessions; and sparing a network that fails."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from ntrip.protocol.client import StreamUrl
from ntrip.protocol.table_reader import Changes

SILENT_S = 5.0
_SHOWN_S = 5.0
_SHORT_S = 1.0
"""A session that ends this soon counts as a failed attempt."""
_TOLERATED = 3
_FIRST_PAUSE_S, _LAST_PAUSE_S, _LAST_LOGIN_PAUSE_S = 0.5, 5.0, 30.0
_FORGOTTEN_S = 60.0
_TABLE_HOLDS_S = 60.0
_WAIT_S, _LOOK_S = 2.0, 0.5


class VrsState:
    def __init__(self) -> None:
        self.sessions = 0
        self.expecting = 0
        """Sessions that have sent a position, so that data is due."""
        self.overdue: dict[object, str] = {}
        """Sessions that have waited long for their first data, and what they were told."""
        self.reason = ""
        """Of the last failure."""
        self._is_failing = False
        self._failed_s = self._started_s = self._expected_s = self._idle_s = -math.inf
        self._drops = 0
        self._attempts = 0
        """That have failed in a row."""
        self._drops_early = False
        self._next_try_s, self._pause_s, self._last_pause_s = 0.0, _FIRST_PAUSE_S, _LAST_PAUSE_S
        self._asked: tuple[StreamUrl, float, asyncio.Future[Changes]] | None = None

    def changes(self, url: StreamUrl, ask: Callable[[], Awaitable[Changes]]) -> Awaitable[Changes]:
        """All sessions of a minute share one look at the upstream's table."""
        asked, now_s = self._asked, time.monotonic()
        if not (asked and asked[0] == url and now_s - asked[1] < _TABLE_HOLDS_S):
            asked = self._asked = url, now_s, asyncio.ensure_future(ask())
        return asyncio.shield(asked[2])

    def problem(self, heard_s: float | None) -> str | None:
        now_s, calm_s = time.monotonic(), self._failed_s + _SHOWN_S
        if now_s > calm_s and (self._started_s > self._failed_s or (heard_s or -math.inf) > calm_s):
            self._is_failing = False
        if self._is_failing:
            return self.reason
        if self.overdue and 2 * len(self.overdue) >= self.expecting:
            first = next(iter(self.overdue.values()))
            return f"{len(self.overdue)} of {self.expecting} sessions get no data: {first}"
        if self.expecting and now_s - max(self._expected_s, heard_s or -math.inf) > SILENT_S:
            return "the upstream network is silent"
        return None

    async def may_try(self) -> bool:
        """While attempts fail, one rover tries now and then. The others wait a moment for its success."""
        until_s = time.monotonic() + _WAIT_S
        while self._attempts >= _TOLERATED:
            if (now_s := time.monotonic()) >= self._next_try_s:
                self._pause_s = min(2 * self._pause_s, self._last_pause_s)
                self._next_try_s = now_s + self._pause_s
                break
            if now_s >= until_s:
                return False
            await asyncio.sleep(_LOOK_S)
        return True

    def allow_attempts(self) -> None:
        self._attempts, self._drops_early = 0, False

    def refused(self, reason: str, status: int | None) -> None:
        # While it serves others, a network may be refusing one rover's position.
        if not (self.sessions and status in (400, 404)):
            self._count_attempt(drops_early=False)
        self._last_pause_s = _LAST_LOGIN_PAUSE_S if status in (401, 403, 429) else _LAST_PAUSE_S
        self.reason, self._is_failing, self._failed_s = reason, True, time.monotonic()

    def opened(self) -> None:
        self.sessions += 1
        if not self._drops_early:
            self._attempts = 0

    def expect(self) -> None:
        # Rovers that lose patience and come again must not keep a silence from being noticed.
        now_s = time.monotonic()
        if not self.expecting and (now_s - self._idle_s > 2 * SILENT_S or self._started_s > self._expected_s):
            self._expected_s = now_s
        self.expecting += 1

    def started(self) -> None:
        """A session has observations, and has lasted."""
        self._started_s = time.monotonic()
        self.allow_attempts()

    def closed(self, was_expecting: bool) -> None:
        self.sessions -= 1
        if was_expecting:
            self.expecting, self._idle_s = self.expecting - 1, time.monotonic()

    def dropped(self, reason: str, lasted_s: float) -> None:
        """One session may be dropped for its rover's sake, so it takes half of them for an alarm."""
        now_s = time.monotonic()
        self._drops = 1 + (self._drops if now_s - self._failed_s < _SHOWN_S else 0)
        self.reason, self._failed_s = reason, now_s
        if self._drops >= self.sessions:
            self._is_failing = True
            if lasted_s < _SHORT_S:
                self._count_attempt(drops_early=True)

    def _count_attempt(self, drops_early: bool) -> None:
        now_s = time.monotonic()
        self._attempts = 1 + (self._attempts if now_s - self._failed_s < _FORGOTTEN_S else 0)
        self._drops_early = drops_early
        if self._attempts == _TOLERATED:
            self._next_try_s, self._pause_s = now_s + _FIRST_PAUSE_S, _FIRST_PAUSE_S
