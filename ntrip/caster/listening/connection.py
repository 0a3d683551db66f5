"""One TCP connection, from its first byte until it belongs to a rover or a base."""

import asyncio
import logging
import math
import socket
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Protocol, cast

from ntrip.caster.listening.limits import ConnectionLimits
from ntrip.caster.listening.refusals import Refusals
from ntrip.protocol import reply
from ntrip.protocol.request import BadRequest, Request, parse_request
from ntrip.settings.caster import LimitSettings
from ntrip.settings.values import NAME
from ntrip.sources.sockets import discard_on_close

log = logging.getLogger(__name__)

CLOSED = "the connection was closed"
QUIET_S = 1.5
"""After this much silence behind a whole line, a request counts as complete without its blank line."""

_LINGER_S = 2.0
_GRACE_S, _HANDSHAKE_GRACE_S, _UNSENT_GRACE_S = 0.05, 0.25, 1.0  # before another may take its place
_MAX_EARLY_BYTES = 65_536
_MAX_UNSENT_BYTES = 4_000_000


class Peer(Protocol):
    def data_received(self, data: bytes) -> None: ...

    def close(self, reason: str) -> None: ...


class Admission(Protocol):
    def answer(self, connection: "Connection", request: Request) -> None: ...

    def lacks_login(self, request: Request) -> bool: ...


class Connections(ConnectionLimits):
    """All open connections, and what they share."""

    def __init__(self, limits: LimitSettings, admission: Admission, refusals: Refusals) -> None:
        super().__init__(limits)
        self.admission, self.refusals = admission, refusals
        self.open: set[Connection] = set()
        self.tasks: set[asyncio.Task[None]] = set()


class Connection(asyncio.Protocol):
    __slots__ = (
        *("_connections", "_early", "_socket", "_task", "_timer"),
        *("address", "descriptor", "is_asking", "outlasts_eof", "peer", "transport"),
    )

    def __init__(
        self, connections: Connections, accepted: socket.socket | None = None, address: str = "unknown"
    ) -> None:
        self._connections, self._socket = connections, accepted
        self.address = address
        self.descriptor = accepted.fileno() if accepted else -1
        self.peer: Peer | None = None
        self.is_asking = True
        self.outlasts_eof = False
        """Whether the answer is still wanted by a client that has closed its own side."""
        self._early: bytes | None = b""
        """What has come while nobody owns the connection; None once it is being closed."""
        self._timer: asyncio.TimerHandle | None = None
        self._task: asyncio.Task[None] | None = None
        connections.arrive(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(_MAX_UNSENT_BYTES)
        self._connections.open.add(self)

    def data_received(self, data: bytes) -> None:
        if self.peer:
            self.peer.data_received(data)
        elif self._early is not None and self.is_asking:
            self._early += data
            if request := self._parse(is_all=False):
                self._ask(request)
            elif self.is_asking:
                self._set_timer(QUIET_S, self._take_unclosed, False)
        elif self._early is not None:
            self._early = (self._early + data)[-_MAX_EARLY_BYTES:]

    def eof_received(self) -> bool:
        self._take_unclosed(True)
        return self.outlasts_eof and self._early is not None and self.transport.can_write_eof()

    def pause_writing(self) -> None:
        asyncio.get_running_loop().call_soon(self._drop_stalled)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.open.discard(self)
        self._connections.leave(self)
        peer, self.peer, self._early, self.is_asking = self.peer, None, None, False
        if peer:
            peer.close("the connection broke" if error else CLOSED)
        if self._timer:
            self._timer.cancel()
        if self._task:
            self._task.cancel()

    def no_room(self) -> str | None:
        return self._connections.no_room(self.address)

    def admit_base(self) -> None:
        self._connections.base_addresses[self.address] = None

    def run(self, work: Coroutine[Any, Any, None]) -> None:
        """Run something for as long as the connection lives."""
        self._task = asyncio.get_running_loop().create_task(work)
        self._connections.tasks.add(self._task)
        self._task.add_done_callback(self._check_task)

    def run_to_the_end(self) -> None:
        """What is running goes on even if the client leaves."""
        self._task = None

    def take_early(self) -> bytes:
        """What has come behind the request so far."""
        early, self._early = self._early, self._early and b""
        return early or b""

    def give_to(self, peer: Peer) -> None:
        self.peer = peer
        if early := self.take_early():
            peer.data_received(early)

    def refuse(self, request: Request | None, status: int, reason: str) -> None:
        self.note_refusal(request, status, reason)
        self.finish(reply.refusal(request, status, reason))

    def note_refusal(
        self, request: Request | None, status: int, reason: str, user: str | None = None
    ) -> None:
        name = request.mountpoint if request else ""
        # What stands where the name belongs may be a misplaced password.
        if not NAME.fullmatch(name) or (request and (request.method, status) == ("SOURCE", 404)):
            name = ""
        refusals = self._connections.refusals
        refusals.by_status[status] += 1
        refusals.refused(user, self.address, name, reason, request.agent if request else "")

    def finish(self, last: bytes) -> None:
        """Send these bytes and close. Closing on unread input would reset the connection and lose them."""
        self.peer = self._early = None
        self.is_asking = False
        if self.transport.is_closing():
            return
        self._connections.end_service(self)
        self.transport.write(last)
        self._set_timer(_LINGER_S, self._end_lingering)
        with suppress(OSError):
            self.transport.write_eof() if self.transport.can_write_eof() else self.transport.close()

    def reset(self) -> None:
        """Close, and throw away what the system has not sent yet."""
        with suppress(OSError, AttributeError):  # a closed transport may have no socket
            discard_on_close(self.transport.get_extra_info("socket"))
        self.transport.abort()

    def time_out(self) -> None:
        if self in self._connections.open:  # a handshake has its own timer
            self._take_unclosed(True)
            if self.is_asking:
                self.refuse(None, 408, f"the request took more than {self._connections.limits.request_s:g} s")

    def grace_s(self) -> float:
        if not self.is_asking:
            return _UNSENT_GRACE_S if self.transport.get_write_buffer_size() else _GRACE_S
        with suppress(OSError):
            if self._socket:
                self._socket.setblocking(False)
                if self._socket.recv(1, socket.MSG_PEEK):
                    return math.inf  # it has spoken, and we are late
        return _GRACE_S if self in self._connections.open else _HANDSHAKE_GRACE_S

    def evict(self) -> None:
        reason = "no request came, and the caster needed the room"
        if self in self._connections.open:
            if self.is_asking:
                self.refuse(None, 408, reason)
            self.transport.abort()
        elif self._socket:
            self.note_refusal(None, 408, reason)
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)  # which fails its handshake

    def _drop_stalled(self) -> None:
        if self.peer:
            self.peer.close(f"more than {_MAX_UNSENT_BYTES} bytes were waiting for it")
        self.reset()

    def _end_lingering(self) -> None:
        self._set_timer(self._connections.limits.request_s, self.reset)
        if not self.transport.is_closing():  # after a second close, asyncio's TLS can no longer be aborted
            self.transport.close()

    def _parse(self, is_all: bool) -> Request | None:
        try:
            return parse_request(self._early or b"", is_all)
        except BadRequest as error:
            self.refuse(None, error.status, str(error))
            return None

    def _take_unclosed(self, is_last_chance: bool) -> None:
        """A login may still be on its way over a slow link, so that is waited for."""
        ends_a_line = self.is_asking and self._early and self._early[-1] in b"\r\n"
        request = self._parse(is_all=True) if ends_a_line else None
        if request and (is_last_chance or not self._connections.admission.lacks_login(request)):
            self._ask(request)

    def _ask(self, request: Request) -> None:
        self.is_asking, self._early, self._socket = False, request.body, None
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._connections.begin_service(self)
        self._connections.admission.answer(self, request)

    def _set_timer(self, delay_s: float, action: Callable[..., None], *arguments: object) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(delay_s, action, *arguments)

    def _check_task(self, task: asyncio.Task[None]) -> None:
        self._connections.tasks.discard(task)
        if self._task is task:
            self._task = None
        if not task.cancelled() and task.exception():
            log.error("serving %s failed", self.address, exc_info=task.exception())
            self.transport.abort()
