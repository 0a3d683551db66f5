"""`vrs`: one rover's own session with a network that makes a virtual station for it."""

import asyncio
import math
import ssl
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ntrip.correction.batches import for_each
from ntrip.correction.correction import Correction
from ntrip.correction.geodesy_queue import GeodesyQueue, Stage
from ntrip.correction.placement import regions_around
from ntrip.correction.rover_state import Region
from ntrip.correction.shift import year_of
from ntrip.protocol.gga import Gga
from ntrip.protocol.table_reader import Changes
from ntrip.rtcm.station import Vector
from ntrip.settings.sources import VrsSettings
from ntrip.sources.listing import ask_changes
from ntrip.sources.pull import SourceEnded, in_words
from ntrip.sources.stream.stream import Stream
from ntrip.sources.stream.vrs_state import SILENT_S
from ntrip.sources.upstream import Upstream, open_upstream

_GGA_PAUSE_S = 0.9
_LASTED_S = 1.0


class VrsSession:
    __slots__ = (
        *("stream", "_state", "_opened_s", "_asked_s", "_settings", "_correction", "_queue", "_upstream"),
        *("_gga", "_offset", "_region", "_hour_s", "_sent_s", "_pause", "_on_end"),
    )

    def __init__(self, source: Stream, correction: Correction, queue: GeodesyQueue) -> None:
        assert isinstance(source.settings, VrsSettings)
        assert source.vrs
        self._state = source.vrs
        self._opened_s = 0.0
        self._asked_s: float | None = None
        """Since when data is due: as a rule, since the first position went upstream."""
        self._settings, self._correction, self._queue = source.settings, correction, queue
        self.stream = Stream(source.name, source.settings, source)
        self._upstream: Upstream | None = None
        self._gga: Gga | None = None
        self._offset: Vector | str = ""
        """From the rover's position to the network's frame and epoch, or why there is none."""
        self._region: Region | None = None
        self._hour_s = 0.0
        """With `_region`, where and when the offset holds."""
        self._sent_s = -math.inf
        self._pause: asyncio.TimerHandle | None = None

    async def connect(self, login: tuple[str, str] | None, context: ssl.SSLContext | None) -> None:
        """Raises one of FAILURES."""
        if self._gga and not self._region and self._correction.settings.transforms:
            has_offset = asyncio.Event()  # the request carries the first position
            self._queue.put(Stage.SENDING, _set, has_offset)
            await has_offset.wait()
        settings = self._settings
        url = replace(settings.url, login=login if settings.pass_login else settings.login)
        self._upstream = await open_upstream(
            url, settings.version, context, settings.timeout_s, self._moved()
        )
        self._upstream.allow_silence(settings.start_s)
        changes = Changes()
        if self._upstream.is_epochcaster and self._correction.settings.transforms:
            ask = partial(ask_changes, self.stream.name, settings, context)
            changes = await self._upstream.hold_for(self._state.changes(settings.url, ask))
        self.stream.open(sys.intern(str(url)), self._upstream.descriptor, self._upstream.transport)
        self.stream.guard.take_listed(changes)
        self._opened_s = time.monotonic()
        self._state.opened()

    def start(self, on_end: Callable[[str], None]) -> None:
        if self._upstream:
            self._on_end = on_end
            self.stream.on_unfit = on_end if self._correction.settings.transforms else None
            self._upstream.start(self.stream.receive, self._end)

    def _end(self, why: Exception) -> None:
        if self._upstream:
            settings = self._settings
            timeout_s = settings.timeout_s if self.stream.has_begun else settings.start_s
            reason = f"the upstream network failed: {in_words(why, timeout_s)}"
            self.stream.traffic.failures += 1
            self._state.dropped(reason, time.monotonic() - self._opened_s)
            self._on_end(reason)

    def close(self) -> None:
        if upstream := self._upstream:
            self._upstream = self.stream.on_unfit = None
            upstream.close()
            self.stream.feeds = ()
            self.stream.close("its rover has left", expected=True)
            self._state.overdue.pop(self, None)
            self._state.closed(was_expecting=self._asked_s is not None)

    def check_start(self) -> bool:
        """Call this now and then until it gives True: the session has begun, or never will."""
        stream, upstream, now_s = self.stream, self._upstream, time.monotonic()
        if not upstream or upstream.ended:
            return True
        if stream.has_begun:
            self._state.overdue.pop(self, None)
            if has_lasted := now_s - self._opened_s > _LASTED_S:
                self._state.started()
                upstream.allow_silence(self._settings.timeout_s)
            return has_lasted
        if self._asked_s is None and stream.complaint:
            self._expect()
        if self._asked_s is not None:
            # Corrections to orbits and clocks come with no observations, so any frame counts.
            framed_s = stream.unframed_s or stream.heard_s or 0.0
            waited_s = now_s - max(self._asked_s, framed_s)
            if waited_s > self._settings.start_s:
                upstream.close(SourceEnded("it sends no RTCM 3") if stream.complaint else TimeoutError())
            elif waited_s > SILENT_S:
                self._state.overdue[self] = f"the upstream network {stream.complaint or 'is silent'}"
            elif framed_s > self._asked_s:
                self._state.overdue.pop(self, None)
        return False

    @property
    def lacks_observations(self) -> bool:
        """Whether it has long been sending other frames alone, as a stream of orbits and clocks does."""
        now_s = time.monotonic()
        return (
            now_s - self._opened_s > SILENT_S > now_s - (self.stream.heard_s or 0)
            and not self.stream.unframed_s
        )

    @property
    def is_overdue(self) -> bool:
        return self in self._state.overdue

    def locate(self, gga: Gga) -> None:
        self._gga, hour_s = gga, self._queue.hour_of(self.stream.now().observed_s)
        is_known = self._region and self._region.holds(gga) and hour_s == self._hour_s
        if is_known or not self._correction.settings.transforms:
            self._forward()
        else:
            self._region = None
            self._queue.compute(Stage.ROVERS, VrsSession._find_offsets, self._correction, hour_s, self)

    @staticmethod
    def _find_offsets(correction: Correction, hour_s: float, sessions: list["VrsSession"]) -> None:
        assert correction.shift
        ggas = [session._gga for session in sessions if session._gga]
        offsets = for_each(ggas, partial(correction.shift.upstream_offsets, year_of(hour_s)))
        for session, offset, region in zip(sessions, offsets, regions_around(correction, ggas), strict=True):
            session._offset, session._region, session._hour_s = offset, region, hour_s
            session._forward()

    def _forward(self) -> None:
        if self._pause or not self._upstream:
            return
        if (wait_s := self._sent_s + _GGA_PAUSE_S - time.monotonic()) > 0:
            self._pause = asyncio.get_running_loop().call_later(wait_s, self._end_pause)
        elif gga := self._moved():
            self._sent_s = time.monotonic()
            if self._asked_s is None:
                self._expect()
            self._upstream.expect_data(gga)  # a network is rightly silent until it knows where the rover is

    def _expect(self) -> None:
        self._asked_s = time.monotonic()
        self._state.expect()

    def _end_pause(self) -> None:
        self._pause, self._sent_s = None, -math.inf
        self._forward()

    def _moved(self) -> Gga | None:
        gga = self._gga
        if not (gga and self._correction.settings.transforms):
            return gga
        if not self._region or isinstance(self._offset, str):
            return None  # it is being worked out; or the feed tells the rover, and lets it go
        north_deg, east_deg, up_m = self._offset
        return gga.at(gga.lat_deg + north_deg, gga.lon_deg + east_deg, (gga.height_m or 0) + up_m)


def _set(events: list[asyncio.Event]) -> None:
    for event in events:
        event.set()
