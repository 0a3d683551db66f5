"""One TCP connection, from its first byte until it belongs to a rover or a base."""

import asyncio
import logging
import socket
import struct
from collections import Counter
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Protocol, cast

from ntrip.protocol import reply
from ntrip.protocol.request import BadRequest, Request, parse_request
from ntrip.settings.caster import LimitSettings
from ntrip.settings.values import NAME

log = logging.getLogger(__name__)

SPARE_CONNECTIONS = 64
"""Above the limit, for bases and for telling rovers that there is no room."""

_LINGER_S = 2.0
_MAX_EARLY_BYTES = 65_536
_MAX_UNSENT_BYTES = 4_000_000


class Peer(Protocol):
    def data_received(self, data: bytes) -> None: ...

    def close(self, reason: str) -> None: ...


class Connections:
    """All open connections, and their limits."""

    def __init__(self, limits: LimitSettings, on_request: Callable[["Connection", Request], None]) -> None:
        self.limits = limits
        self.on_request = on_request
        self.open: set[Connection] = set()
        self.by_address: Counter[str] = Counter()
        self.refusals: Counter[int] = Counter()
        """By HTTP status."""

    @property
    def room(self) -> int:
        return self.limits.connections + SPARE_CONNECTIONS - len(self.open)

    def no_room(self, address: str, spare: int = 0) -> str | None:
        if len(self.open) > self.limits.connections + spare:
            return f"the caster is at its limit of {self.limits.connections} connections"
        if self.by_address[address] > self.limits.connections_per_address + spare:
            return f"your address is at its limit of {self.limits.connections_per_address} connections"
        return None


class Connection(asyncio.Protocol):
    __slots__ = (
        "_connections",
        "_early",
        "_is_asking",
        "_task",
        "_timer",
        "address",
        "descriptor",
        "peer",
        "transport",
    )

    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self.peer: Peer | None = None
        self._early: bytes | None = b""
        """What has come while nobody owns the connection; None once it is being closed."""
        self._is_asking = True
        self._timer: asyncio.TimerHandle | None = None
        self._task: asyncio.Task[None] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        connections = self._connections
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(_MAX_UNSENT_BYTES)
        self.address: str = (transport.get_extra_info("peername") or ("unknown",))[0].removeprefix("::ffff:")
        handle = transport.get_extra_info("socket")
        self.descriptor: int = handle.fileno() if handle else -1
        connections.open.add(self)
        connections.by_address[self.address] += 1
        if reason := connections.no_room(self.address, SPARE_CONNECTIONS):
            self.refuse(None, 503, reason)
            self.transport.close()
        else:
            seconds = connections.limits.request_s
            self._set_timer(seconds, self.refuse, None, 408, f"the request took more than {seconds:g} s")

    def data_received(self, data: bytes) -> None:
        if self.peer:
            self.peer.data_received(data)
        elif self._early is not None and self._is_asking:
            self._early += data
            self._read_request(self._early)
        elif self._early is not None:
            self._early = (self._early + data)[-_MAX_EARLY_BYTES:]

    def pause_writing(self) -> None:
        asyncio.get_running_loop().call_soon(self.reset)

    def connection_lost(self, error: Exception | None) -> None:
        connections = self._connections
        connections.open.discard(self)
        connections.by_address[self.address] -= 1
        if not connections.by_address[self.address]:
            del connections.by_address[self.address]
        peer, self.peer, self._early = self.peer, None, None
        if peer:
            peer.close("the connection broke" if error else "the connection was closed")
        if self._timer:
            self._timer.cancel()
        if self._task:
            self._task.cancel()

    def no_room(self) -> str | None:
        return self._connections.no_room(self.address)

    def run(self, work: Coroutine[Any, Any, None]) -> None:
        """Run something for as long as the connection lives."""
        self._task = asyncio.create_task(work)
        self._task.add_done_callback(self._check_task)

    def take_early(self) -> bytes:
        """What has come behind the request so far."""
        early, self._early = self._early, self._early and b""
        return early or b""

    def give_to(self, peer: Peer) -> None:
        self.peer = peer
        if early := self.take_early():
            peer.data_received(early)

    def refuse(self, request: Request | None, status: int, reason: str) -> None:
        self._connections.refusals[status] += 1
        # What stands where the name belongs may be a misplaced password.
        is_a_name = (
            request and NAME.fullmatch(request.mountpoint) and (request.method, status) != ("SOURCE", 404)
        )
        what = f" /{request.mountpoint}" if request and is_a_name else ""
        log.info("refused %s%s: %s", self.address, what, reason)
        self.finish(reply.refusal(request, status, reason))

    def finish(self, last: bytes) -> None:
        """Send these bytes and close. Closing on unread input would reset the connection and lose them."""
        self.peer = self._early = None
        if self.transport.is_closing():
            return
        self.transport.write(last)
        self._set_timer(_LINGER_S, self._end_lingering)
        with suppress(OSError):
            self.transport.write_eof() if self.transport.can_write_eof() else self.transport.close()

    def reset(self) -> None:
        """Close, and throw away what the system has not sent yet."""
        with suppress(OSError, AttributeError):
            linger = struct.pack("ii", 1, 0)
            self.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self.transport.abort()

    def _end_lingering(self) -> None:
        self._set_timer(self._connections.limits.request_s, self.reset)
        if not self.transport.is_closing():  # after a second close, asyncio's TLS can no longer be aborted
            self.transport.close()

    def _read_request(self, data: bytes) -> None:
        try:
            request = parse_request(data)
        except BadRequest as error:
            self.refuse(None, error.status, str(error))
            return
        if request:
            self._is_asking, self._early = False, request.body
            if self._timer:
                self._timer.cancel()
                self._timer = None
            self._connections.on_request(self, request)

    def _set_timer(self, delay_s: float, action: Callable[..., None], *arguments: object) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(delay_s, action, *arguments)

    def _check_task(self, task: asyncio.Task[None]) -> None:
        if self._task is task:
            self._task = None
        if not task.cancelled() and task.exception():
            log.error("serving %s failed", self.address, exc_info=task.exception())
            self.transport.abort()
