"""The web listener."""

import logging
import os
from collections.abc import Awaitable, Callable
from typing import Self

from aiohttp import web

from ntrip.caster.caster import Caster
from ntrip.settings.values import Address
from ntrip.web.api import add_api
from transform.errors import SettingsError

log = logging.getLogger(__name__)


class WebServer:
    """An asynchronous context manager; `address` is where it listens."""

    def __init__(
        self, caster: Caster, reload: Callable[[], Awaitable[str | None]], cluster: object = None
    ) -> None:
        assert caster.settings.web
        self.address = caster.settings.web.listen
        app = web.Application()
        add_api(app, lambda: caster.settings)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, *self.address).start()
        except OSError as error:
            await self._runner.cleanup()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise SettingsError(f"web.listen: cannot listen on {self.address}: {cause}") from None
        self.address = Address(*self._runner.addresses[0][:2])
        log.info("web pages on http://%s/", self.address)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()
