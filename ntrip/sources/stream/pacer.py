"""A large read, worked off in slices, so that no peer chooses how long the event loop stands."""

import asyncio
import time
from collections.abc import Callable

SLICE_BYTES = 4096
PAUSE_S = 0.002
"""After each slice at the least, which holds a flood to 2 MB a second."""
_LONGEST_PAUSE_S = 0.05
_REST_TO_WORK = 3
_MOST_BYTES = 1_000_000
_FINISH_S = 0.01


class Pacer:
    __slots__ = ("_take", "_timer", "_transport", "_waiting")

    def __init__(self, take: Callable[[bytes], None], transport: asyncio.ReadTransport | None = None) -> None:
        """A transport is not read while bytes wait. Without one, a lasting flood loses bytes."""
        self._take, self._transport = take, transport
        self._waiting = bytearray()
        self._timer: asyncio.TimerHandle | None = None

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting)

    def feed(self, data: bytes) -> None:
        if self._waiting:
            self._waiting += data[: max(0, _MOST_BYTES - len(self._waiting))]
        elif len(data) <= SLICE_BYTES:
            self._take(data)
        else:
            self._waiting += data
            if self._transport and not self._transport.is_closing():
                self._transport.pause_reading()
            self._step()

    def finish(self) -> None:
        """The connection has ended: take what a moment's work allows, and forget the rest."""
        if self._timer:
            self._timer.cancel()
        until_s = time.thread_time() + _FINISH_S
        while self._waiting and time.thread_time() < until_s:
            self._take_slice()
        self._waiting.clear()

    def _step(self) -> None:
        began_s = time.thread_time()
        try:
            self._take_slice()
        finally:
            if self._waiting:
                pause_s = min(max(PAUSE_S, _REST_TO_WORK * (time.thread_time() - began_s)), _LONGEST_PAUSE_S)
                self._timer = asyncio.get_running_loop().call_later(pause_s, self._step)
            elif self._transport and not self._transport.is_closing():
                self._transport.resume_reading()

    def _take_slice(self) -> None:
        block = bytes(self._waiting[:SLICE_BYTES])
        del self._waiting[:SLICE_BYTES]
        self._take(block)
