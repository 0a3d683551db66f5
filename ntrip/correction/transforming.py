"""One source's messages on their way to the rovers of a mountpoint that transforms."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed, Serving
from ntrip.correction.filters import contradicts_our_frame
from ntrip.correction.geodesy_queue import HOUR_S, GeodesyQueue, Stage
from ntrip.correction.holdback import Holdback
from ntrip.correction.receiver import Moment, Receiver
from ntrip.correction.rover_state import HEIGHTS
from ntrip.correction.rovers import Rovers
from ntrip.correction.shift import year_of
from ntrip.correction.stations import Carried, carry, minus
from ntrip.protocol.gga import Gga
from ntrip.rtcm.bursts import FRAME_DESCRIPTIONS, Pattern
from ntrip.rtcm.epochs import EpochTracker, Message, station_id_of
from ntrip.rtcm.station import STATION_KINDS, STATION_MESSAGES, Station, names_no_physical_station

_PATIENCE_S = 3.0
_NEWCOMER_S = 2.0


def make_feed(
    correction: Correction, clock: Callable[[], Moment], queue: GeodesyQueue, is_live: bool = True
) -> Feed:
    """Unless the feed is live, no data goes stale and none is lost on the way."""
    if correction.settings.transforms:
        return TransformingFeed(correction, clock, queue, is_live)
    return Feed(correction, clock)


class TransformingFeed(Feed):
    __slots__ = (
        *("_rovers", "_as_before", "_repeated_s", "_repeat_s", "_queue", "_is_live", "_hour_s", "_holdback"),
        *("_held", "_carried", "_passes_all", "_frames", "_own"),
    )

    def __init__(
        self, correction: Correction, clock: Callable[[], Moment], queue: GeodesyQueue, is_live: bool
    ) -> None:
        super().__init__(correction, clock)
        self._queue, self._is_live = queue, is_live
        (self._repeated_s, observed_s), self._repeat_s = clock(), correction.settings.repeat_s
        self._hour_s = queue.hour_of(observed_s)
        self._rovers = Rovers(self, queue, self._hour_s, is_live)
        self._holdback = Holdback(_PATIENCE_S if is_live else math.inf)
        self._held: deque[list[Message] | Callable[[], None]] | None = None
        """While a new station or a step of the clock waits for its geodesy: all that has come since."""
        self._carried: Carried = {}
        self._passes_all = False
        """Neither the filter nor the holdback has anything to do."""
        self._as_before: Pattern | None = None
        """The last that was found to be so, until anything else happens."""
        self._frames: list[bytes] = []
        self._own: list[tuple[int, int]] = []
        """With `_frames`, the next write; see `Rovers.send`."""

    def join(self, receiver: Receiver) -> None:
        self.follow_clock(self.clock().observed_s)
        self.receivers[receiver] = None
        if self.problem:
            self.dismiss(receiver, self.problem)
            return
        self._rovers.add(receiver)
        if self.correction.settings.height_method == "station" and not self._rovers.usable_gga(receiver):
            self._tell_wait(receiver)  # some clients leave if nothing comes within a second

    def leave(self, receiver: Receiver) -> None:
        super().leave(receiver)
        self._rovers.remove(receiver)
        receiver.state = None

    def locate(self, receiver: Receiver, gga: Gga) -> None:
        if not gga.has_height and (last := receiver.gga) and last.has_height:
            gga = replace(gga, altitude_m=last.altitude_m, separation_m=last.separation_m)
        receiver.gga = gga
        if (state := receiver.state) and not (state.region and state.region.holds(gga)):
            self._rovers.place_later(receiver, state)

    def waits_for(self, receiver: Receiver) -> str | None:
        if self.correction.settings.heights and not self._rovers.usable_gga(receiver):
            return receiver.because_of_gga("waiting for GGA" + " with a height" * bool(receiver.gga))
        return None if self._rovers.has_station else "waiting for the source's station message"

    def serving(self, receiver: Receiver) -> Serving | None:
        rovers = self._rovers
        state = rovers.ready.get(receiver)
        if not (state and rovers.station):
            return None
        source = rovers.station.station
        sent, now = Station(state.frames[rovers.station.kind]), year_of(rovers.observed_s)
        return Serving(sent.id, sent.position_m, minus(sent.position_m, source.position_m), now)

    def process(self, messages: list[Message]) -> None:
        steady_s, observed_s = self.clock()
        self.follow_clock(observed_s)
        self._deliver(self._holdback.apply(self.filter.apply(messages, steady_s), steady_s), steady_s)
        self._passes_all = self.filter.is_idle and self._holdback.numbers.station_id is not None

    def process_known(self, frames: tuple[bytes, ...], pattern: Pattern, steady_s: float) -> None:
        if pattern is not self._as_before and not self._is_as_before(frames, pattern):
            self.process(EpochTracker().mark(frames))
        elif steady_s - self._repeated_s < self._repeat_s:
            self._rovers.send([*frames], pattern.stations, steady_s - _NEWCOMER_S)
        else:
            self._frames += frames
            self._own += pattern.stations
            self._between_epochs(steady_s, may_repeat=True)
            self._flush()

    def expect(self, observers: dict[int, int]) -> None:
        self._holdback.numbers.observers |= observers

    def resume(self, message: Message) -> None:
        self.process([message])

    def then(self, action: Callable[[], None]) -> None:
        action() if self._held is None else self._held.append(action)

    def restart(self) -> None:
        super().restart()
        self._holdback.restart()
        self._passes_all, self._as_before = False, None
        self.then(self._lose_station)

    def finish(self) -> None:
        """Without any station message there is no coordinate that could be wrong, so all is given out."""
        self._deliver(self._holdback.apply(self.filter.finish(), self._repeated_s), self._repeated_s)
        held = [message for message in self._holdback.release() if message.number not in STATION_MESSAGES]
        self.then(
            partial(
                self.relay, [one.frame for one in held if not contradicts_our_frame(one, self.correction)]
            )
        )

    def follow_clock(self, observed_s: float) -> None:
        """The next hour is routine. After a step of the clock, nothing goes out until all is worked out."""
        if observed_s // HOUR_S != self._hour_s // HOUR_S:
            self._hour_s = self._queue.hour_of(observed_s) if self._is_live else observed_s
            if abs(observed_s - self._rovers.observed_s) > 2 * HOUR_S:
                self._rovers.is_behind, self._held = True, self._held or deque()
            self._as_before = None
            self._carry_later()

    def _is_as_before(self, frames: tuple[bytes, ...], pattern: Pattern) -> bool:
        """Whether there is nothing to hold back, and every rover has its version of these stations."""
        known = {one.station.frame for one in self._rovers.stations.values()}
        is_idle = self._passes_all and self._held is None and self._rovers.has_station
        self._as_before = (
            pattern if is_idle and all(frames[at] in known for at, _ in pattern.stations) else None
        )
        return self._as_before is not None

    def _deliver(self, messages: list[Message], steady_s: float) -> None:
        self._as_before = None
        if self._held is not None:
            self._held.append(messages)
            return
        rovers, frames = self._rovers, self._frames
        for index, message in enumerate(messages):
            number, frame, time_ms, after_epoch, epoch_open = message
            if after_epoch and (rovers.changing or time_ms is not None):
                self._between_epochs(steady_s, may_repeat=time_ms is not None)
            if number in STATION_MESSAGES:
                if not self._take_station(number, frame):
                    self._held = deque([messages[index:]])
                    self._carry_later()
                    return
            elif number not in FRAME_DESCRIPTIONS or not contradicts_our_frame(message, self.correction):
                frames.append(frame)
            rovers.epoch_open = epoch_open
        if not rovers.epoch_open:
            self._between_epochs(steady_s, may_repeat=True)
        self._flush()

    def _flush(self) -> None:
        if self._frames:
            self._send()

    def _send(self, since_s: float = -math.inf) -> None:
        self._rovers.send(self._frames, self._own, since_s)
        self._frames.clear()
        self._own.clear()

    def _add_own(self, key: int) -> None:
        self._own.append((len(self._frames), key))
        self._frames.append(b"")

    def _between_epochs(self, steady_s: float, may_repeat: bool) -> None:
        rovers = self._rovers
        if rovers.changing:
            self._flush()
            rovers.hand_over_all()
        if may_repeat and rovers.newcomers and rovers.has_newcomers(steady_s - _NEWCOMER_S):
            self._send(steady_s - _NEWCOMER_S)
        if may_repeat and steady_s - self._repeated_s >= self._repeat_s:
            self._repeated_s = steady_s
            self._frames.append(rovers.notices)
            self._add_own(HEIGHTS)
            for receiver in rovers.waiting:
                self._tell_wait(receiver)
            rovers.remind_of_gga()

    def _tell_wait(self, receiver: Receiver) -> None:
        if reason := self.waits_for(receiver):
            self.tell(receiver, f"No observations yet: {reason}")

    def _take_station(self, number: int, frame: bytes) -> bool:
        """False if it has yet to be carried to the epoch of observation."""
        rovers, kind = self._rovers, STATION_KINDS[number]
        known = rovers.stations.get(kind)
        known = known if known and known.station.frame == frame else None
        if known and rovers.has_station:
            self._add_own(kind)
        elif not names_no_physical_station(frame):
            self._flush()
            if not (carried := known or self._carried.get(frame)):
                return False
            self.station_id = station_id_of(frame)
            if not rovers.ready:
                # With their first coordinate they get the rest.
                self._repeated_s = self.clock().steady_s - self.phase * self._repeat_s
            if isinstance(carried, str):
                self._fail(carried)
            else:
                rovers.take_station(carried)
                self.problem = None if rovers.has_station else self.problem
        return True

    def _lose_station(self) -> None:
        self._rovers.lose_station()
        self.problem = None

    def _fail(self, cause: str) -> None:
        self._as_before = None
        self.problem = f"The station coordinate cannot be transformed: {cause}"
        for receiver in list(self.receivers):
            self.dismiss(receiver, self.problem)
        self._rovers.lose_station()
        self._rovers.stations, self._rovers.station = {}, None

    def _carry_later(self) -> None:
        stage = Stage.ROUTINE if self._held is None else Stage.STATIONS
        self._queue.compute(stage, TransformingFeed._carry, self.correction, self._hour_s, self)

    def _station_frames(self) -> Iterator[bytes]:
        yield from (carried.station.frame for carried in self._rovers.stations.values())
        for messages in self._held or ():
            if isinstance(messages, list):
                yield from (message.frame for message in messages if message.number in STATION_MESSAGES)

    @staticmethod
    def _carry(correction: Correction, hour_s: float, feeds: list["TransformingFeed"]) -> None:
        assert correction.shift
        feeds = [feed for feed in feeds if feed._hour_s == hour_s]  # the others are queued anew
        frames = {frame: None for feed in feeds for frame in feed._station_frames()}
        carried = carry(correction.shift, frames, year_of(hour_s))
        for feed in feeds:
            if feed._rovers.observed_s != hour_s or feed._rovers.is_behind:
                feed._advance(hour_s, carried)
            if feed._held is not None:
                feed._carried = carried
                feed._queue.put(Stage.SENDING, TransformingFeed._resume, feed)

    def _advance(self, hour_s: float, carried: Carried) -> None:
        own = [carried[one.station.frame] for one in self._rovers.stations.values()]
        if problems := [one for one in own if isinstance(one, str)]:
            self._fail(problems[0])
        self._rovers.advance(hour_s, {one.station.frame: one for one in own if not isinstance(one, str)})

    @staticmethod
    def _resume(feeds: list["TransformingFeed"]) -> None:
        for feed in feeds:
            if not feed._rovers.is_behind:
                held, feed._held = feed._held, None
                for step in held or ():
                    feed._deliver(step, feed.clock().steady_s) if isinstance(step, list) else feed.then(step)
            feed._carried = {}
