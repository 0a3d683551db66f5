"""`vrs`: one rover's own session with a network that makes a virtual station for it."""

import asyncio
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ntrip.correction.correction import Correction
from ntrip.correction.placement import region_around
from ntrip.correction.rover_state import Region
from ntrip.correction.shift import year_of
from ntrip.protocol.gga import Gga
from ntrip.settings.sources import VrsSettings
from ntrip.sources.stream import Stream
from ntrip.sources.upstream import GGA_REPEAT_S, Upstream, open_upstream
from transform.errors import TransformError

_GGA_PAUSE_S = 1.0
_OFFSET_LIFE_S = 3600


class VrsSession:
    def __init__(
        self, name: str, settings: VrsSettings, correction: Correction, context: ssl.SSLContext | None
    ) -> None:
        self.stream = Stream(name, settings)
        self._settings, self._correction, self._context = settings, correction, context
        self._gga: Gga | None = None
        self._has_news = asyncio.Event()
        self._first_gga_s: float | None = None
        self._offset, self._offset_s = (0.0, 0.0, 0.0), 0.0
        self._region: Region | None = None
        """Where the offset to the upstream's frame and epoch holds."""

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
        except TimeoutError as error:
            # A network is rightly silent until it knows where the rover is.
            # With an errno, the socket itself is dead.
            has_known_s = time.monotonic() - self._first_gga_s if self._first_gga_s else 0
            if error.errno or has_known_s >= self._settings.timeout_s:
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
        gga, shift = self._gga, self._correction.shift
        if not (gga and shift and self._correction.settings.transforms):
            return gga
        observed_s = self.stream.now().observed_s
        if not (
            self._region and self._region.holds(gga) and abs(observed_s - self._offset_s) < _OFFSET_LIFE_S
        ):
            try:
                self._offset = shift.upstream_offset(gga, year_of(observed_s))
            except TransformError:
                return None  # the feed tells the rover, and lets it go
            self._region, self._offset_s = region_around(self._correction, gga), observed_s
        north_deg, east_deg, up_m = self._offset
        return gga.at(gga.lat_deg + north_deg, gga.lon_deg + east_deg, (gga.height_m or 0) + up_m)
