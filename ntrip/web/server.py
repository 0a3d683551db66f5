"""The web listener."""

import asyncio
import errno
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Self

from aiohttp import web

from ntrip.caster.caster import Caster
from ntrip.caster.listening.descriptors import web_connections
from ntrip.caster.listening.listeners import bind
from ntrip.cluster.node import Cluster
from ntrip.monitor.monitors import Monitors
from ntrip.settings.values import Address
from ntrip.sources.pull import cause_of
from ntrip.web.api import add_api
from ntrip.web.connections import WebConnection, WebConnections, server_log
from ntrip.web.health import add_health
from ntrip.web.metrics import add_metrics
from ntrip.web.operator import add_operator
from transform.errors import SettingsError

log = logging.getLogger(__name__)

_PORTS_FOR_PROCESSES = 64
_KEEPALIVE_S = 75
_BACKLOG = 128
_UNLESS_A_ROUTE_SAYS_OTHERWISE = {
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class WebServer:
    """An asynchronous context manager; `address` is where it listens."""

    def __init__(
        self,
        caster: Caster,
        reload: Callable[[], Awaitable[str | None]],
        cluster: Cluster | None,
        monitors: Monitors,
        lost_log_lines: Callable[[], int],
    ) -> None:
        settings = caster.settings.web
        assert settings
        self.address = settings.listen
        self._ports = _PORTS_FOR_PROCESSES if caster.settings.caster.reuse_port else 1
        self._connections = WebConnections(web_connections(settings), caster.refusals)
        self._servers: list[asyncio.Server] = []
        app = web.Application(middlewares=[self._connections.middleware])
        add_api(app, lambda: caster.settings)
        add_operator(app, settings, caster, reload, cluster, monitors)
        add_metrics(app, caster, cluster, monitors, lost_log_lines)
        add_health(app, caster)
        app.on_response_prepare.append(_add_headers)
        self._runner = web.AppRunner(
            app,
            access_log=None,
            auto_decompress=False,
            logger=server_log,
            keepalive_timeout=_KEEPALIVE_S,
            shutdown_timeout=1,
        )

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        try:
            await self._listen()
        except OSError as error:
            await self._runner.cleanup()
            raise SettingsError(
                f"web.listen: cannot listen on {self.address}: {cause_of(error)}; choose another address"
            ) from None
        self.address = Address(*self._servers[0].sockets[0].getsockname()[:2])
        log.info("web pages on http://%s/", self.address)
        return self

    async def __aexit__(self, *_: object) -> None:
        for server in self._servers:
            server.close()
        await self._runner.cleanup()

    async def _listen(self) -> None:
        """Processes that share the NTRIP port each take a web port of their own, so that each is in reach."""
        host, first = self.address
        ports = range(first, min(first + self._ports, 65_536))
        for port in ports:
            try:
                # Bound here, since uvloop hides the failure of a process that loses the race for a port.
                listeners = await asyncio.to_thread(bind, Address(host, port))
            except OSError as error:
                if error.errno != errno.EADDRINUSE or port == ports[-1]:
                    raise
            else:
                assert self._runner.server
                connect, loop = (
                    partial(WebConnection, self._connections, self._runner.server),
                    asyncio.get_running_loop(),
                )
                self._servers = [
                    await loop.create_server(connect, sock=one, backlog=_BACKLOG) for one in listeners
                ]
                return


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _UNLESS_A_ROUTE_SAYS_OTHERWISE.items():
        response.headers.setdefault(name, value)
