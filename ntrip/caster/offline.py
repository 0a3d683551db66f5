"""A recording through a mountpoint with no socket and no clock: the same input gives the same bytes."""

import logging
from collections.abc import Callable, Iterable

from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import GeodesyQueue
from ntrip.correction.positions import positions
from ntrip.correction.receiver import Moment, Receiver
from ntrip.correction.shift import year_of
from ntrip.correction.transforming import make_feed
from ntrip.protocol.gga import Gga, GgaReader
from ntrip.recordings.records import Kind, Record
from ntrip.rtcm.epochs import EpochTracker
from ntrip.rtcm.framing import Framer
from ntrip.settings.sources import SourceSettings
from ntrip.sources.stream.guard import StationGuard
from transform.errors import TransformError

log = logging.getLogger(__name__)

Lookup = Callable[[str], tuple[SourceSettings, Correction]]
"""A source's settings, and the mountpoint's correction on it, by the source's name."""


class OfflineRover(Receiver):
    """With a position of its own, it ignores the recording's."""

    def __init__(
        self, write: Callable[[bytes], object], lookup: Lookup, source: str, gga: Gga | None
    ) -> None:
        super().__init__()
        self.gga, self._stands_still = gga, gga is not None
        self.framer = Framer()
        self.dismissal: str | None = None
        self._write, self._lookup, self._source = write, lookup, source
        self._moment = Moment(0.0, 0.0)
        self._feed: Feed | None = None

    def send(self, frames: list[bytes]) -> None:
        self._write(b"".join(frames))

    def dismiss(self, reason: str) -> None:
        self.dismissal = reason

    def warn(self, problem: str) -> None:
        log.warning("%s", problem)

    def served(self) -> None:
        if self._feed and (serving := self._feed.serving(self)):
            shift_mm = ", ".join(f"{1000 * axis_m:+.1f}" for axis_m in serving.shift_m)
            log.info("station %d is moved by %s mm in X, Y, Z", serving.station_id, shift_mm)

    def play(self, records: Iterable[Record]) -> None:
        for at_s, kind, data in records:
            self._moment = Moment(at_s, at_s)
            feed = self._feed or self._connect()
            if kind is Kind.SOURCE:
                self._receive(feed, data)
            elif kind is Kind.GGA and not self._stands_still and (gga := GgaReader().feed(data)):
                feed.locate(self, gga)
                self._catch_up(feed)
            elif kind is Kind.RESTART:
                self._restart(feed, data.decode(errors="replace"))
            if self.dismissal:
                return
        if self._feed is None:
            raise TransformError("the recording is empty")
        self._finish(self._feed)

    def _clock(self) -> Moment:
        return self._moment

    def _catch_up(self, feed: Feed) -> None:
        feed.follow_clock(self._moment.observed_s)
        self._queue.finish()

    def _connect(self) -> Feed:
        self._settings, correction = self._lookup(self._source)
        self._guard, self._tracker = StationGuard(self._source, self._settings), EpochTracker()
        self._queue = GeodesyQueue()
        self._feed = make_feed(correction, self._clock, self._queue, is_live=False)
        self._feed.join(self)
        return self._feed

    def _receive(self, feed: Feed, data: bytes) -> None:
        if not self._settings.is_rtcm3:
            feed.relay([data])
            return
        self._process(feed, self.framer.feed(data))

    def _process(self, feed: Feed, frames: list[bytes]) -> None:
        messages = self._tracker.mark(frames)
        self._guard.check(messages, self._clock)
        settings = feed.correction.settings
        if settings.transforms and (problem := self._guard.problem or self._guard.refusal(settings)):
            feed.dismiss(self, f"No service: {problem}")
        elif messages:
            self._catch_up(feed)
            feed.process(messages)
            self._queue.finish()

    def _restart(self, feed: Feed, next_source: str) -> None:
        self._process(feed, self.framer.finish())
        self._tracker = EpochTracker()
        feed.restart()
        if next_source:
            feed.leave(self)
            self._source, self._feed = next_source, None
            self._connect()

    def _finish(self, feed: Feed) -> None:
        self._process(feed, self.framer.finish())
        if self.framer.skipped_bytes and not self.framer.frames:
            if feed.correction.settings.transforms:
                raise TransformError("the input holds no RTCM 3, and nothing else can be transformed")
            raise TransformError(
                f"the input holds no RTCM 3; for another format, set format in [sources.{self._source}]"
            )
        if feed.correction.settings.transforms and not self._guard.station and not self.dismissal:
            log.warning("the input has no 1005 or 1006, so no coordinate was transformed")
        feed.finish()
        self._queue.finish()
        if self.gga and not self.dismissal:
            log.info(
                "the rover is at %s",
                *positions(feed.correction, [self.gga], year_of(self._moment.observed_s)),
            )
