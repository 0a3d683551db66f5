"""One session with another caster."""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

from ntrip.protocol.client import Refused, ReplyReader, StreamUrl, stream_request
from ntrip.protocol.gga import Gga
from ntrip.sources.pull import SourceEnded
from transform.errors import TransformError

GGA_REPEAT_S = 11.0  # just over the 10 s of most rovers, whose own GGA then comes first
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

    def __init__(self, request: bytes, timeout_s: float) -> None:
        self._request, self._timeout_s = request, timeout_s
        self._loop = asyncio.get_running_loop()
        self.accepted: asyncio.Future[None] = self._loop.create_future()
        self.ended: asyncio.Future[Exception] = self._loop.create_future()
        """Gives the Refused, SourceEnded or OSError that ended the session."""
        self._reply, self._is_plain = ReplyReader(), False
        self._early: list[bytes] = []
        self._on_data: Callable[[bytes], None] = self._early.append
        self._heard_s = 0.0
        self._transport: asyncio.Transport | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._sentence, self._sent_s = b"", math.inf

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        handle = transport.get_extra_info("socket")
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.descriptor: int = handle.fileno()
        self._transport.write(self._request)
        del self._request

    def data_received(self, data: bytes) -> None:
        self._heard_s = time.monotonic()
        if self._is_plain:
            self._on_data(data)
            return
        reply = self._reply
        try:
            if data := reply.feed(data):
                self._on_data(data)
        except Refused as refused:
            self.close(refused)
        self._is_plain = reply.is_plain
        if not self.accepted.done():
            if reply.accepted:
                self.accepted.set_result(None)
            else:
                self._loop.call_later(_SETTLE_S, self._settle, self._heard_s)
        if why := reply.ended:
            self.close(SourceEnded(why))

    def connection_lost(self, error: Exception | None) -> None:
        try:
            if not self.ended.done():
                self._reply.settle()
        except Refused as refused:
            error = refused
        self.close(error or SourceEnded("the other side closed the connection"))

    async def listen(self, on_data: Callable[[bytes], None], gga: Gga | None) -> Exception:
        """The whole session of a rover that stands still. Gives what ended it."""
        try:
            self.start(on_data)
            self.expect_data(gga)
            return await self.ended
        finally:
            self.close()

    def start(self, on_data: Callable[[bytes], None]) -> None:
        early, self._early, self._on_data = self._early, [], on_data
        if early:
            on_data(b"".join(early))

    @property
    def transport(self) -> asyncio.Transport | None:
        return self._transport

    def allow_silence(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        if self._timer and not self.ended.done():
            self._timer.cancel()
            self._keep_up()

    def expect_data(self, gga: Gga | None) -> None:
        """From now on silence ends the session, and the GGA is repeated: networks drop a silent rover."""
        if gga:
            self._send(gga.sentence)
        if not (self._timer or self.ended.done()):
            self._heard_s = time.monotonic()
            self._keep_up()

    def close(self, why: Exception | None = None) -> None:
        why = why or SourceEnded("it is no longer needed")
        if not self.accepted.done():
            self.accepted.set_exception(why)
        if not self.ended.done():
            self.ended.set_result(why)
        if self._timer:
            self._timer.cancel()
        if self._transport:
            self._transport.abort()
        self._transport, self._on_data = None, self._early.append

    def _settle(self, heard_s: float) -> None:
        if heard_s == self._heard_s and not self.accepted.done():
            try:
                self._reply.settle()
            except Refused as refused:
                self.close(refused)
            if self._reply.accepted and not self.accepted.done():
                self.accepted.set_result(None)

    def _send(self, sentence: bytes) -> None:
        self._sentence, self._sent_s = sentence, time.monotonic()
        if self._transport and not self._transport.get_write_buffer_size():
            self._transport.write(sentence)

    def _keep_up(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._heard_s + self._timeout_s:
            self.close(TimeoutError())
            return
        if now_s >= self._sent_s + GGA_REPEAT_S:
            self._send(self._sentence)
        due_s = min(self._heard_s + self._timeout_s, self._sent_s + GGA_REPEAT_S)
        self._timer = self._loop.call_later(due_s - now_s, self._keep_up)


async def open_upstream(
    url: StreamUrl, version: int, context: ssl.SSLContext | None, timeout_s: float, gga: Gga | None = None
) -> Upstream:
    """Raises Refused, SourceEnded or OSError unless the caster agrees to send the stream."""
    upstream = Upstream(stream_request(url, version, gga), timeout_s)
    try:
        async with asyncio.timeout(timeout_s):
            await asyncio.get_running_loop().create_connection(
                lambda: upstream, url.host, url.port, ssl=context
            )
            await upstream.accepted
    except BaseException:
        upstream.accepted.cancel()
        upstream.close()
        raise
    return upstream
