"""`vrs`: one rover's own session with a network that makes a virtual station for it."""

import asyncio
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ntrip.correction.plan import year_of
from ntrip.correction.recipe import Recipe
from ntrip.protocol.gga import Gga
from ntrip.settings.sources import VrsSettings
from ntrip.sources.stream import Stream
from ntrip.sources.upstream import GGA_REPEAT_S, Upstream, open_upstream
from transform.errors import TransformError

_GGA_PAUSE_S = 1.0


class VrsSession:
    def __init__(
        self, name: str, settings: VrsSettings, recipe: Recipe, context: ssl.SSLContext | None
    ) -> None:
        self.stream = Stream(name, settings)
        self._settings, self._recipe, self._context = settings, recipe, context
        self._gga: Gga | None = None
        self._has_news = asyncio.Event()
        self._first_gga_s: float | None = None

    def locate(self, gga: Gga) -> None:
        self._gga = gga
        self._first_gga_s = self._first_gga_s or time.monotonic()
        self._has_news.set()

    async def run(self, rover_login: tuple[str, str] | None, on_accepted: Callable[[], None]) -> None:
        """Ends only by being cancelled, or with Refused, SourceEnded or OSError."""
        settings = self._settings
        url = replace(settings.url, login=rover_login if settings.pass_login else settings.login)
        gga = self._for_upstream()
        async with open_upstream(url, settings.version, self._context, settings.timeout_s, gga) as upstream:
            self.stream.open(str(url))
            on_accepted()
            forwarding = asyncio.create_task(self._forward(upstream))
            try:
                while True:
                    await self._read(upstream)
            finally:
                forwarding.cancel()

    async def _read(self, upstream: Upstream) -> None:
        try:
            self.stream.receive(await upstream.read(self._settings.timeout_s))
        except TimeoutError:
            # A network is rightly silent until it knows where the rover is.
            if self._first_gga_s and time.monotonic() - self._first_gga_s >= self._settings.timeout_s:
                raise

    async def _forward(self, upstream: Upstream) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(GGA_REPEAT_S):
                    await self._has_news.wait()
            self._has_news.clear()
            if gga := self._for_upstream():
                upstream.send(gga)
                await asyncio.sleep(_GGA_PAUSE_S)

    def _for_upstream(self) -> Gga | None:
        plan = self._recipe.plan
        if not (self._gga and plan and self._recipe.settings.transforms):
            return self._gga
        try:
            return plan.for_upstream(self._gga, year_of(self.stream.now().observed_s))
        except TransformError:
            return None  # the feed tells the rover, and lets it go
