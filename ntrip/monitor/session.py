"""A monitor's session on its mountpoint: a rover like any other, on a socket pair, and in no account."""

import asyncio
import base64
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ntrip.caster.caster import Caster
from ntrip.caster.listening.connection import Connection, Connections
from ntrip.caster.mountpoints.mountpoint import Mountpoint, Refusal
from ntrip.caster.rovers.rover import Rover
from ntrip.caster.rovers.sessions import Sessions
from ntrip.protocol.gga import Gga
from ntrip.protocol.request import Request
from ntrip.settings.monitors import MonitorSettings
from ntrip.sources.stream.stream import Stream

_GGA_S = 5.0
_READ_BYTES = 65_536


class MonitorRover(Rover):
    monitor = ""
    own_source = ""

    def __str__(self) -> str:
        return f"monitor {self.monitor} on {self.mountpoint.name}"

    def may_take(self, streams: list[Stream]) -> list[Stream]:
        """The nearest base would be the station itself, which fits wherever its antenna is."""
        return [stream for stream in streams if stream.name != self.own_source] or streams


class _Unbilled(Sessions):
    """With no journal, and apart from the customers' sessions."""

    reason = "the connection was closed"

    def end(self, rover: Rover, reason: str) -> None:
        self.reason = reason
        super().end(rover, reason)


class Session:
    def __init__(self, name: str, settings: MonitorSettings, caster: Caster, mountpoint: Mountpoint) -> None:
        self._name, self._settings, self._mountpoint = name, settings, mountpoint
        self._sessions = _Unbilled(caster.settings, None, caster.archive)
        self._sessions.queue, self._sessions.clock = caster.sessions.queue, caster.sessions.clock
        self._connections = Connections(caster.settings.limits, self, caster.refusals)
        self._rover: MonitorRover | None = None

    @property
    def stream(self) -> Stream | None:
        """What it is served from, or was last."""
        return getattr(self._rover, "stream", None)

    async def run(self, gga: Callable[[], Gga], receive: Callable[[bytes], None]) -> str:
        """Gives the reason for its end."""
        ours, theirs = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours)
        reporting = None
        try:
            loop = asyncio.get_running_loop()
            await loop.connect_accepted_socket(lambda: Connection(self._connections, theirs), theirs)
            writer.write(self._request() + gga().sentence)
            reporting = asyncio.create_task(_report(writer, gga))
            with suppress(ConnectionError):
                while data := await reader.read(_READ_BYTES):
                    receive(data)
            return self._sessions.reason
        finally:
            if reporting:
                reporting.cancel()
            if self._rover:
                self._rover.close("the monitor has stopped")
            writer.close()
            for connection in list(self._connections.open):
                connection.transport.abort()

    def _request(self) -> bytes:
        lines = [f"GET /{self._mountpoint.name} HTTP/1.0", "User-Agent: NTRIP epochcaster monitor"]
        if login := self._settings.login:
            lines.append(f"Authorization: Basic {base64.b64encode(':'.join(login).encode()).decode()}")
        return "\r\n".join([*lines, "", ""]).encode()

    def answer(self, connection: Connection, request: Request) -> None:
        connection.run(self._admit(connection, request))

    def lacks_login(self, request: Request) -> bool:
        return False

    async def _admit(self, connection: Connection, request: Request) -> None:
        rover = self._rover = MonitorRover(self._sessions, connection, request, self._mountpoint, None, False)
        rover.monitor, rover.own_source = self._name, self._settings.source
        accept = partial(self._sessions.begin, rover)
        try:
            if later := self._mountpoint.admit(rover, request, accept):
                await later(accept)
        except Refusal as refusal:
            self._sessions.reason = str(refusal)
            connection.finish(b"")


async def _report(writer: asyncio.StreamWriter, gga: Callable[[], Gga]) -> None:
    while not writer.is_closing():
        writer.write(gga().sentence)
        await asyncio.sleep(_GGA_S)
