"""A source's bytes, framed and checked once for all the mountpoints that use them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from ntrip.correction.feed import Feed
from ntrip.correction.receiver import Moment
from ntrip.recordings.playback import midnight_s
from ntrip.recordings.records import Kind
from ntrip.rtcm.epochs import EpochTracker, Message
from ntrip.rtcm.framing import Framer
from ntrip.settings.sources import SourceSettings, VrsSettings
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

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name = name
        self.settings = settings
        self.feeds: list[Feed] = []
        self.taps: list[Tap] = []
        """Are shown all that arrives, as it arrives."""
        self.on_burst: Callable[[float], None] | None = None
        """Is told the seconds from a burst's arrival until the last rover's write."""
        self.wanted = asyncio.Event()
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
        self.received_bytes = 0
        self.framer = Framer()
        self.traffic = Traffic()
        self.guard = StationGuard(name, settings)
        self.station_message: Message | None = None
        self.is_other_format = not settings.is_rtcm3
        self._users: set[object] = set()
        self._tracker = EpochTracker()
        self._unrecognised: list[bytes] | None = []
        self._gathered: list[Message] = []
        self._gathered_s = 0.0
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}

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
        if self.station_message and not (feed.correction.settings.transforms and self.unfit):
            feed.process([self.station_message._replace(after_epoch=True, epoch_open=False)])

    def absorb(self, other: "Stream") -> None:
        """Take over another's counts, for a source that has a connection for each rover."""
        own, theirs = self.framer, other.framer
        self.received_bytes += other.received_bytes
        own.frames += theirs.frames
        own.crc_errors += theirs.crc_errors
        own.skipped_bytes += theirs.skipped_bytes
        other.received_bytes = theirs.frames = theirs.crc_errors = theirs.skipped_bytes = 0
        self.guard.doubt = other.guard.doubt or self.guard.doubt
        if other.heard_s and other.heard_s > (self.heard_s or 0):
            self.heard_s, self.traffic = other.heard_s, other.traffic

    def want(self, user: object, is_wanted: bool) -> None:
        (self._users.add if is_wanted else self._users.discard)(user)
        (self.wanted.set if self._users else self.wanted.clear)()

    def open(self, peer: str) -> None:
        self.peer, self.trouble = peer, None
        self._say(logging.INFO, f"connected: {peer}")

    def close(self, reason: str, expected: bool = False) -> None:
        """Also for a connection that never opened. A reason that repeats is logged once."""
        if self.peer:
            self.restart()
            self._say(logging.INFO if expected else logging.WARNING, f"disconnected: {reason}")
        elif reason != self.trouble and not expected:
            self._say(logging.WARNING, f"cannot connect: {reason}")
        self.peer, self.trouble = None, reason

    def restart(self) -> None:
        """What comes next has nothing to do with what came before."""
        self._take(self.framer.finish())
        self._give_up_on_rtcm()
        self._send_gathered()
        self._show(Kind.RESTART, b"")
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
        self.heard_s = time.monotonic()
        self.received_bytes += len(data)
        self.traffic.bytes += len(data)
        self._show(Kind.SOURCE, data)
        frames = self.framer.feed(data) if self.settings.is_rtcm3 else []
        if frames:
            self._take(frames)
        elif self.is_other_format:
            self._relay([data])
        elif self._unrecognised is not None:
            self._unrecognised.append(data)
            self._after(RECOGNISE_S, self._give_up_on_rtcm)
        if self.framer.waiting:
            self._after(STRAY_S, self._recover)

    def _take(self, frames: list[bytes]) -> None:
        if not frames:
            return
        self._unrecognised, self.is_other_format = None, False
        if not self._gathered:
            self._gathered_s = self.heard_s or 0.0
        messages = self._tracker.mark(frames)
        self.traffic.count(messages, self.heard_s or 0.0)
        has_observations = any(message.time_ms is not None for message in messages)
        if has_observations:
            self.observations_s = self.heard_s or 0.0
        self._gathered += messages
        # A station message often leads an epoch whose first frame is still on its way.
        if messages[-1].epoch_open or (self.framer.waiting and not has_observations):
            self._after(GATHER_S, self._send_gathered)
        else:
            self._send_gathered()

    def _recover(self) -> None:
        self._take(self.framer.recover())

    def _give_up_on_rtcm(self) -> None:
        blocks, self._unrecognised = self._unrecognised, None
        if blocks:
            self.is_other_format = True
            self._say(logging.WARNING, "sends no RTCM 3; only plain mountpoints relay it")
            self._relay(blocks)

    def _relay(self, blocks: list[bytes]) -> None:
        for feed in list(self.feeds):
            if not feed.correction.settings.transforms:
                feed.relay(blocks)

    def _send_gathered(self) -> None:
        if timer := self._timers.pop(self._send_gathered, None):
            timer.cancel()
        messages, self._gathered = self._gathered, []
        if not messages:
            return
        self.station_message = self.guard.check(messages, self.now().observed_s) or self.station_message
        unfit = self.unfit
        for feed in list(self.feeds):
            if unfit and feed.correction.settings.transforms:
                feed.restart()
            else:
                feed.process(messages)
        if self.on_burst:
            self.on_burst(time.monotonic() - self._gathered_s)

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        def run() -> None:
            del self._timers[action]
            action()

        if action not in self._timers:
            self._timers[action] = asyncio.get_running_loop().call_later(delay_s, run)

    def _show(self, kind: Kind, data: bytes) -> None:
        for tap in self.taps:
            tap(kind, data)

    def _say(self, level: int, text: str) -> None:
        # A virtual station comes and goes with its rover, whose own lines tell the story.
        log.log(
            logging.DEBUG if isinstance(self.settings, VrsSettings) else level,
            "source %s %s",
            self.name,
            text,
        )
