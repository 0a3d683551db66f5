"""A source's bytes, framed and checked once for all the mountpoints that use them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from functools import partial

from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import HOUR_S
from ntrip.recordings.records import Kind
from ntrip.rtcm.bursts import Pattern
from ntrip.rtcm.epochs import EpochTracker, Message
from ntrip.rtcm.framing import Framer
from ntrip.settings.sources import SourceSettings
from ntrip.sources.stream.arrival import waited_s
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.distributor import Distributor
from ntrip.sources.stream.pacer import SLICE_BYTES, Pacer

GATHER_S = 0.1
"""How long the start of an epoch waits for its end, so that a trickling base costs one write a rover."""
STRAY_S = 0.2
"""How long a start of a frame may hold back good frames behind it."""
RECOGNISE_S = 6.0
"""How long a connection may begin with other data before the operator and the rovers are told."""
_SLOWEST_S = 35.0
"""The same after a frame, since some bases send an epoch every 30 s and NMEA between."""
_MOST_GATHERED = 200
_STRAY_BYTES = 32

Tap = Callable[[Kind, bytes], None]


class Stream(Distributor):
    """A driver calls `open`, then `receive` as bytes come, then `close`, and may begin again."""

    __slots__ = (
        *("on_burst", "hour_late_s", "_descriptor", "_transport", "_pacer", "_framer", "_tracker"),
        *("_gathered", "_gathered_s"),
    )

    def __init__(
        self, name: str, settings: SourceSettings, source: "Stream | None" = None, clock: Clock | None = None
    ) -> None:
        """A virtual station's stream counts towards its `source`, which carries no data of its own."""
        super().__init__(name, settings, source, clock)
        self.source: Stream = source or self
        """The configured source: itself, unless this is a virtual station or a network's base."""
        self.taps: tuple[Tap, ...] = ()
        """Are shown all that arrives, as it arrives."""
        self.on_burst: Callable[[float], None] | None = None
        """Is told the seconds from a burst's arrival in the system until its last rover has been given it."""
        if self._reconnection:
            self.add_tap(self._reconnection.tap)
        self.hour_late_s = 0.0
        """How long after the full hour it notices the next one."""
        self._descriptor: int | None = None
        self._transport: asyncio.ReadTransport | None = None
        self._pacer: Pacer | None = None
        self._framer = Framer()
        self._tracker = EpochTracker()
        self._known_from_s = math.inf
        """Known bursts count for an hour from this time of the system's clock."""
        self._gathered: list[Message] = []
        self._gathered_s = 0.0

    def add_tap(self, tap: Tap) -> None:
        self.taps += (tap,)

    def remove_tap(self, tap: Tap) -> None:
        self.taps = tuple(one for one in self.taps if one != tap)

    def open(
        self, peer: str, descriptor: int | None = None, transport: asyncio.ReadTransport | None = None
    ) -> None:
        """The transport is paused while a large read is worked off."""
        self.peer, self.trouble, self._descriptor, self._transport = peer, None, descriptor, transport
        self.guard.reconnect()
        self._say(logging.INFO, f"connected: {peer}")

    def close(self, reason: str, expected: bool = False) -> None:
        """Also for a connection that never opened. A reason that repeats is logged once."""
        if self.peer:
            self.restart()
            self._say(logging.INFO if expected else logging.WARNING, f"disconnected: {reason}")
        elif reason != self.trouble and not expected:
            self._say(logging.WARNING, f"cannot connect: {reason}")
        self.traffic.failures += not expected
        self.peer, self.trouble, self._descriptor, self._transport = None, reason, None, None
        if self.traffic.timed is self:
            self.traffic.timed = None

    def restart(self) -> None:
        """What comes next has nothing to do with what came before."""
        if self._pacer:
            self._pacer.finish()
        self._take(self._framer.finish())
        self._send_gathered()
        self.forget_bursts()
        for tap in self.taps:
            tap(Kind.RESTART, b"")
        self._lose_station()
        self._tracker, self.observations_s = EpochTracker(), -math.inf
        self._pacer = self.unframed_s = self.complaint = None
        for feed in self.feeds:
            feed.restart()

    def receive(self, data: bytes) -> None:
        if not data:
            return
        heard_s = self.heard_s = self.source.heard_s = time.monotonic()
        self.traffic.bytes += len(data)
        for tap in self.taps:
            tap(Kind.SOURCE, data)
        if 0.0 <= time.time() - self._known_from_s < HOUR_S and (pattern := self._known.recognise(data)):
            self._take_known(pattern.split(data), pattern, heard_s)
            return
        self._known_from_s = math.inf
        if self._pacer or len(data) > SLICE_BYTES:
            self._pacer = self._pacer or Pacer(self._read, self._transport)
            self._pacer.feed(data)
        else:
            self._read(data)

    def _read(self, data: bytes) -> None:
        if not self.settings.is_rtcm3:
            self.observations_s = self.heard_s or 0.0
            self._relay([data])
            return
        self._known_from_s, frames = math.inf, self._framer.feed(data)
        self._take(frames)
        if not frames:
            self.unframed_s = self.unframed_s or self.heard_s
            self._check_format()
        if self._framer.waiting:
            self._after(STRAY_S, self._recover)

    def _take_known(self, frames: tuple[bytes, ...], pattern: Pattern, heard_s: float) -> None:
        traffic = self.traffic
        traffic.frames += len(frames)
        if traffic.timed is self or traffic.timed is None:
            traffic.time(self, frames, heard_s)
        if pattern.has_observations:
            self.observations_s = heard_s
        arrived_s = heard_s - waited_s(self._descriptor) if self.source.on_burst else None
        for feed in self.feeds:
            feed.process_known(frames, pattern, heard_s)
        if arrived_s:
            self._tell_delay(arrived_s)

    def _take(self, frames: list[bytes]) -> None:
        traffic, heard_s = self.traffic, self.heard_s or 0.0
        if self._framer.skipped_bytes:
            traffic.take_losses(self._framer)
        if not frames:
            return
        if self.unframed_s:
            self.unframed_s = None
            if self.complaint and self._is_calm:
                self.complaint = None
                self._say(logging.INFO, "sends RTCM 3 now")
        if not self._gathered:
            self._gathered_s = heard_s - waited_s(self._descriptor) if self.source.on_burst else heard_s
        messages, self._known_from_s = self._tracker.mark(frames), math.inf
        traffic.frames += len(frames)
        if traffic.timed in (None, self):
            traffic.time(self, frames, heard_s)
        if has_observations := any(message.time_ms is not None for message in messages):
            self.observations_s = heard_s
        self._gathered += messages
        # A station message often leads an epoch whose first frame is still on its way.
        is_open = messages[-1].epoch_open or (not has_observations and self._framer.waiting)
        if is_open and len(self._gathered) < _MOST_GATHERED:
            self._after(GATHER_S, self._send_gathered)
        else:
            self._send_gathered()

    def _recover(self) -> None:
        self._take(self._framer.recover())

    def _check_format(self) -> None:
        has_begun = self.has_begun or self.station_message
        lasted_s = time.monotonic() - (self.unframed_s or math.inf)
        is_noise = self._framer.unframed_bytes > _STRAY_BYTES
        if is_noise and not self.complaint and lasted_s > (_SLOWEST_S if has_begun else RECOGNISE_S):
            self.complaint = (
                "sends no RTCM 3, so nothing is passed on; to relay another format, "
                f'set format in [sources.{self.name}], such as format = "CMR"'
            )
            self._say(logging.WARNING, self.complaint)
            for feed in self.feeds:
                feed.tell_all(f"No data: source {self.name} sends no RTCM 3")
        if self.complaint and self.on_unfit and self.unfit:
            self.on_unfit(self.unfit)

    def _relay(self, blocks: list[bytes]) -> None:
        for feed in self.feeds:
            if not feed.correction.settings.transforms:
                feed.relay(blocks)

    def _send_gathered(self) -> None:
        if self._timers and (timer := self._timers.pop(self._send_gathered, None)):
            timer.cancel()
        messages, self._gathered = self._gathered, []
        if not messages:
            return
        hour, is_served = (time.time() - self.hour_late_s) // HOUR_S, self._distribute(messages)
        if self.complaint and not self._is_calm:
            return
        if self.guard.doubt or self.guard.confirms_epoch:
            self.source.guard.doubt = self.guard.doubt
        self._known.learn(messages)
        is_within = messages[-1].epoch_open or self._framer.waiting or (self._pacer and self._pacer.is_busy)
        if is_served and not (self.recorded_s or is_within):
            self._known_from_s = hour * HOUR_S + self.hour_late_s
        self._tell_delay(self._gathered_s)

    def _tell_delay(self, arrived_s: float) -> None:
        # A burst that goes to nobody would flatter the figure.
        if (on_burst := self.source.on_burst) and (served := [one for one in self.feeds if one.receivers]):
            _after_all(served, lambda: on_burst(time.monotonic() - arrived_s))


def _after_all(feeds: list[Feed], action: Callable[[], None]) -> None:
    feeds[0].then(partial(_after_all, feeds[1:], action) if feeds[1:] else action)
