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
from ntrip.rtcm.station import STATION_MESSAGES
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.settings.sources import RelaySettings, SourceSettings, VrsSettings
from ntrip.sources.stream.arrival import waited_s
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.guard import StationGuard
from ntrip.sources.stream.pacer import SLICE_BYTES, Pacer
from ntrip.sources.stream.station_watch import MOST_CHANGES_PER_S, StationWatch
from ntrip.sources.stream.traffic import Traffic
from ntrip.sources.stream.vrs_state import VrsState

log = logging.getLogger(__name__)

GATHER_S = 0.1
"""How long the start of an epoch waits for its end, so that a trickling base costs one write a rover."""
STRAY_S = 0.2
"""How long a start of a frame may hold back good frames behind it."""
RECOGNISE_S = 6.0
"""How long a connection may begin with other data before the operator and the rovers are told."""
_SLOWEST_S = 35.0
"""The same after a frame, since some bases send an epoch every 30 s and NMEA between."""
UNFIT_S = 60.0
"""How long other data may last before transforming mountpoints give the source up."""
RESUME_AFTER_S = 1.2
"""How long a base that has come back gets to name its station, before the one from before is taken."""
_CALM_S = 1.05
_MOST_GATHERED = 200
_MOST_CHECKED = 32
_STRAY_BYTES = 32

Tap = Callable[[Kind, bytes], None]


class Stream:
    """A driver calls `open`, then `receive` as bytes come, then `close`, and may begin again."""

    # A `vrs` source has thousands.
    __slots__ = (
        *(
            "name",
            "settings",
            "feeds",
            "taps",
            "on_burst",
            "on_unfit",
            "wanted",
            "peer",
            "trouble",
            "heard_s",
        ),
        *("observations_s", "unframed_s", "recorded_s", "traffic", "guard", "clock", "vrs", "complaint"),
        *("_source", "_users", "_descriptor", "_transport", "_pacer", "_framer", "_tracker", "_station"),
        *("_known", "_known_hour", "_gathered", "_gathered_s", "_timers"),
    )

    def __init__(
        self, name: str, settings: SourceSettings, source: "Stream | None" = None, clock: Clock | None = None
    ) -> None:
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
        self.unframed_s: float | None = None
        """Since when data has come with no frame in it."""
        self.complaint: str | None = None
        """What has been wrong with the data for some time."""
        self.recorded_s: float | None = None
        """The time of observation, where a driver knows better than the clock."""
        self.traffic: Traffic = source.traffic if source else Traffic()
        self.guard = StationGuard(name, settings)
        self.clock: Clock = source.clock if source else clock or Clock()
        self.vrs = VrsState() if isinstance(settings, VrsSettings) and not source else None
        self._station = StationWatch()
        self._users: dict[object, None] = {}
        self._descriptor: int | None = None
        self._transport: asyncio.ReadTransport | None = None
        self._pacer: Pacer | None = None
        self._framer = Framer()
        self._tracker = EpochTracker()
        self._known = KnownBursts()
        self._known_hour: float | None = None
        """The hour of the system's clock in which known bursts count; None while they do not."""
        self._gathered: list[Message] = []
        self._gathered_s = 0.0
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}

    @property
    def source(self) -> "Stream":
        """The configured source: itself, unless this is a virtual station or a network's base."""
        return self._source

    def now(self) -> Moment:
        day, now_s = self.settings.date, self.clock.now_s()
        return Moment(
            time.monotonic(), self.recorded_s or (midnight_s(day) + now_s % 86400 if day else now_s)
        )

    @property
    def is_other_format(self) -> bool:
        return not self.settings.is_rtcm3

    @property
    def station_message(self) -> Message | None:
        """The 1005 or 1006 that holds for the observations of this moment."""
        return self._station.message

    @property
    def is_connected(self) -> bool:
        return bool(self.vrs.sessions) if self.vrs else self.peer is not None

    @property
    def has_begun(self) -> bool:
        """Whether observations have come on this connection."""
        return self.observations_s > -math.inf

    @property
    def age_s(self) -> float | None:
        return None if self.heard_s is None else time.monotonic() - self.heard_s

    @property
    def unfit(self) -> str | None:
        """Why this source must not be transformed just now."""
        lasts = self.complaint and self.unframed_s and time.monotonic() - self.unframed_s > UNFIT_S
        if lasts or self.is_other_format:
            return f"source {self.name} does not send RTCM 3, and nothing else can be transformed"
        return self.guard.problem or (None if self.recorded_s or self.settings.date else self.clock.problem)

    def refusal(self, mountpoint: MountpointSettings) -> str | None:
        """Why this mountpoint must not serve it just now."""
        return (self.unfit or self.guard.refusal(mountpoint)) if mountpoint.transforms else None

    def attach(self, feed: Feed) -> None:
        self.feeds.append(feed)
        self.forget_bursts()
        settings = feed.correction.settings
        is_barred = self.refusal(settings) or (settings.transforms and self._calm in self._timers)
        if self.station_message and not is_barred:
            feed.process([self.station_message._replace(after_epoch=True, epoch_open=False)])
        feed.expect(self._station.numbers.observers)

    def forget_bursts(self) -> None:
        """Have the next ones read frame by frame, for a feed or a guard that has not seen them."""
        self._known.clear()

    def want(self, user: object, is_wanted: bool) -> None:
        self._users.setdefault(user) if is_wanted else self._users.pop(user, None)
        (self.wanted.set if self._users else self.wanted.clear)()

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
        for timer in self._timers.values():
            timer.cancel()
        self._timers.clear()
        self._station.restart(self.peer, self.unframed_s or self.heard_s or 0.0, bool(self.guard.doubt))
        self._tracker, self.observations_s = EpochTracker(), -math.inf
        self._pacer = self.unframed_s = self.complaint = None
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
        self._known_hour, frames = None, self._framer.feed(data)
        self._take(frames)
        if not frames:
            self.unframed_s = self.unframed_s or self.heard_s
            self._check_format()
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
        if self.unframed_s:
            self.unframed_s = None
            if self.complaint and self._calm not in self._timers:
                self.complaint = None
                self._say(logging.INFO, "sends RTCM 3 now")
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
        for feed in list(self.feeds):
            if not feed.correction.settings.transforms:
                feed.relay(blocks)

    def _send_gathered(self) -> None:
        if self._timers and (timer := self._timers.pop(self._send_gathered, None)):
            timer.cancel()
        messages, self._gathered = self._gathered, []
        if not messages:
            return
        outdated = self._station.see(messages, now_s := time.monotonic())
        if self._station.is_restless(now_s) or (self.complaint and self._calm in self._timers):
            self._withhold(messages, outdated)
            return
        self.guard.check(_thinned(messages), self.now)
        if self.guard.doubt or self.guard.confirms_epoch:
            self._source.guard.doubt = self.guard.doubt
        unfit, hour = self.unfit, time.time() // HOUR_S
        for feed in list(self.feeds):
            if (unfit or self.guard.doubt) and (refusal := self.refusal(feed.correction.settings)):
                unfit = refusal
                feed.restart()
            else:
                feed.process(messages)
        if unfit and self.on_unfit:
            self.on_unfit(unfit)
        if not self.station_message:
            self._lack_station(now_s)
        self._known.learn(messages)
        is_within = messages[-1].epoch_open or self._framer.waiting or (self._pacer and self._pacer.is_busy)
        if not (unfit or self.recorded_s or is_within):
            self._known_hour = hour
        self._tell_delay(self._gathered_s)

    def _lack_station(self, now_s: float) -> None:
        for feed in self.feeds:
            feed.forget_station(next(iter(self._station.numbers.observers.values()), feed.station_id))
        if self._station.former(self.peer, self.settings.resume_s, now_s):
            self._after(RESUME_AFTER_S, self._resume)

    def _resume(self) -> None:
        self._send_gathered()
        settings, now_s = self.settings, time.monotonic()
        message = self._station.former(self.peer, settings.resume_s + RESUME_AFTER_S, now_s)
        # A network makes a new virtual station for each session.
        if message and not (isinstance(settings, RelaySettings) and settings.gga):
            self._say(logging.INFO, "seems the same base as before, so its last coordinate holds")
            self._station.see([message], now_s)
            self._repeat_station()

    def _withhold(self, messages: list[Message], outdated: int) -> None:
        """Transforming feeds get no station, so they hold back the observations of the latest."""
        if self._calm not in self._timers:
            self.complaint = f"changes its station message more than {MOST_CHANGES_PER_S} times a second"
            self._say(logging.WARNING, f"{self.complaint}; transforming mountpoints wait for that to end")
            self._after(_CALM_S, self._calm)
            self.forget_bursts()
            for feed in self.feeds:
                if feed.correction.settings.transforms:
                    feed.tell_all(f"No data: source {self.name} keeps changing its station")
        latest = [message for message in messages[outdated:] if message.number not in STATION_MESSAGES]
        self.guard.check(_thinned(latest), self.now)
        for feed in list(self.feeds):
            if not feed.correction.settings.transforms:
                feed.process(messages)
                continue
            if outdated:
                feed.restart()
            feed.process(latest)

    def _calm(self) -> None:
        if self._station.is_restless(time.monotonic()):
            self._after(_CALM_S, self._calm)
        else:
            self.complaint = None
            self._repeat_station()

    def _repeat_station(self) -> None:
        """For the feeds that have not been given it."""
        if message := self.station_message:
            self.guard.check([message], self.now)
            for feed in list(self.feeds):
                if not self.refusal(feed.correction.settings):
                    feed.resume(message._replace(after_epoch=True, epoch_open=False))
                    feed.expect(self._station.numbers.observers)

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


def _thinned(messages: list[Message]) -> list[Message]:
    """Of a flood, its station messages and the last of each other kind, since those are dear to decode."""
    if len(messages) < _MOST_CHECKED:
        return messages
    others = {one.number: one for one in messages if one.number not in STATION_MESSAGES}
    return [*(one for one in messages if one.number in STATION_MESSAGES), *others.values()]


def _after_all(feeds: list[Feed], action: Callable[[], None]) -> None:
    feeds[0].then(partial(_after_all, feeds[1:], action) if feeds[1:] else action)
