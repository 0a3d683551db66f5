"""One upload: connecting, sending what is fresh, and trying again."""

import asyncio
import logging
import math
import random
import ssl
import time

from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.caster.outlet import Outlet
from ntrip.caster.uploads.uplink import Uplink
from ntrip.protocol.upload import upload_request
from ntrip.settings.uploads import UploadSettings
from ntrip.sources.pull import FAILURES, FIRST_RETRY_S, LAST_RETRY_S, SourceEnded, in_words

log = logging.getLogger(__name__)

_TEND_S = 0.1
_STEADY_S = 10.0
_IDLE_S = 5.0
_WARNED_S = 30.0


class Upload:
    def __init__(self, name: str, settings: UploadSettings, mountpoint: Mountpoint) -> None:
        self.name, self.settings, self.mountpoint = name, settings, mountpoint
        self.context: ssl.SSLContext | None = None
        self.bytes_sent = self.failures = 0
        self.trouble: str | None = None
        """Why the last connection ended or failed."""
        self._uplink: Uplink | None = None
        self._connected_s = self._sent_s = -math.inf
        self._warning = "", -math.inf

    @property
    def is_connected(self) -> bool:
        return self._uplink is not None

    @property
    def is_sending(self) -> bool:
        return self.is_connected and time.monotonic() - self._sent_s < _IDLE_S

    @property
    def problem(self) -> str | None:
        text, at_s = self._warning
        return self.trouble or (text if time.monotonic() - at_s < _WARNED_S else None)

    async def run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            began_s = time.monotonic()
            try:
                await self._session()
            except FAILURES as error:
                self._fail(in_words(error, self.settings.timeout_s), self._connected_s >= began_s)
            if self._sent_s - began_s > _STEADY_S:
                retry_s = FIRST_RETRY_S
            # Casters drop a base that has nothing to say. That must not delay it once it has.
            was_idle = self._connected_s >= began_s and not self._has_data()
            until_s = time.monotonic() + retry_s * random.uniform(0.7, 1)
            while time.monotonic() < until_s and not (was_idle and self._has_data()):
                await asyncio.sleep(_TEND_S)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    async def _session(self) -> None:
        """Only a connection that is up has a feed, so nothing is kept for later."""
        settings, url, version = self.settings, self.settings.url, self.settings.ntrip_version
        request = upload_request(url, version, settings.user or "", settings.password.get_secret_value())
        uplink, outlet = Uplink(request, version), None
        try:
            async with asyncio.timeout(settings.timeout_s):
                loop = asyncio.get_running_loop()
                await loop.create_connection(lambda: uplink, url.host, url.port, ssl=self.context)
                await uplink.answered.wait()
            if not uplink.ended:
                log.info("upload %s connected: %s", self.name, url)
                self._uplink, self._connected_s, self.trouble = uplink, time.monotonic(), None
                outlet = Outlet(self.mountpoint, settings.at, self._write, self._warn)
            while outlet and not uplink.ended:
                if uplink.lag_s() > settings.max_age_s:
                    raise SourceEnded(f"it has not taken its data for {settings.max_age_s:g} s")
                outlet.tend()
                await asyncio.sleep(_TEND_S)
            assert uplink.ended
            raise uplink.ended
        finally:
            self._uplink = None
            uplink.close()
            if outlet:
                outlet.close()

    def _has_data(self) -> bool:
        ages_s = (stream.age_s for stream in self.mountpoint.choices)
        return any(age_s is not None and age_s < _IDLE_S for age_s in ages_s)

    def _write(self, data: bytes) -> None:
        if self._uplink and not self._uplink.ended:
            self._uplink.write(data)
            self.bytes_sent += len(data)
            self._sent_s = time.monotonic()

    def _warn(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("upload %s: %s", self.name, problem)
        self._warning = problem, time.monotonic()

    def _fail(self, reason: str, was_connected: bool) -> None:
        if was_connected or reason != self.trouble:
            what = "disconnected" if was_connected else "cannot connect"
            log.warning("upload %s %s: %s", self.name, what, reason)
        self.trouble = reason
        self.failures += 1
