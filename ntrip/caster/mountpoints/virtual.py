"""A mountpoint on a `vrs` source, where each rover has an upstream session of its own."""

import logging
import random
import ssl
import time
from functools import partial

from ntrip.caster.mountpoints.mountpoint import Accept, Later, Mountpoint, Refusal
from ntrip.caster.rovers.rover import Rover
from ntrip.correction.correction import Correction
from ntrip.correction.geodesy_queue import GeodesyQueue, Stage
from ntrip.correction.transforming import make_feed
from ntrip.protocol.client import Refused
from ntrip.protocol.gga import Gga
from ntrip.protocol.request import Request
from ntrip.settings.sources import VrsSettings
from ntrip.sources.pull import FAILURES, in_words
from ntrip.sources.stream.stream import Stream
from ntrip.sources.vrs import VrsSession

log = logging.getLogger(__name__)

_CHECK_S = 1.0
_CROWD, _HOUR_SPREAD_S = 200, 4.0
_TELL_S = 10.0


class VirtualMountpoint(Mountpoint):
    def __init__(
        self, name: str, corrections: dict[str, Correction], streams: dict[str, Stream], queue: GeodesyQueue
    ) -> None:
        super().__init__(name, corrections, streams, queue)
        self.context: ssl.SSLContext | None = None
        self._sessions: dict[Rover, VrsSession] = {}
        self._starting: dict[Rover, float] = {}
        """Rovers whose session has not begun, and when each may next be told so."""
        self._resting: dict[Rover, float] = {}
        """Those of them that get frames, and are looked at only now and then."""
        self._checked_s = self._rested_s = 0.0

    def admit(self, rover: Rover, request: Request, accept: Accept) -> Later:
        return partial(self._connect, rover, request)

    async def _connect(self, rover: Rover, request: Request, accept: Accept) -> None:
        [source] = self.streams.values()
        settings = source.settings
        assert isinstance(settings, VrsSettings)
        if settings.pass_login and not request.login:
            raise Refusal(401, "this mountpoint needs your login for the upstream network")
        if self.settings.transforms and source.unfit:
            raise Refusal(503, source.unfit)
        assert source.vrs
        if not await source.vrs.may_try():
            raise Refusal(502, source.vrs.reason)
        session = VrsSession(source, self.correction, self.queue)
        if rover.gga:
            session.locate(rover.gga)
        try:
            await session.connect(request.login, self.context)
        except FAILURES as error:
            if settings.pass_login and isinstance(error, Refused) and error.status in (401, 403, 429):
                raise Refusal(error.status, "the upstream network refused your login") from None
            reason = f"the upstream network failed: {in_words(error, settings.timeout_s)}"
            source.traffic.failures += 1
            source.vrs.refused(reason, error.status if isinstance(error, Refused) else None)
            raise Refusal(502, reason) from None
        try:
            accept()
        except Refusal:
            session.close()
            raise
        self._sessions[rover], feed = session, make_feed(self.correction, session.stream.now, self.queue)
        self._starting[rover] = 0.0
        if len(self._sessions) > _CROWD:  # what falls due for all of them is spread out
            feed.phase, session.stream.hour_late_s = random.random(), random.uniform(0, _HOUR_SPREAD_S)
        session.stream.attach(feed)
        self._start(rover, session.stream, feed)
        session.start(rover.expel_later)

    def leave(self, rover: Rover) -> None:
        super().leave(rover)
        self._starting.pop(rover, None)
        self._resting.pop(rover, None)
        self._sessions.pop(rover).close()

    def tend(self) -> None:
        if (now_s := time.monotonic()) - self._checked_s < _CHECK_S:
            return
        self._checked_s = now_s
        if now_s - self._rested_s > _TELL_S:
            self._starting, self._resting, self._rested_s = self._starting | self._resting, {}, now_s
        for rover, tell_s in list(self._starting.items()):
            session = self._sessions[rover]
            if session.check_start():
                del self._starting[rover]
            elif session.lacks_observations:
                self._resting[rover] = self._starting.pop(rover)
            elif session.is_overdue and now_s >= tell_s:
                self._starting[rover] = now_s + _TELL_S
                self.queue.put(Stage.ROUTINE, _tell_wait, (rover, not tell_s))

    def locate(self, rover: Rover, gga: Gga) -> None:
        rover.feed.locate(rover, gga)
        self._sessions[rover].locate(gga)


def _tell_wait(batch: list[tuple[Rover, bool]]) -> None:
    for rover, is_first in batch:
        if rover.is_open and not (rover.stream.has_begun or rover.stream.is_other_format):
            rover.feed.tell(rover, "No observations yet: waiting for the upstream network")
            if is_first:
                log.info("%s is waiting for the upstream network", rover)
