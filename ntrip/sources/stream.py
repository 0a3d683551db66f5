"""A source's bytes, framed and checked once for all the mountpoints that use them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from functools import partial

from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import HOUR_S
from ntrip.correction.receiver import Moment
from ntrip.recordings.playback import midnight_s
from ntrip.recordings.records import Kind
from ntrip.rtcm.bursts import KnownBursts, Pattern
from ntrip.rtcm.epochs import EpochTracker, Message
from ntrip.rtcm.framing import Framer
from ntrip.settings.sources import SourceSettings, VrsSettings
from ntrip.sources.arrival import waited_s
from ntrip.sources.clock import clock_problem
from ntrip.sources.guard import StationGuard
from ntrip.sources.traffic import Traffic

log = logging.getLogger(__name__)

GATHER_S = 0.1
"""How long the start of an epoch waits for its end, so that a trickling base costs one write a rover."""
STRAY_S = 0.2
"""How long a start of a frame may hold back good frames behind it."""
RECOGNISE_S = 2.0
"""How long a stream may go without a frame before it counts as another format."""

Tap = Callable[[Kind, bytes], None]


class Stream:
    """A driver calls `open`, then `receive` as bytes come, then `close`, and may begin again."""

    def __init__(self, name: str, settings: SourceSettings, source: "Stream | None" = None) -> None:
        """A virtual station's stream counts towards its `source`, which carries no data of its own."""
        self._source = source or self
        self.name = name
        self.settings = settings
        self.feeds: list[Feed] = []
        self.taps: list[Tap] = []
        """Are shown all that arrives, as it arrives."""
        self.on_burst: Callable[[float], None] | None = None
        """Is told the seconds from a burst's arrival in the system until the last rover's write."""
        self.on_unfit: Callable[[str], None] | None = None
        self.wanted: asyncio.Event = source.wanted if source else asyncio.Event()
        """Set while any rover could use this source."""
        self.peer: str | None = None
        """Who is sending; None while nobody is."""
        self.trouble: str | None = None
        """Why the last connection ended or failed."""
        self.heard_s: float | None = None
        """When data last came, on the steady clock."""
        self.observations_s = -math.inf
        """When observations last came, on the same clock."""
        self.recorded_s: float | None = None
        """The time of observation, where a driver knows better than the clock."""
        self.traffic: Traffic = source.traffic if source else Traffic()
        self.guard = StationGuard(name, settings)
        self.station_message: Message | None = None
        self.is_other_format = not self.settings.is_rtcm3
        self._users: dict[object, None] = {}
        self._descriptor: int | None = None
        self._framer = Framer()
        self._tracker = EpochTracker()
        self._known = KnownBursts()
        self._known_hour: float | None = None
        """The hour of the system's clock in which known bursts count; None while they do not."""
        self._unrecognised: list[bytes] | None = []
        self._gathered: list[Message] = []
        self._gathered_s = 0.0
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}

    @property
    def source(self) -> "Stream":
        """The configured source: itself, unless this is a virtual station or a network's base."""
        return self._source

    def now(self) -> Moment:
        day = self.settings.date
        observed_s = self.recorded_s or (midnight_s(day) + time.time() % 86400 if day else time.time())
        return Moment(time.monotonic(), observed_s)

    @property
    def age_s(self) -> float | None:
        return None if self.heard_s is None else time.monotonic() - self.heard_s

    @property
    def unfit(self) -> str | None:
        """Why this source must not be transformed just now."""
        if self.is_other_format:
            return f"source {self.name} does not send RTCM 3, and nothing else can be transformed"
        return self.guard.problem or (None if self.recorded_s or self.settings.date else clock_problem())

    def attach(self, feed: Feed) -> None:
        self.feeds.append(feed)
        self.forget_bursts()
        if self.station_message and not (feed.correction.settings.transforms and self.unfit):
            feed.process([self.station_message._replace(after_epoch=True, epoch_open=False)])

    def forget_bursts(self) -> None:
        """Have the next ones read frame by frame, for a feed or a guard that has not seen them."""
        self._known.clear()

    def want(self, user: object, is_wanted: bool) -> None:
        self._users.setdefault(user) if is_wanted else self._users.pop(user, None)
        (self.wanted.set if self._users else self.wanted.clear)()

    def open(self, peer: str, descriptor: int | None = None) -> None:
        self.peer, self.trouble, self._descriptor = peer, None, descriptor
        self._say(logging.INFO, f"connected: {peer}")

    def close(self, reason: str, expected: bool = False) -> None:
        """Also for a connection that never opened. A reason that repeats is logged once."""
        if self.peer:
            self.restart()
            self._say(logging.INFO if expected else logging.WARNING, f"disconnected: {reason}")
        elif reason != self.trouble and not expected:
            self._say(logging.WARNING, f"cannot connect: {reason}")
        self.peer, self.trouble, self._descriptor = None, reason, None
        if self.traffic.timed is self:
            self.traffic.timed = None

    def restart(self) -> None:
        """What comes next has nothing to do with what came before."""
        self._take(self._framer.finish())
        self._give_up_on_rtcm()
        self._send_gathered()
        self.forget_bursts()
        for tap in self.taps:
            tap(Kind.RESTART, b"")
        for timer in self._timers.values():
            timer.cancel()
        self._timers.clear()
        self.station_message, self.is_other_format = None, not self.settings.is_rtcm3
        self._tracker, self._unrecognised = EpochTracker(), []
        for feed in self.feeds:
            feed.restart()

    def receive(self, data: bytes) -> None:
        if not data:
            return
        heard_s = self.heard_s = self._source.heard_s = time.monotonic()
        self.traffic.bytes += len(data)
        for tap in self.taps:
            tap(Kind.SOURCE, data)
        if time.time() // HOUR_S == self._known_hour and (pattern := self._known.recognise(data)):
            self._take_known(pattern.split(data), pattern, heard_s)
            return
        self._known_hour = None
        self._take(self._framer.feed(data) if self.settings.is_rtcm3 else [])
        if self.is_other_format:
            self._relay([data])
        elif self._unrecognised is not None:
            self._unrecognised.append(data)
            self._after(RECOGNISE_S, self._give_up_on_rtcm)
        if self._framer.waiting:
            self._after(STRAY_S, self._recover)

    def _take_known(self, frames: tuple[bytes, ...], pattern: Pattern, heard_s: float) -> None:
        self.traffic.frames += len(frames)
        if self.traffic.timed in (None, self):
            self.traffic.time(self, frames, heard_s)
        if pattern.last_flag[1]:
            self.observations_s = heard_s
        arrived_s = heard_s - waited_s(self._descriptor) if self._source.on_burst else None
        for feed in [*self.feeds]:
            feed.process_known(frames, pattern, heard_s)
        if arrived_s:
            self._tell_delay(arrived_s)

    def _take(self, frames: list[bytes]) -> None:
        traffic, heard_s = self.traffic, self.heard_s or 0.0
        if self._framer.skipped_bytes:
            traffic.take_losses(self._framer)
        if not frames:
            return
        self._unrecognised, self.is_other_format = None, False
        if not self._gathered:
            self._gathered_s = heard_s - waited_s(self._descriptor) if self._source.on_burst else heard_s
        messages, self._known_hour = self._tracker.mark(frames), None
        traffic.frames += len(frames)
        if traffic.timed in (None, self):
            traffic.time(self, frames, heard_s)
        if has_observations := any(message.time_ms is not None for message in messages):
            self.observations_s = heard_s
        self._gathered += messages
        # A station message often leads an epoch whose first frame is still on its way.
        if messages[-1].epoch_open or (not has_observations and self._framer.waiting):
            self._after(GATHER_S, self._send_gathered)
        else:
            self._send_gathered()

    def _recover(self) -> None:
        self._take(self._framer.recover())

    def _give_up_on_rtcm(self) -> None:
        blocks, self._unrecognised = self._unrecognised, None
        if blocks:
            self.is_other_format = True
            self._say(logging.WARNING, "sends no RTCM 3; only plain mountpoints relay it")
            self._relay(blocks)
            if self.on_unfit and self.unfit:
                self.on_unfit(self.unfit)

    def _relay(self, blocks: list[bytes]) -> None:
        for feed in list(self.feeds):
            if not feed.correction.settings.transforms:
                feed.relay(blocks)

    def _send_gathered(self) -> None:
        if self._timers and (timer := self._timers.pop(self._send_gathered, None)):
            timer.cancel()
        messages, self._gathered = self._gathered, []
        if not messages:
            return
        self.station_message = self.guard.check(messages, self.now) or self.station_message
        if self.guard.doubt:
            self._source.guard.doubt = self.guard.doubt
        unfit, hour = self.unfit, time.time() // HOUR_S
        for feed in list(self.feeds):
            if unfit and feed.correction.settings.transforms:
                feed.restart()
            else:
                feed.process(messages)
        if unfit and self.on_unfit:
            self.on_unfit(unfit)
        self._known.learn(messages)
        if not (unfit or self.recorded_s or messages[-1].epoch_open or self._framer.waiting):
            self._known_hour = hour
        self._tell_delay(self._gathered_s)

    def _tell_delay(self, arrived_s: float) -> None:
        # A burst that goes to nobody would flatter the figure.
        if (on_burst := self._source.on_burst) and (served := [one for one in self.feeds if one.receivers]):
            _after_all(served, lambda: on_burst(time.monotonic() - arrived_s))

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        def run() -> None:
            del self._timers[action]
            action()

        if action not in self._timers:
            self._timers[action] = asyncio.get_running_loop().call_later(delay_s, run)

    def _say(self, level: int, text: str) -> None:
        # A virtual station comes and goes with its rover, whose own lines tell the story.
        log.log(
            logging.DEBUG if isinstance(self.settings, VrsSettings) else level,
            "source %s %s",
            self.name,
            text,
        )


def _after_all(feeds: list[Feed], action: Callable[[], None]) -> None:
    feeds[0].then(partial(_after_all, feeds[1:], action) if feeds[1:] else action)
