"""A mountpoint's stream for listeners that do not say where they are: a topic's, or another caster's."""

import math
import time
from collections.abc import Callable
from functools import partial

from ntrip.caster.mountpoints.failover import choose, fitness
from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.correction.feed import Feed
from ntrip.correction.receiver import Receiver
from ntrip.correction.transforming import make_feed
from ntrip.protocol.gga import make_gga
from ntrip.rtcm.notices import text_frames
from ntrip.settings.sources import Place
from ntrip.sources.stream.stream import Stream

_RETRY_S = 10.0


class Outlet(Receiver):
    """Like a rover that stands at `place`, or else at the station, with a feed of its own."""

    def __init__(
        self,
        mountpoint: Mountpoint,
        place: Place | None,
        write: Callable[[bytes], None],
        alarm: Callable[[str], None],
    ) -> None:
        super().__init__()
        self.mountpoint = mountpoint
        self.gga = make_gga(*place) if place else None
        self._place, self._write, self._alarm = place, write, alarm
        self._plugged: tuple[Stream, Feed] | None = None
        self._noticed_s = self._dismissed_s = -math.inf
        for stream in mountpoint.streams.values():
            stream.want(self, True)

    def tend(self) -> None:
        settings, streams = self.mountpoint.settings, self.mountpoint.choices
        if self.mountpoint.stopped:
            self._detach()
            return
        if self._plugged and self not in self._plugged[1].receivers:
            self._detach()
        current = self._plugged[0] if self._plugged else None
        stream = choose(settings, streams, partial(fitness, settings), current)
        if stream is not current and time.monotonic() - self._dismissed_s > _RETRY_S:
            self._detach()
            self._attach(stream)

    def close(self) -> None:
        self._detach()
        for stream in self.mountpoint.streams.values():
            stream.want(self, False)

    def send(self, frames: list[bytes]) -> None:
        assert self._plugged
        if payload := b"".join(frames):
            self._write(payload + self._notice(*self._plugged))

    def dismiss(self, reason: str) -> None:
        self._dismissed_s = time.monotonic()
        self._alarm(reason)

    def warn(self, problem: str) -> None:
        self._alarm(problem)

    def served(self) -> None:
        """Listeners are not in the journal."""

    def _notice(self, stream: Stream, feed: Feed) -> bytes:
        steady_s, observed_s = stream.now()
        if steady_s - self._noticed_s < self.mountpoint.settings.repeat_s:
            return b""
        is_local = self.mountpoint.corrections[stream.name].needs_gga
        if not (place := self._place or (is_local and stream.guard.place_deg)):
            return b""
        self._noticed_s = steady_s
        text = f"Computed for rovers near latitude {place[0]:.4f}, longitude {place[1]:.4f} only"
        return b"".join(text_frames(text, observed_s, feed.station_id))

    def _attach(self, stream: Stream) -> None:
        feed = make_feed(self.mountpoint.corrections[stream.name], stream.now, self.mountpoint.queue)
        self._plugged = stream, feed
        stream.attach(feed)
        feed.join(self)

    def _detach(self) -> None:
        if self._plugged:
            stream, feed = self._plugged
            feed.leave(self)
            stream.detach(feed)
        self._plugged = None
