"""The ports that the caster listens on."""

import asyncio
import ipaddress
import logging
import socket
import ssl
from collections.abc import Callable

from ntrip.caster.config import LoadedConfig
from ntrip.settings.values import Address
from ntrip.sources.pull import cause_of
from transform.errors import SettingsError

log = logging.getLogger(__name__)

_BACKLOG = 65_535  # the system lowers it to its own limit
_KEEPALIVE_IDLE_S = 60

Port = tuple[Address, bool]
"""An address as configured, and whether it speaks TLS."""


class Listeners:
    def __init__(self, protocol: Callable[[], asyncio.Protocol], activated: list[socket.socket]) -> None:
        """`activated` are sockets from systemd, which stand in for the configured ones of the same port."""
        self._protocol = protocol
        self._activated = activated
        self._servers: dict[Port, list[asyncio.Server]] = {}
        self._current_context: ssl.SSLContext | None = None
        # A listener keeps its context for life, so this one hands each handshake to the current one.
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._context.sni_callback = self._use_current_certificate

    def bound(self, tls: bool = False) -> list[Address]:
        servers = (server for (_, is_tls), own in self._servers.items() if is_tls == tls for server in own)
        return [Address(*listener.getsockname()[:2]) for server in servers for listener in server.sockets]

    async def apply(self, loaded: LoadedConfig) -> None:
        """Open the new ports and then close the old; if one cannot be opened, nothing changes."""
        caster = loaded.settings.caster
        wanted = [(address, False) for address in caster.listen]
        wanted += [(address, True) for address in (caster.tls.listen if caster.tls else ())]
        if not wanted:
            raise SettingsError("caster.listen: there is no address to listen on; add one")
        opened: dict[Port, list[asyncio.Server]] = {}
        try:
            for port in dict.fromkeys(wanted):
                if port not in self._servers:
                    opened[port] = await self._open(port, loaded)
        except SettingsError:
            _close(opened)
            raise
        self._current_context = loaded.server_context
        _close({port: self._servers.pop(port) for port in list(self._servers) if port not in wanted})
        self._servers |= opened
        for (_, is_tls), servers in opened.items():
            for server in servers:
                await server.start_serving()
                for listener in server.sockets:
                    # Not create_server's backlog: asyncio also repeats a failing accept that many times.
                    with socket.fromfd(listener.fileno(), listener.family, listener.type) as same:
                        same.listen(_BACKLOG)
                    log.info("listening on %s%s", Address(*listener.getsockname()[:2]), " with TLS" * is_tls)

    def close(self) -> None:
        _close(self._servers)

    async def _open(self, port: Port, loaded: LoadedConfig) -> list[asyncio.Server]:
        (address, is_tls), settings = port, loaded.settings
        loop = asyncio.get_running_loop()
        tls = self._context if is_tls else None
        timeout_s = settings.limits.request_s if is_tls else None
        try:
            sockets = [one.dup() for one in self._activated if _stands_for(one, address)]
            sockets = sockets or await asyncio.to_thread(bind, address, settings.caster.reuse_port)
        except OSError as error:
            key = "caster.tls.listen" if is_tls else "caster.listen"
            raise SettingsError(
                f"{key}: cannot listen on {address}: {cause_of(error)}; choose another address"
            ) from None
        for listener in sockets:
            # Connections inherit these. They find rovers that have vanished while no data flows.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if hasattr(socket, "TCP_KEEPIDLE"):
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEPALIVE_IDLE_S)
        return [
            await loop.create_server(
                self._protocol,
                sock=one,
                ssl=tls,
                ssl_handshake_timeout=timeout_s,
                start_serving=False,
            )
            for one in sockets
        ]

    def _use_current_certificate(self, connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        if self._current_context:
            connection.context = self._current_context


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


def _close(servers: dict[Port, list[asyncio.Server]]) -> None:
    for own in servers.values():
        for server in own:
            server.close()
