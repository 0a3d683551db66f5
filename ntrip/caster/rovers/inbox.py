"""What rovers upload, read in batches when there is much of it.

Between two bursts the processor's caches go cold, and a GGA read on its own costs several times as much as
one of a hundred.
"""

import asyncio
from typing import Protocol

_GATHER_S = 0.2
_AT_ONCE = 10
"""So many uploads in `_GATHER_S` are read as they come, so that a quiet caster delays nothing."""
_MOST_WAITING = 500


class Reader(Protocol):
    def read(self, data: bytes) -> None: ...


class Inbox:
    def __init__(self) -> None:
        self._waiting: dict[Reader, bytes] = {}
        self._read_at_once = 0

    def put(self, reader: Reader, data: bytes) -> None:
        if self._read_at_once == _AT_ONCE:
            self._waiting[reader] = self._waiting.get(reader, b"") + data
            if len(self._waiting) == _MOST_WAITING:
                self._read_waiting()
            return
        if not self._read_at_once:
            asyncio.get_running_loop().call_later(_GATHER_S, self._begin_again)
        self._read_at_once += 1
        reader.read(data)

    def _begin_again(self) -> None:
        self._read_at_once = 0
        self._read_waiting()

    def _read_waiting(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for reader, data in waiting.items():
            reader.read(data)
