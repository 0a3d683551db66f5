"""One connection on which we are another caster's base."""

import asyncio
import socket
import time
from collections import deque
from typing import cast

from ntrip.protocol.chunks import chunk
from ntrip.protocol.client import Refused
from ntrip.protocol.upload import accepted_version
from ntrip.sources.pull import SourceEnded
from ntrip.sources.sockets import discard_on_close, unacknowledged


class Uplink(asyncio.Protocol):
    def __init__(self, request: bytes, version: int) -> None:
        self._request, self._version = request, version
        self.answered = asyncio.Event()
        """Set once the caster has agreed, or the connection has `ended`."""
        self.ended: Exception | None = None
        self._reply = b""
        self._transport: asyncio.Transport | None = None
        self._written = 0
        self._under_way: deque[tuple[int, float]] = deque()
        """For each write that may not have arrived: all bytes up to its end, and its time."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket = transport.get_extra_info("socket")
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._transport.write(self._request)

    def data_received(self, data: bytes) -> None:
        if self.answered.is_set():
            return
        self._reply += data
        try:
            if version := accepted_version(self._reply):
                self._version = min(self._version, version)  # a caster that says ICY reads no chunks
                self.answered.set()
        except Refused as refused:
            self.close(refused)

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self.close(error or SourceEnded("the other side closed the connection"))

    def write(self, data: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            data = chunk(data) if self._version == 2 else data
            self._written += len(data)
            self._under_way.append((self._written, time.monotonic()))
            self._transport.write(data)

    def lag_s(self) -> float:
        """The age of the oldest data that the other machine has not confirmed."""
        if not self._transport:
            return 0.0
        waiting = unacknowledged(self._socket.fileno()) + self._transport.get_write_buffer_size()
        while self._under_way and self._under_way[0][0] <= self._written - waiting:
            self._under_way.popleft()
        return time.monotonic() - self._under_way[0][1] if self._under_way else 0.0

    def close(self, why: Exception | None = None) -> None:
        """What the system has not sent yet is thrown away, so that it cannot arrive late."""
        self.ended = self.ended or why or SourceEnded("it is no longer needed")
        self.answered.set()
        if self._transport:
            discard_on_close(self._socket)
            self._transport.abort()
        self._transport = None
