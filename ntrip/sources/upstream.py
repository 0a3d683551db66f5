"""One session with another caster."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from ntrip.protocol.client import ReplyReader, StreamUrl, stream_request
from ntrip.protocol.gga import Gga
from ntrip.sources.pull import SourceEnded, read_block
from transform.errors import TransformError

GGA_REPEAT_S = 10.0


def client_context(url: StreamUrl, ca_file: Path | None) -> ssl.SSLContext | None:
    """Always verifying. This reads files, so keep it off the event loop."""
    try:
        return ssl.create_default_context(cafile=ca_file) if url.tls else None
    except OSError as error:
        raise TransformError(f"{ca_file} is not a readable PEM certificate: {error.strerror}") from None


class Upstream:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._reply = ReplyReader()
        self._first = b""

    async def accepted(self, timeout_s: float) -> None:
        while not self._reply.accepted:
            self._first = await self.read(timeout_s)

    async def read(self, timeout_s: float) -> bytes:
        """The stream's next bytes, perhaps none."""
        if self._first:
            first, self._first = self._first, b""
            return first
        if self._reply.ended:
            raise SourceEnded("the other side ended its stream")
        return self._reply.feed(await read_block(self._reader, timeout_s))

    def send(self, gga: Gga) -> None:
        if not self._writer.is_closing() and not self._writer.transport.get_write_buffer_size():
            self._writer.write(gga.sentence)

    @asynccontextmanager
    async def repeating(self, gga: Gga | None) -> AsyncIterator[None]:
        """Networks drop a rover that they have not heard from."""

        async def repeat() -> None:
            while gga:
                self.send(gga)
                await asyncio.sleep(GGA_REPEAT_S)

        task = asyncio.create_task(repeat())
        try:
            yield
        finally:
            task.cancel()


@asynccontextmanager
async def open_upstream(
    url: StreamUrl, version: int, context: ssl.SSLContext | None, timeout_s: float, gga: Gga | None = None
) -> AsyncIterator[Upstream]:
    """Raises Refused, SourceEnded or OSError unless the caster agrees to send the stream."""
    async with asyncio.timeout(timeout_s):
        reader, writer = await asyncio.open_connection(url.host, url.port, ssl=context)
    try:
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        writer.write(stream_request(url, version, gga))
        upstream = Upstream(reader, writer)
        async with asyncio.timeout(timeout_s):
            await upstream.accepted(timeout_s)
        yield upstream
    finally:
        writer.transport.abort()
