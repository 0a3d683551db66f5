"""One source's messages on their way to the rovers of a mountpoint that transforms."""

import math
from collections.abc import Callable

from ntrip.correction.allotment import HEIGHTS
from ntrip.correction.burst import Burst, contradicts_our_frame
from ntrip.correction.feed import Feed, Serving
from ntrip.correction.holdback import Holdback
from ntrip.correction.recipe import Recipe
from ntrip.correction.recipient import Moment, Recipient
from ntrip.correction.roster import Roster
from ntrip.correction.stations import minus
from ntrip.protocol.gga import Gga
from ntrip.rtcm.epochs import Message
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import STATION_MESSAGES, Station, names_no_physical_station
from transform.errors import TransformError

_EPOCH_STEP_S = 3600  # the fastest plates move 0.02 mm in this time
_PATIENCE_S = 3.0
_NEWCOMER_S = 2.0


def make_feed(recipe: Recipe, clock: Callable[[], Moment], is_live: bool = True) -> Feed:
    """Unless the feed is live, no data goes stale and none is lost on the way."""
    return TransformingFeed(recipe, clock, is_live) if recipe.settings.transforms else Feed(recipe, clock)


class TransformingFeed(Feed):
    def __init__(self, recipe: Recipe, clock: Callable[[], Moment], is_live: bool) -> None:
        super().__init__(recipe, clock)
        self._repeated_s = clock().steady_s
        self._roster = Roster(recipe, clock, self.dismiss)
        self._holdback = Holdback(_PATIENCE_S if is_live else math.inf)
        self._newcomer_s = _NEWCOMER_S if is_live else math.inf
        self._is_live = is_live
        self._burst = Burst()
        self._epoch_open = False

    def join(self, recipient: Recipient) -> None:
        self._follow_clock()
        self.recipients[recipient] = None
        if self.problem:
            self.dismiss(recipient, self.problem)
            return
        self._roster.add(recipient)
        if self.recipe.settings.height_method == "station" and not self._roster.usable_gga(recipient):
            self._tell_wait(recipient)  # some clients leave if nothing comes within a second

    def leave(self, recipient: Recipient) -> None:
        super().leave(recipient)
        self._roster.remove(recipient)
        recipient.allotment = None

    def locate(self, recipient: Recipient, gga: Gga) -> None:
        if not gga.has_height and (last := recipient.gga) and last.has_height:
            gga = gga._replace(altitude_m=last.altitude_m, separation_m=last.separation_m)
        recipient.gga = gga
        allotment = recipient.allotment
        if allotment and not (allotment.region and allotment.region.holds(gga)):
            self._roster.unsettled[recipient] = allotment

    @property
    def unsettled(self) -> int:
        return len(self._roster.unsettled)

    def settle(self) -> None:
        self._follow_clock()
        if self._roster.unsettled:
            self._roster.settle(self._epoch_open)

    def waits_for(self, recipient: Recipient) -> str | None:
        if self.recipe.settings.heights and not self._roster.usable_gga(recipient):
            return "waiting for GGA with a height" if recipient.gga else "waiting for GGA"
        return None if self._roster.has_station else "waiting for the source's station message"

    def serving(self, recipient: Recipient) -> Serving | None:
        roster = self._roster
        allotment = roster.ready.get(recipient)
        if not (allotment and roster.station):
            return None
        source = roster.station.station
        sent = Station(allotment.frames[source.number])
        return Serving(sent.id, sent.position_m, minus(sent.position_m, source.position_m), roster.now)

    def process(self, messages: list[Message]) -> None:
        self.settle()
        steady_s = self.clock().steady_s
        self._deliver(self._holdback.apply(self.filter.apply(messages, steady_s), steady_s), steady_s)

    def restart(self) -> None:
        super().restart()
        self._holdback.restart()
        self._roster.lose_station()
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
        burst.send(self._roster.ready, self._roster.waiting)

    def _hand_over(self) -> None:
        if self._roster.changing:
            self._flush()
            self._roster.hand_over_all()

    def _repeat_if_due(self, steady_s: float) -> None:
        if self._roster.has_newcomers(steady_s - self._newcomer_s):
            self._flush()
            self._roster.repeat_for_newcomers(steady_s - self._newcomer_s)
        if steady_s - self._repeated_s >= self.recipe.settings.repeat_s:
            self._repeated_s = steady_s
            self._burst.add(self._roster.notices, needs_station=True)
            self._burst.add_own(HEIGHTS)
            for recipient in self._roster.waiting:
                self._tell_wait(recipient)
            if self._is_live:
                self._roster.remind_of_gga()

    def _tell_wait(self, recipient: Recipient) -> None:
        if reason := self.waits_for(recipient):
            recipient.send(text_frames(f"No observations yet: {reason}", self.clock().observed_s))

    def _take_station(self, message: Message) -> None:
        if names_no_physical_station(message.frame):
            return
        known = self._roster.stations.get(message.number)
        if self._roster.has_station and known and known.station.frame == message.frame:
            self._burst.add_own(message.number)
            return
        self._flush()
        if not self._roster.ready:
            self._repeated_s = self.clock().steady_s  # those who get their first coordinate get the rest too
        try:
            self._roster.take_station(message.frame)
        except TransformError as error:
            self._fail(error)
        else:
            self.problem = None if self._roster.has_station else self.problem

    def _follow_clock(self) -> None:
        """Every hour, and at once if the clock steps."""
        observed_s = self.clock().observed_s
        if observed_s // _EPOCH_STEP_S != self._roster.observed_s // _EPOCH_STEP_S:
            try:
                self._roster.advance(observed_s)
            except TransformError as error:
                self._fail(error)

    def _fail(self, error: TransformError) -> None:
        self.problem = f"The station coordinate cannot be transformed: {error}"
        for recipient in list(self.recipients):
            self.dismiss(recipient, self.problem)
        self._roster = Roster(self.recipe, self.clock, self.dismiss)
