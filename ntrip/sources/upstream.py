"""One session with another caster."""

import asyncio
import math
import socket
import ssl
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar, cast

from ntrip.protocol.client import Refused, ReplyReader, StreamUrl, stream_request
from ntrip.protocol.gga import Gga
from ntrip.sources.pull import SourceEnded
from transform.errors import TransformError

T = TypeVar("T")

GGA_REPEAT_S = 11.0  # just over the 10 s of most rovers, whose own GGA then comes first
_TICK_S = 0.1
_SETTLE_S = 1.0
"""After this much silence, a reply that is not closed, or not clearly a stream, counts as it stands."""


def client_context(url: StreamUrl, ca_file: Path | None) -> ssl.SSLContext | None:
    """Always verifying. This reads files, so keep it off the event loop."""
    try:
        return ssl.create_default_context(cafile=ca_file) if url.tls else None
    except OSError as error:
        raise TransformError(f"{ca_file} is not a readable PEM certificate: {error.strerror}") from None


class Upstream(asyncio.Protocol):
    """It needs no task, since a `vrs` source has thousands of these."""

    __slots__ = (
        *("_request", "_timeout_s", "_reply", "_early", "_on_data", "_on_end", "_heard_s", "transport"),
        *("_tick", "_sentence", "_sent_s", "accepted", "descriptor", "ended", "is_epochcaster"),
    )

    def __init__(self, request: bytes, timeout_s: float) -> None:
        self._request, self._timeout_s = request, timeout_s
        self.accepted: asyncio.Future[None] | None = asyncio.get_running_loop().create_future()
        """None once that is decided."""
        self.ended: Exception | None = None
        """The Refused, SourceEnded or OSError that ended the session."""
        self._reply: ReplyReader | None = ReplyReader()
        """None once all that comes is the stream itself."""
        self.is_epochcaster = False
        self._early = b""
        self._on_data: Callable[[bytes], None] | None = None
        self._on_end: Callable[[Exception], None] | None = None
        self._heard_s = 0.0
        self.transport: asyncio.Transport | None = None
        self._tick: int | None = None
        self._sentence, self._sent_s = b"", math.inf

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        handle = transport.get_extra_info("socket")
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.descriptor: int = handle.fileno()
        self.transport.write(self._request)
        del self._request

    def data_received(self, data: bytes) -> None:
        self._heard_s = time.monotonic()
        if not (reply := self._reply):
            self._on_data(data) if self._on_data else self._keep(data)
            return
        try:
            if data := reply.feed(data):
                self._on_data(data) if self._on_data else self._keep(data)
        except Refused as refused:
            self.close(refused)
        self._reply = None if reply.is_plain else reply
        if reply.accepted:
            self._decide(None)
        elif self.accepted:
            asyncio.get_running_loop().call_later(_SETTLE_S, self._settle, self._heard_s)
        if why := reply.ended:
            self.close(SourceEnded(why))

    def connection_lost(self, error: Exception | None) -> None:
        try:
            if self._reply and not self.ended:
                self._reply.settle()
        except Refused as refused:
            error = refused
        self.close(error or SourceEnded("the other side closed the connection"))

    async def listen(self, on_data: Callable[[bytes], None], gga: Gga | None) -> Exception:
        """The whole session of a rover that stands still. Gives what ended it."""
        ends: asyncio.Queue[Exception] = asyncio.Queue()
        try:
            self.start(on_data, ends.put_nowait)
            self.expect_data(gga)
            return await ends.get()
        finally:
            self.close()

    async def hold_for(self, answer: Awaitable[T]) -> T:
        """Before `start`. The data waits meanwhile."""
        try:
            return await answer
        except BaseException:
            self.close()
            raise

    def start(self, on_data: Callable[[bytes], None], on_end: Callable[[Exception], None]) -> None:
        early, self._early, ended = self._early, b"", self.ended
        if not ended:
            self._on_data, self._on_end = on_data, on_end
        if early:
            on_data(early)
        if ended:
            on_end(ended)

    def allow_silence(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        if self._tick:
            self._keep_up()

    def expect_data(self, gga: Gga | None) -> None:
        """From now on silence ends the session, and the GGA is repeated: networks drop a silent rover."""
        if gga:
            self._send(gga.sentence)
        if not (self._tick or self.ended):
            self._heard_s = time.monotonic()
            self._keep_up()

    def close(self, why: Exception | None = None) -> None:
        self.ended = self.ended or why or SourceEnded("it is no longer needed")
        self._decide(self.ended)
        if self.transport:
            self.transport.abort()
        on_end = self._on_end
        self.transport = self._on_data = self._on_end = self._tick = None
        if on_end:
            on_end(self.ended)

    def _keep(self, data: bytes) -> None:
        self._early += data

    def _decide(self, error: Exception | None) -> None:
        accepted, self.accepted = self.accepted, None
        if accepted and not accepted.done():
            accepted.set_exception(error) if error else accepted.set_result(None)

    def _settle(self, heard_s: float) -> None:
        if heard_s == self._heard_s and self.accepted and self._reply:
            try:
                self._reply.settle()
            except Refused as refused:
                self.close(refused)
            if self._reply.accepted:
                self._decide(None)

    def _send(self, sentence: bytes) -> None:
        self._sentence, self._sent_s = sentence, time.monotonic()
        if self.transport and not self.transport.get_write_buffer_size():
            self.transport.write(sentence)

    def _keep_up(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._heard_s + self._timeout_s:
            self.close(TimeoutError())
            return
        if now_s >= self._sent_s + GGA_REPEAT_S:
            self._send(self._sentence)
        due_s = min(self._heard_s + self._timeout_s, self._sent_s + GGA_REPEAT_S)
        loop, self._tick = asyncio.get_running_loop(), math.ceil(due_s / _TICK_S)
        if (loop, self._tick) not in _due:
            loop.call_later(self._tick * _TICK_S - now_s, Upstream._keep_all_up, loop, self._tick)
        _due[loop, self._tick].append(self)

    @staticmethod
    def _keep_all_up(loop: asyncio.AbstractEventLoop, tick: int) -> None:
        for upstream in _due.pop((loop, tick)):
            if upstream._tick == tick:
                upstream._keep_up()


_due: defaultdict[tuple[asyncio.AbstractEventLoop, int], list[Upstream]] = defaultdict(list)
"""Sessions share their timers, since each takes 700 bytes."""


async def open_upstream(
    url: StreamUrl, version: int, context: ssl.SSLContext | None, timeout_s: float, gga: Gga | None = None
) -> Upstream:
    """Raises one of FAILURES unless the caster agrees to send the stream."""
    upstream = Upstream(stream_request(url, version, gga), timeout_s)
    accepted, reply = upstream.accepted, upstream._reply
    assert accepted
    assert reply
    try:
        async with asyncio.timeout(timeout_s):
            await asyncio.get_running_loop().create_connection(
                lambda: upstream, url.host, url.port, ssl=context
            )
            await accepted
    except BaseException:
        accepted.cancel()
        upstream.close()
        raise
    upstream.is_epochcaster = reply.is_epochcaster
    return upstream
