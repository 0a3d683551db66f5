"""The ports that the caster listens on."""

import asyncio
import ipaddress
import logging
import socket
import ssl
from collections.abc import Iterable
from itertools import chain

from ntrip.caster.config import LoadedConfig
from ntrip.caster.listening.connection import Connection, Connections
from ntrip.settings.values import Address
from ntrip.sources.pull import cause_of
from transform.errors import SettingsError

log = logging.getLogger(__name__)

_BACKLOG = 65_535  # the system lowers it to its own limit
_KEEPALIVE_IDLE_S = 60
_AT_ONCE, _HANDSHAKES_AT_ONCE = 250, 50  # a turn of the loop: about a tenth of a second of work
_FOR_ROOM_S = 0.005

Port = tuple[Address, bool]
"""An address as configured, and whether it speaks TLS."""


class Listeners:
    def __init__(self, connections: Connections, activated: list[socket.socket]) -> None:
        """`activated` are sockets from systemd, which stand in for the configured ones of the same port."""
        self._connections = connections
        self._activated = activated
        self._sockets: dict[Port, list[socket.socket]] = {}
        self._accepting: dict[socket.socket, asyncio.Task[None]] = {}
        self._handshakes: dict[Connection, asyncio.Task[None]] = {}
        self._context: ssl.SSLContext | None = None

    def bound(self, tls: bool = False) -> list[Address]:
        sockets = (one for (_, is_tls), own in self._sockets.items() if is_tls == tls for one in own)
        return [Address(*one.getsockname()[:2]) for one in sockets]

    async def apply(self, loaded: LoadedConfig) -> None:
        """Open the new ports and then close the old; if one cannot be opened, nothing changes."""
        caster = loaded.settings.caster
        wanted = [(address, False) for address in caster.listen]
        wanted += [(address, True) for address in (caster.tls.listen if caster.tls else ())]
        if not wanted:
            raise SettingsError("caster.listen: there is no address to listen on; add one")
        opened: dict[Port, list[socket.socket]] = {}
        try:
            for port in dict.fromkeys(wanted):
                if port not in self._sockets:
                    opened[port] = await self._open(port, caster.reuse_port)
        except SettingsError:
            await self._close(opened.values())
            raise
        await self._close([self._sockets.pop(port) for port in list(self._sockets) if port not in wanted])
        self._context = loaded.server_context
        self._sockets |= opened
        for (_, is_tls), sockets in opened.items():
            for listener in sockets:
                self._accepting[listener] = asyncio.create_task(self._accept(listener, is_tls))
                log.info("listening on %s%s", Address(*listener.getsockname()[:2]), " with TLS" * is_tls)

    async def close(self) -> None:
        await self._close(self._sockets.values())
        for task in self._handshakes.values():
            task.cancel()

    async def _close(self, ports: Iterable[list[socket.socket]]) -> None:
        for listener in chain(*ports):
            if task := self._accepting.pop(listener, None):
                task.cancel()
                await asyncio.wait([task])
            listener.close()

    async def _open(self, port: Port, reuse_port: bool) -> list[socket.socket]:
        address, is_tls = port
        try:
            sockets = [one.dup() for one in self._activated if _stands_for(one, address)]
            sockets = sockets or await asyncio.to_thread(bind, address, reuse_port)
        except OSError as error:
            key = "caster.tls.listen" if is_tls else "caster.listen"
            raise SettingsError(
                f"{key}: cannot listen on {address}: {cause_of(error)}; choose another address"
            ) from None
        for listener in sockets:
            listener.setblocking(False)
            listener.listen(_BACKLOG)
            # Connections inherit these. They find rovers that have vanished while no data flows.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if hasattr(socket, "TCP_KEEPIDLE"):
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEPALIVE_IDLE_S)
        return sockets

    async def _accept(self, listener: socket.socket, is_tls: bool) -> None:
        """The event loop's own servers take one connection a turn, which on a busy caster is ten a second."""
        connections, loop = self._connections, asyncio.get_running_loop()
        while True:
            try:
                while connections.room <= 0:
                    connections.make_room()
                    await asyncio.sleep(_FOR_ROOM_S)
                self._start_handshake(*await loop.sock_accept(listener), is_tls)
                for _ in range(min(connections.room, _HANDSHAKES_AT_ONCE if is_tls else _AT_ONCE)):
                    self._start_handshake(*listener.accept(), is_tls)
            except (BlockingIOError, ConnectionError):
                pass
            except OSError as error:
                log.warning("no connection is accepted for a second: %s", cause_of(error))
                connections.make_room()
                await asyncio.sleep(1)
            await asyncio.sleep(0)

    def _start_handshake(self, accepted: socket.socket, peer: tuple[str, int], is_tls: bool) -> None:
        connection = Connection(self._connections, accepted, peer[0].removeprefix("::ffff:"))
        task = asyncio.get_running_loop().create_task(self._shake_hands(connection, accepted, is_tls))
        self._handshakes[connection] = task

    async def _shake_hands(self, connection: Connection, accepted: socket.socket, is_tls: bool) -> None:
        connections = self._connections
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: connection,
                accepted,
                ssl=self._context if is_tls else None,
                ssl_handshake_timeout=connections.limits.request_s if is_tls else None,
            )
            if is_tls and connection.is_asking:
                connections.end_service(connection)  # its time for the request begins now
        except ssl.SSLError as error:
            cause = (error.reason or "unknown").lower().replace("_", " ")
            connection.note_refusal(None, 400, f"this port speaks TLS, and the handshake failed: {cause}")
        except ConnectionAbortedError:
            connection.note_refusal(None, 408, "this port speaks TLS, and the handshake did not end")
        except OSError:
            pass  # it has left already
        finally:
            del self._handshakes[connection]
            if connection not in connections.open:
                connections.leave(connection)


def bind(address: Address, reuse_port: bool = False) -> list[socket.socket]:
    found = dict.fromkeys(
        (family, own) for family, _, _, _, own in socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    )
    return [
        socket.create_server(own, family=family, backlog=_BACKLOG, reuse_port=reuse_port)
        for family, own in found
    ]


def _stands_for(activated: socket.socket, address: Address) -> bool:
    host, port = activated.getsockname()[:2]
    return bool(port == address.port and (host == address.host or ipaddress.ip_address(host).is_unspecified))
