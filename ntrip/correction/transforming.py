"""One source's messages on their way to the rovers of a mountpoint that transforms."""

import math
from collections.abc import Callable

from ntrip.correction.burst import Burst, contradicts_our_frame
from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed, Serving
from ntrip.correction.holdback import Holdback
from ntrip.correction.receiver import Moment, Receiver
from ntrip.correction.rover_state import HEIGHTS
from ntrip.correction.rovers import Rovers
from ntrip.correction.stations import minus
from ntrip.protocol.gga import Gga
from ntrip.rtcm.epochs import Message
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import STATION_MESSAGES, Station, names_no_physical_station
from transform.errors import TransformError

_EPOCH_STEP_S = 3600  # the fastest plates move 0.02 mm in this time
_PATIENCE_S = 3.0
_NEWCOMER_S = 2.0


def make_feed(correction: Correction, clock: Callable[[], Moment], is_live: bool = True) -> Feed:
    """Unless the feed is live, no data goes stale and none is lost on the way."""
    return (
        TransformingFeed(correction, clock, is_live)
        if correction.settings.transforms
        else Feed(correction, clock)
    )


class TransformingFeed(Feed):
    def __init__(self, correction: Correction, clock: Callable[[], Moment], is_live: bool) -> None:
        super().__init__(correction, clock)
        self._repeated_s = clock().steady_s
        self._rovers = Rovers(correction, clock, self.dismiss)
        self._holdback = Holdback(_PATIENCE_S if is_live else math.inf)
        self._newcomer_s = _NEWCOMER_S if is_live else math.inf
        self._is_live = is_live
        self._burst = Burst()
        self._epoch_open = False

    def join(self, receiver: Receiver) -> None:
        self._follow_clock()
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
            gga = gga._replace(altitude_m=last.altitude_m, separation_m=last.separation_m)
        receiver.gga = gga
        state = receiver.state
        if state and not (state.region and state.region.holds(gga)):
            self._rovers.unsettled[receiver] = state

    @property
    def unsettled(self) -> int:
        return len(self._rovers.unsettled)

    def settle(self) -> None:
        self._follow_clock()
        if self._rovers.unsettled:
            self._rovers.settle(self._epoch_open)

    def waits_for(self, receiver: Receiver) -> str | None:
        if self.correction.settings.heights and not self._rovers.usable_gga(receiver):
            return "waiting for GGA with a height" if receiver.gga else "waiting for GGA"
        return None if self._rovers.has_station else "waiting for the source's station message"

    def serving(self, receiver: Receiver) -> Serving | None:
        rovers = self._rovers
        state = rovers.ready.get(receiver)
        if not (state and rovers.station):
            return None
        source = rovers.station.station
        sent = Station(state.frames[source.number])
        return Serving(sent.id, sent.position_m, minus(sent.position_m, source.position_m), rovers.now)

    def process(self, messages: list[Message]) -> None:
        self.settle()
        steady_s = self.clock().steady_s
        self._deliver(self._holdback.apply(self.filter.apply(messages, steady_s), steady_s), steady_s)

    def restart(self) -> None:
        super().restart()
        self._holdback.restart()
        self._rovers.lose_station()
        self._epoch_open, self.problem = False, None

    def finish(self) -> None:
        """Without any station message there is no coordinate that could be wrong, so all is given out."""
        self._deliver(self._holdback.apply(self.filter.finish(), self._repeated_s), self._repeated_s)
        held = [message for message in self._holdback.release() if message.number not in STATION_MESSAGES]
        self.relay([message.frame for message in held if not contradicts_our_frame(message)])

    def _deliver(self, messages: list[Message], steady_s: float) -> None:
        for message in messages:
            is_observation = message.time_ms is not None
            if message.after_epoch:
                self._hand_over()
                if is_observation:
                    self._repeat_if_due(steady_s)
            if message.number in STATION_MESSAGES:
                self._take_station(message)
            elif not contradicts_our_frame(message):
                self._burst.add(message.frame, needs_station=is_observation)
            self._epoch_open = message.epoch_open
        if not self._epoch_open:
            self._hand_over()
            self._repeat_if_due(steady_s)
        self._flush()

    def _flush(self) -> None:
        burst, self._burst = self._burst, Burst()
        burst.send(self._rovers.ready, self._rovers.waiting)

    def _hand_over(self) -> None:
        if self._rovers.changing:
            self._flush()
            self._rovers.hand_over_all()

    def _repeat_if_due(self, steady_s: float) -> None:
        if self._rovers.has_newcomers(steady_s - self._newcomer_s):
            self._flush()
            self._rovers.repeat_for_newcomers(steady_s - self._newcomer_s)
        if steady_s - self._repeated_s >= self.correction.settings.repeat_s:
            self._repeated_s = steady_s
            self._burst.add(self._rovers.notices, needs_station=True)
            self._burst.add_own(HEIGHTS)
            for receiver in self._rovers.waiting:
                self._tell_wait(receiver)
            if self._is_live:
                self._rovers.remind_of_gga()

    def _tell_wait(self, receiver: Receiver) -> None:
        if reason := self.waits_for(receiver):
            receiver.send(text_frames(f"No observations yet: {reason}", self.clock().observed_s))

    def _take_station(self, message: Message) -> None:
        if names_no_physical_station(message.frame):
            return
        known = self._rovers.stations.get(message.number)
        if self._rovers.has_station and known and known.station.frame == message.frame:
            self._burst.add_own(message.number)
            return
        self._flush()
        if not self._rovers.ready:
            self._repeated_s = self.clock().steady_s  # those who get their first coordinate get the rest too
        try:
            self._rovers.take_station(message.frame)
        except TransformError as error:
            self._fail(error)
        else:
            self.problem = None if self._rovers.has_station else self.problem

    def _follow_clock(self) -> None:
        """Every hour, and at once if the clock steps."""
        observed_s = self.clock().observed_s
        if observed_s // _EPOCH_STEP_S != self._rovers.observed_s // _EPOCH_STEP_S:
            try:
                self._rovers.advance(observed_s)
            except TransformError as error:
                self._fail(error)

    def _fail(self, error: TransformError) -> None:
        self.problem = f"The station coordinate cannot be transformed: {error}"
        for receiver in list(self.receivers):
            self.dismiss(receiver, self.problem)
        self._rovers = Rovers(self.correction, self.clock, self.dismiss)
