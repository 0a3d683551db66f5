"""Answering a request: who gets a stream, who may push one, and who gets the table."""

import hashlib
import time
from datetime import UTC, datetime

from ntrip.accounts import Account, Gate, LoginRefused
from ntrip.accounts.throttle import Throttle, network_of
from ntrip.caster import sourcetable
from ntrip.caster.listening.connection import Connection
from ntrip.caster.mountpoints.mountpoint import Mountpoint, Refusal
from ntrip.caster.mountpoints.registry import Mountpoints
from ntrip.caster.rovers.rover import Rover
from ntrip.caster.rovers.sessions import Sessions
from ntrip.caster.sources import Sources
from ntrip.protocol import reply
from ntrip.protocol.body import body_for
from ntrip.protocol.request import Request
from ntrip.protocol.sourcetable import format_table
from ntrip.protocol.table_query import QueryError, TableQuery
from ntrip.settings.sources import PushSettings
from ntrip.sources.push import TAKEOVER_S, Base, is_right_login


class Admission:
    def __init__(self, sources: Sources, mountpoints: Mountpoints, sessions: Sessions, gate: Gate) -> None:
        self._sources, self._mountpoints, self._sessions, self._gate = sources, mountpoints, sessions, gate
        self._base_throttle = Throttle()

    def __call__(self, connection: Connection, request: Request) -> None:
        try:
            if request.method in ("SOURCE", "POST"):
                self._admit_base(connection, request)  # at once: a short upload may be over in a moment
            elif request.method == "RTSP":
                raise Refusal(501, "RTSP is not supported; use NTRIP over TCP")
            elif request.method != "GET":
                raise Refusal(501, "only GET, POST and SOURCE are supported")
            elif reason := connection.no_room():
                raise Refusal(503, reason)
            elif request.mountpoint in self._mountpoints.current:
                connection.run(self._answer(connection, request))
            elif request.mountpoint and (request.version == 2 or request.from_browser):
                raise Refusal(404, "there is no such mountpoint; the sourcetable at / lists them")
            elif TableQuery.parse(request.query).own_only and request.login:
                connection.run(self._answer(connection, request))
            else:
                self._send_table(connection, request, None)
        except Refusal as refusal:
            connection.refuse(request, refusal.status, str(refusal))

    async def _answer(self, connection: Connection, request: Request) -> None:
        try:
            mountpoint = self._mountpoints.current.get(request.mountpoint)
            account = await self._log_in(
                connection, request, is_needed=not (mountpoint and mountpoint.settings.public)
            )
            # A reload may have come in between.
            if mountpoint := self._mountpoints.current.get(request.mountpoint):
                await self._admit_rover(connection, request, mountpoint, account)
            else:
                self._send_table(connection, request, account)
        except (Refusal, LoginRefused) as refusal:
            connection.refuse(request, refusal.status, str(refusal))

    async def _log_in(self, connection: Connection, request: Request, is_needed: bool) -> Account | None:
        """A public mountpoint ignores logins, since many clients cannot leave the fields empty."""
        if not (is_needed and request.login):
            return None
        return await self._gate.login(*request.login, connection.address)

    async def _admit_rover(
        self, connection: Connection, request: Request, mountpoint: Mountpoint, account: Account | None
    ) -> None:
        wants_chunks = mountpoint.settings.chunked
        can_dechunk = request.version == 2 and request.http_version != "1.0"
        chunked = can_dechunk and (
            self._sessions.settings.caster.chunked if wants_chunks is None else wants_chunks
        )
        rover = Rover(self._sessions, connection, request, mountpoint, account, chunked)

        def check() -> None:
            if self._mountpoints.current.get(mountpoint.name) is not mountpoint:
                raise Refusal(503, "the mountpoint has just been changed; connect again")
            if refusal := self.lacking_right(rover):
                raise refusal
            if (
                account
                and account.max_sessions is not None
                and self._sessions.by_user[account.name] >= account.max_sessions
            ):
                raise Refusal(
                    429, f"your account is at its limit of {account.max_sessions} parallel sessions"
                )

        def accept() -> None:
            check()
            connection.transport.write(reply.stream_accepted(request, chunked))
            self._sessions.begin(rover)

        check()
        await mountpoint.admit(rover, request, accept)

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
        sources.bases[name] = Base(stream, request, connection.transport, connection.address)
        connection.give_to(sources.bases[name])

    def _send_table(self, connection: Connection, request: Request, account: Account | None) -> None:
        query = TableQuery.parse(request.query)
        mountpoints = [
            mountpoint
            for mountpoint in self._mountpoints.current.values()
            if not query.own_only
            or mountpoint.settings.public
            or (account and account.may_use(mountpoint.name))
        ]
        settings = self._sessions.settings.caster
        if request.from_browser:
            connection.finish(reply.page(sourcetable.page(settings, mountpoints)))
            return
        try:
            rows = query.select(
                sourcetable.rows(settings, mountpoints, connection.transport.get_extra_info("sockname")[1])
            )
        except QueryError as error:
            raise Refusal(400, str(error)) from None
        connection.finish(reply.sourcetable(request, format_table(rows)))

    def lacking_right(self, rover: Rover) -> Refusal | None:
        """By the accounts and the settings of this moment."""
        mountpoint = self._mountpoints.current.get(rover.mountpoint.name)
        if mountpoint and mountpoint.settings.public:
            return None
        if rover.account is None:
            return Refusal(401, "this mountpoint needs a login")
        account = self._gate.accounts.get(rover.account.name)
        if account is None or account.password_hash != rover.account.password_hash:
            return Refusal(401, "your login is no longer valid")
        if account.expired(datetime.now(UTC)):
            return Refusal(403, "your account has expired")
        if not account.may_use(rover.mountpoint.name):
            return Refusal(403, "your account may not use this mountpoint")
        return None
