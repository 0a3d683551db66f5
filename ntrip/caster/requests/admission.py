"""Answering a request: who gets a stream, who may push one, and who gets the table."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial

from ntrip.accounts import Account, Gate, LoginRefused
from ntrip.accounts.area import Area
from ntrip.accounts.passed_logins import PassedLogins
from ntrip.accounts.throttle import Throttle, network_of
from ntrip.caster.listening.connection import Connection
from ntrip.caster.mountpoints.mountpoint import Later, Mountpoint, Refusal
from ntrip.caster.mountpoints.registry import Mountpoints
from ntrip.caster.requests.table_requests import TableRequests
from ntrip.caster.rovers.fence import Limits, fence_in
from ntrip.caster.rovers.rover import Rover
from ntrip.caster.rovers.sessions import Sessions
from ntrip.caster.sources import Sources
from ntrip.protocol import reply
from ntrip.protocol.body import body_for
from ntrip.protocol.request import Request
from ntrip.protocol.table_query import TableQuery
from ntrip.protocol.text import printable
from ntrip.settings.sources import PushSettings, VrsSettings
from ntrip.sources.push import TAKEOVER_S, Base, is_right_login

_NO_SUCH_MOUNTPOINT = "there is no such mountpoint; the sourcetable at / lists them"

Rest = Callable[[], Awaitable[None]]
"""What is left of an answer that has to wait for something. Most have not, and are spared a task."""


class Admission:
    def __init__(self, sources: Sources, mountpoints: Mountpoints, sessions: Sessions, gate: Gate) -> None:
        self._sources, self._mountpoints, self._sessions, self._gate = sources, mountpoints, sessions, gate
        self.areas: dict[str, Area] = {}
        """By mountpoint."""
        self._base_throttle = Throttle()
        self._tables = TableRequests(mountpoints, lambda: sessions.settings.caster)
        self._passed_logins: defaultdict[str, PassedLogins] = defaultdict(PassedLogins)

    def answer(self, connection: Connection, request: Request) -> None:
        try:
            if request.method == "GET":
                if rest := self._answer_get(connection, request):
                    connection.run(self._finish(connection, request, rest))
            elif request.method in ("SOURCE", "POST"):
                self._admit_base(connection, request)  # at once: a short upload may be over in a moment
            elif request.method == "RTSP":
                raise Refusal(501, "RTSP is not supported; use NTRIP over TCP")
            else:
                raise Refusal(501, "only GET, POST and SOURCE are supported")
        except (Refusal, LoginRefused) as refusal:
            self._refuse(connection, request, refusal)

    def lacks_login(self, request: Request) -> bool:
        mountpoint = self._mountpoints.current.get(request.mountpoint)
        is_closed = mountpoint and (not mountpoint.settings.public or _login_source(mountpoint))
        return not request.login and bool(is_closed or request.method == "POST")

    async def _finish(self, connection: Connection, request: Request, rest: Rest) -> None:
        try:
            await rest()
        except (Refusal, LoginRefused) as refusal:
            self._refuse(connection, request, refusal)

    def _answer_get(self, connection: Connection, request: Request) -> Rest | None:
        if reason := connection.no_room():
            raise Refusal(503, reason)
        if mountpoint := self._mountpoints.current.get(request.mountpoint):
            # A public mountpoint ignores logins, since many clients cannot leave the fields empty.
            needs_login = not mountpoint.settings.public
        elif request.mountpoint and (request.version == 2 or request.from_browser):
            raise Refusal(404, _NO_SUCH_MOUNTPOINT)
        else:
            connection.outlasts_eof = True
            needs_login = TableQuery.parse(request.query).own_only
        if not (needs_login and request.login):
            return self._serve(connection, request, None)
        if account := self._gate.login_at_once(*request.login, connection.address):
            return self._serve(connection, request, account)
        return partial(self._log_in_slowly, connection, request, request.login)

    async def _log_in_slowly(self, connection: Connection, request: Request, login: tuple[str, str]) -> None:
        if rest := self._serve(connection, request, await self._gate.login(*login, connection.address)):
            await rest()

    def _serve(self, connection: Connection, request: Request, account: Account | None) -> Rest | None:
        if mountpoint := self._mountpoints.current.get(request.mountpoint):
            return self._admit_rover(connection, request, mountpoint, account)
        if request.mountpoint:  # NTRIP 1 has no other way to say it than the table
            connection.note_refusal(request, 404, _NO_SUCH_MOUNTPOINT, self._user_of(request))
        return partial(self._tables.send, connection, request, account)

    def _admit_rover(
        self, connection: Connection, request: Request, mountpoint: Mountpoint, account: Account | None
    ) -> Rest | None:
        wants_chunks = mountpoint.settings.chunked
        can_dechunk = request.version == 2 and request.http_version != "1.0"
        chunked = can_dechunk and (
            self._sessions.settings.caster.chunked if wants_chunks is None else wants_chunks
        )
        rover = Rover(self._sessions, connection, request, mountpoint, account, chunked)
        self._check(rover)
        if not (later := mountpoint.admit(rover, request, partial(self._accept, rover, request))):
            return None
        if request.login and (source := _login_source(mountpoint)):
            return partial(self._pass_login, rover, request, later, source)
        return partial(later, partial(self._accept_later, rover, request))

    async def _pass_login(self, rover: Rover, request: Request, later: Later, source: str) -> None:
        assert request.login
        rover.user = rover.user or self._customer(source, request.login[0])
        async with self._passed_logins[source].trial(request.login, rover.connection.address) as trial:

            def accept() -> None:
                trial.status = 200
                self._accept_later(rover, request)

            rover.connection.run_to_the_end()  # or hanging up early would make guesses that nobody counts
            try:
                await later(accept)
            except Refusal as refusal:
                if not trial.status and refusal.status in (401, 403):
                    trial.status = refusal.status
                raise

    def _customer(self, source: str, name: str) -> str | None:
        """A network's customer keeps its name, unless one of our users has it. Theirs hold no colon."""
        name = printable(name)
        return f"{source}:{name}" if self._gate.accounts.get(name) else name or None

    def _check(self, rover: Rover) -> None:
        if refusal := self.lacking_right(rover):
            raise refusal
        if reason := self._mountpoints.current[rover.mountpoint.name].stopped:
            raise Refusal(503, reason)
        account = rover.account
        if account and account.max_sessions and self._sessions.by_user[account.name] >= account.max_sessions:
            raise Refusal(429, f"your account is at its limit of {account.max_sessions} parallel sessions")

    def _accept_later(self, rover: Rover, request: Request) -> None:
        """Anything may have happened while the network was being asked."""
        if self._mountpoints.current.get(rover.mountpoint.name) is not rover.mountpoint:
            raise Refusal(503, "the mountpoint has just been changed; connect again")
        if rover.connection.transport.is_closing():
            raise Refusal(408, "it left before the upstream network had answered")
        self._check(rover)
        self._accept(rover, request)

    def _accept(self, rover: Rover, request: Request) -> None:
        rover.connection.transport.write(reply.stream_accepted(request, rover.chunked))
        self._sessions.begin(rover)

    def _refuse(self, connection: Connection, request: Request, refusal: Refusal | LoginRefused) -> None:
        user, reason = self._user_of(request), str(refusal)
        mountpoint = self._mountpoints.current.get(request.mountpoint)
        is_ours = request.method == "GET" and not (mountpoint and mountpoint.settings.public)
        if refusal.status == 401 and is_ours and request.login and not user:
            reason += " (the name is not known here)"  # which only the operator is told
        connection.note_refusal(request, refusal.status, reason, user)
        connection.finish(reply.refusal(request, refusal.status, str(refusal)))

    def _user_of(self, request: Request) -> str | None:
        """Only a name that we know, since people type passwords into the wrong field."""
        if not request.login or request.method != "GET":
            return None
        name, mountpoint = request.login[0], self._mountpoints.current.get(request.mountpoint)
        if mountpoint and mountpoint.settings.public and (source := _login_source(mountpoint)):
            return self._customer(source, name) if self._passed_logins[source].knows(name) else None
        if self._gate.accounts.get(name) or any(one.knows(name) for one in self._passed_logins.values()):
            return printable(name)
        return None

    def _admit_base(self, connection: Connection, request: Request) -> None:
        sources, name = self._sources, request.mountpoint
        stream = sources.streams.get(name)
        if stream is None or not isinstance(stream.settings, PushSettings):
            raise Refusal(404, "no base may push to this name")
        login, network = (
            hashlib.sha256(ascii((name, request.login)).encode()).digest(),
            network_of(connection.address),
        )
        if not self._base_throttle.admit(name.encode(), login, network, time.monotonic()):
            raise Refusal(429, "too many wrong passwords; try again later")
        if not is_right_login(stream.settings, request):
            raise Refusal(401, "wrong password for this source")
        self._base_throttle.forget(login, network)
        try:
            body_for(request.headers)
        except ValueError as error:
            raise Refusal(415, str(error)) from None
        if sources.sharing.is_taken(stream):
            raise Refusal(409, "another base is pushing to this source, at another node")
        if (earlier := sources.bases.get(name)) and earlier.is_open:
            if earlier.silence_s < TAKEOVER_S:
                raise Refusal(409, "another base is pushing to this source")
            earlier.close("it was silent, and the base has connected again")
        stream.close("a base has connected to this node", expected=True)
        connection.transport.write(reply.base_accepted(request))
        base = sources.bases[name] = Base(stream, request, connection.transport, connection.address)
        base.on_close = partial(
            self._sessions.refusals.dropped, None, connection.address, name, agent=request.agent
        )
        connection.admit_base()
        connection.give_to(base)

    def lacking_right(self, rover: Rover) -> Refusal | None:
        """By the accounts and the settings of this moment, whose areas the rover is then kept to."""
        mountpoint = self._mountpoints.current.get(rover.mountpoint.name)
        if mountpoint and mountpoint.settings.public:
            return self._outside(rover, ()) if self.areas or rover.fence else None
        if rover.account is None:
            return Refusal(401, "this mountpoint needs a login")
        account = self._gate.accounts.get(rover.account.name)
        if account is None or account.password_hash != rover.account.password_hash:
            return Refusal(401, "your login is no longer valid")
        if account.locked:
            return Refusal(403, "your account is locked")
        if account.expires and account.expired(datetime.fromtimestamp(self._gate.now_s(), UTC)):
            return Refusal(403, "your account has expired")
        if not account.may_use(rover.mountpoint.name):
            return Refusal(403, "your account may not use this mountpoint")
        return self._outside(rover, account.areas) if account.areas or self.areas or rover.fence else None

    def _outside(self, rover: Rover, own: tuple[Area, ...]) -> Refusal | None:
        limits: Limits = (("your account", own),) if own else ()
        if area := self.areas.get(rover.mountpoint.name):
            limits += (("this mountpoint", (area,)),)
        return Refusal(403, reason) if (reason := fence_in(rover, limits)) else None


def _login_source(mountpoint: Mountpoint) -> str | None:
    """The source that this mountpoint passes its rovers' logins to."""
    name, stream = next(iter(mountpoint.streams.items()))
    return name if isinstance(stream.settings, VrsSettings) and stream.settings.pass_login else None
