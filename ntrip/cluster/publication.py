"""A mountpoint's RTCM on a topic, for listeners that come at any time and may miss any message."""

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
from ntrip.recordings.records import Kind
from ntrip.rtcm.epochs import OBSERVATIONS
from ntrip.rtcm.framing import number_of
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import REFERENCE_POINTS
from ntrip.sources.stream import Stream

_RETRY_S = 10.0


class Publication(Receiver):
    """Like a rover that stands at `publish_at`, with a feed of its own."""

    def __init__(
        self, mountpoint: Mountpoint, publish: Callable[[bytes], None], alarm: Callable[[str], None]
    ) -> None:
        super().__init__()
        self.mountpoint = mountpoint
        self._publish, self._alarm = publish, alarm
        place = mountpoint.settings.publish_at
        self.gga = make_gga(*place) if place else None
        self._plugged: tuple[Stream, Feed] | None = None
        self._station = b""
        self._noticed_s = self._dismissed_s = -math.inf
        for stream in mountpoint.streams.values():
            stream.want(self, True)

    def tend(self) -> None:
        settings, streams = self.mountpoint.settings, self.mountpoint.choices
        if self._plugged and self not in self._plugged[1].receivers:
            self._unplug()
        current = self._plugged[0] if self._plugged else None
        stream = choose(settings, streams, partial(fitness, settings), current)
        if stream is not current and time.monotonic() - self._dismissed_s > _RETRY_S:
            self._unplug()
            self._plug(stream)

    def close(self) -> None:
        self._unplug()
        for stream in self.mountpoint.streams.values():
            stream.want(self, False)

    def send(self, frames: list[bytes]) -> None:
        assert self._plugged
        stream = self._plugged[0]
        if payload := b"".join(frames if stream.is_other_format else self._self_contained(frames)):
            self._publish(payload + self._notice(stream))

    def dismiss(self, reason: str) -> None:
        self._dismissed_s = time.monotonic()
        self._alarm(f"mountpoint {self.mountpoint.name} is not published: {reason}")

    def warn(self, problem: str) -> None:
        self._alarm(f"published mountpoint {self.mountpoint.name}: {problem}")

    def served(self) -> None:
        """Listeners are not in the journal."""

    def _self_contained(self, frames: list[bytes]) -> list[bytes]:
        """No observation goes out without its station coordinate before it in the same message."""
        passed, has_station = [], False
        for frame in frames:
            number = number_of(frame)
            if number in REFERENCE_POINTS:
                self._station, has_station = frame, True
            elif number in OBSERVATIONS and not has_station:
                if not self._station:
                    continue
                passed.append(self._station)
                has_station = True
            passed.append(frame)
        return passed

    def _notice(self, stream: Stream) -> bytes:
        settings, (steady_s, observed_s) = self.mountpoint.settings, stream.now()
        if not settings.publish_at or steady_s - self._noticed_s < settings.repeat_s:
            return b""
        self._noticed_s = steady_s
        lat_deg, lon_deg, _ = settings.publish_at
        text = f"Computed for rovers near latitude {lat_deg:.4f}, longitude {lon_deg:.4f} only"
        return b"".join(text_frames(text, observed_s))

    def _plug(self, stream: Stream) -> None:
        feed = make_feed(self.mountpoint.corrections[stream.name], stream.now, self.mountpoint.queue)
        self._plugged = stream, feed
        stream.attach(feed)
        stream.taps.append(self._watch)
        feed.join(self)

    def _unplug(self) -> None:
        if self._plugged:
            stream, feed = self._plugged
            feed.leave(self)
            stream.feeds.remove(feed)
            stream.taps.remove(self._watch)
        self._plugged, self._station = None, b""

    def _watch(self, kind: Kind, _data: bytes) -> None:
        if kind is Kind.RESTART:
            self._station = b""
