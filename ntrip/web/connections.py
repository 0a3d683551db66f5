"""The web listener's connections: how many there may be, and what of them reaches the log."""

import asyncio
import logging
import re
import traceback
from collections.abc import Awaitable, Callable
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ntrip.caster.listening.refusals import Refusals

server_log = logging.getLogger(f"{__name__}.aiohttp")

_NTRIP = re.compile(
    rb"\s*SOURCE |.*\n(?:Ntrip-Version:|(?:User|Source)-Agent: *NTRIP)", re.IGNORECASE | re.DOTALL
)
_BUSY = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 5\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
)


class WebConnections:
    """At the limit, the connection that has been idle for longest makes way for a new one."""

    def __init__(self, most: int, refusals: Refusals) -> None:
        self.most, self.refusals = most, refusals
        self.open: set[asyncio.Transport] = set()
        self.idle: dict[asyncio.Transport, None] = {}

    def admit(self, transport: asyncio.Transport) -> bool:
        if len(self.open) >= self.most:
            if not self.idle:
                return False
            self.forget(oldest := next(iter(self.idle)))
            oldest.abort()
        self.open.add(transport)
        self.idle[transport] = None
        return True

    def forget(self, transport: asyncio.Transport) -> None:
        self.open.discard(transport)
        self.idle.pop(transport, None)

    @web.middleware
    async def middleware(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        transport = request.transport
        # Anyone can begin a login and never end it. The API counts its own uploads.
        if transport and (request.content.is_eof() or request.path.startswith("/api/")):
            self.idle.pop(transport, None)
        try:
            return await handler(request)
        finally:
            if transport and transport in self.open:
                self.idle.pop(transport, None)
                self.idle[transport] = None


class WebConnection(asyncio.Protocol):
    """Stands between the socket and aiohttp."""

    def __init__(self, connections: WebConnections, make_handler: Callable[[], web.RequestHandler]) -> None:
        self._connections, self._make_handler = connections, make_handler
        self._handler: asyncio.Protocol = asyncio.Protocol()
        self._is_new = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._connections.admit(self._transport):
            self._handler = self._make_handler()
            self._handler.connection_made(transport)
        else:
            self._note(f"the web port is at its limit of {self._connections.most} connections")
            self._transport.write(_BUSY)
            transport.close()

    def data_received(self, data: bytes) -> None:
        if self._is_new and _NTRIP.match(data, 0, 1000):
            self._note("an NTRIP device is pointed at the web port; give it the port of caster.listen")
        self._is_new = False
        try:
            self._handler.data_received(data)
        except ValueError:  # from a malformed address, which its text would repeat
            self._transport.abort()

    def eof_received(self) -> bool | None:
        return self._handler.eof_received()

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.forget(self._transport)
        self._handler.connection_lost(error)

    def _note(self, reason: str) -> None:
        address = (self._transport.get_extra_info("peername") or ("unknown",))[0]
        self._connections.refusals.refused(None, address.removeprefix("::ffff:"), "", reason)


def _without_peers_bytes(record: logging.LogRecord) -> bool:
    """aiohttp's errors quote the request. A peer's mistake is not logged, and ours without its text."""
    if record.exc_info and (error := record.exc_info[1]):
        if isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError):
            return False
        frames = traceback.extract_tb(error.__traceback__)[-5:]
        where = ", ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
        record.msg, record.args = "a web request failed: %s in %s", (type(error).__name__, where)
        record.exc_info = None
        return True
    return record.levelno > logging.DEBUG


server_log.addFilter(_without_peers_bytes)
