"""Logins that go on to a network (`pass_login`), which may ban our address for too many wrong ones.

A login that the network has accepted always passes. Any other is a trial: only a few are under way at a time,
more as they prove right, and none once too many were wrong.
"""

import asyncio
import hashlib
import secrets
import time
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from ntrip.accounts.gate import LoginRefused
from ntrip.accounts.throttle import WINDOW_S, network_of

WRONG_FOR_A_NAME, WRONG_FOR_AN_ADDRESS, WRONG_IN_ALL = 5, 20, 100
"""Different wrong logins in `WINDOW_S`. The first is for a name at one address."""
FIRST_RETRY_S, LAST_RETRY_S = 5.0, 60.0
"""A login that the network has refused is not tried again for so long, doubling each time."""
_FIRST_FOR_AN_ADDRESS, _FIRST_IN_ALL = 4, 32
_MAX_KNOWN = 100_000


@dataclass(slots=True)
class Trial:
    status: int | None = None
    """The network's verdict: 200, 401 or 403. None if it gave none."""


@dataclass(slots=True)
class _Wrong:
    status: int
    at_s: float
    retry_s: float
    counted: tuple[object, ...]


class PassedLogins:
    """For one network."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._right: OrderedDict[bytes, None] = OrderedDict()
        self._names: OrderedDict[str, None] = OrderedDict()
        self._wrong: OrderedDict[bytes, _Wrong] = OrderedDict()
        self._counts: Counter[object] = Counter()
        self._places: dict[str, asyncio.Semaphore] = {}
        """For trials, by address and under "" for all; kept while `_wanting` them."""
        self._wanting: Counter[str] = Counter()

    def knows(self, name: str) -> bool:
        """Whether this is a customer's name. Any other could be a misplaced password."""
        return name in self._names

    @asynccontextmanager
    async def trial(self, login: tuple[str, str], address: str) -> AsyncIterator[Trial]:
        """Ask the network within this, and set the verdict. Raises LoginRefused if it must not be asked."""
        digest = hashlib.blake2b(ascii(login).encode(), key=self._key, digest_size=16).digest()
        network, trial = network_of(address), Trial()
        counted = (hash(login[0]), network), network, ""
        taken: list[str] = []
        try:
            for place, first in ((network, _FIRST_FOR_AN_ADDRESS), ("", _FIRST_IN_ALL)):
                if digest not in self._right:
                    self._check(digest, counted)
                    await self._take(place, first)
                    taken.append(place)
            if digest not in self._right:
                self._check(digest, counted)
            yield trial
        finally:
            self._note(trial.status, digest, login[0], counted)
            for place in taken:
                self._places[place].release()
                if trial.status == 200:
                    self._places[place].release()
                self._leave(place)

    async def _take(self, place: str, first: int) -> None:
        if place not in self._places:
            self._places[place] = asyncio.Semaphore(first)
        self._wanting[place] += 1
        try:
            await self._places[place].acquire()
        except asyncio.CancelledError:
            self._leave(place)
            raise

    def _leave(self, place: str) -> None:
        self._wanting[place] -= 1
        if not self._wanting[place]:
            del self._wanting[place], self._places[place]

    def _check(self, digest: bytes, counted: tuple[object, ...]) -> None:
        now_s = time.monotonic()
        while self._wrong and now_s - next(iter(self._wrong.values())).at_s > WINDOW_S:
            self._forget(next(iter(self._wrong)))
        if wrong := self._wrong.get(digest):
            if now_s - wrong.at_s < wrong.retry_s:
                raise LoginRefused(wrong.status, "the upstream network refused your login")
            return
        limits = WRONG_FOR_A_NAME, WRONG_FOR_AN_ADDRESS, WRONG_IN_ALL
        if any(self._counts[key] >= limit for key, limit in zip(counted, limits, strict=True)):
            raise LoginRefused(429, f"too many wrong passwords; try again in {WINDOW_S / 60:.0f} minutes")

    def _note(self, status: int | None, digest: bytes, name: str, counted: tuple[object, ...]) -> None:
        if status is None:
            return
        before = self._wrong.get(digest)
        self._forget(digest)
        self._right.pop(digest, None)
        if status == 200:
            self._right[digest] = self._names[name[:200]] = None
            for known in (self._right, self._names):
                if len(known) > _MAX_KNOWN:
                    known.popitem(last=False)
        else:
            retry_s = min(2 * before.retry_s, LAST_RETRY_S) if before else FIRST_RETRY_S
            self._wrong[digest] = _Wrong(status, time.monotonic(), retry_s, counted)
            self._counts.update(counted)

    def _forget(self, digest: bytes) -> None:
        if wrong := self._wrong.pop(digest, None):
            for key in wrong.counted:
                self._counts[key] -= 1
                if not self._counts[key]:
                    del self._counts[key]
