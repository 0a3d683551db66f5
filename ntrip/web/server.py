"""The web listener."""

import asyncio
import errno
import logging
from collections.abc import Awaitable, Callable
from typing import Self

from aiohttp import web

from ntrip.caster.caster import Caster
from ntrip.caster.listening.listeners import bind
from ntrip.cluster.node import Cluster
from ntrip.settings.values import Address
from ntrip.sources.pull import cause_of
from ntrip.web.api import add_api
from ntrip.web.health import add_health
from ntrip.web.metrics import add_metrics
from ntrip.web.operator import add_operator
from transform.errors import SettingsError

log = logging.getLogger(__name__)

_PORTS_FOR_PROCESSES = 64
_UNLESS_A_ROUTE_SAYS_OTHERWISE = {
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class WebServer:
    """An asynchronous context manager; `address` is where it listens."""

    def __init__(
        self, caster: Caster, reload: Callable[[], Awaitable[str | None]], cluster: Cluster | None = None
    ) -> None:
        settings = caster.settings.web
        assert settings
        self.address = settings.listen
        self._ports = _PORTS_FOR_PROCESSES if caster.settings.caster.reuse_port else 1
        app = web.Application()
        add_api(app, lambda: caster.settings)
        add_operator(app, settings, caster, reload, cluster)
        add_metrics(app, caster, cluster)
        add_health(app, caster)
        app.on_response_prepare.append(_add_headers)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        try:
            await self._listen()
        except OSError as error:
            await self._runner.cleanup()
            raise SettingsError(
                f"web.listen: cannot listen on {self.address}: {cause_of(error)}; choose another address"
            ) from None
        self.address = Address(*self._runner.addresses[0][:2])
        log.info("web pages on http://%s/", self.address)
        return self

    async def __aexit__(self, *_: object) -> None:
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
                for listener in listeners:
                    await web.SockSite(self._runner, listener).start()
                return


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _UNLESS_A_ROUTE_SAYS_OTHERWISE.items():
        response.headers.setdefault(name, value)
