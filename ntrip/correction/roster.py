"""The rovers of a transforming feed, and when each gets a new station coordinate or height grid."""

import math
from collections.abc import Callable
from itertools import islice

from ntrip.correction.allotment import HEIGHTS, Allotment
from ntrip.correction.assessment import Assessment, assess
from ntrip.correction.plan import year_of
from ntrip.correction.recipe import Recipe
from ntrip.correction.recipient import Moment, Recipient
from ntrip.correction.stations import CarriedStation, minus
from ntrip.protocol.gga import Gga
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import Vector
from transform.errors import TransformError

BATCH = 200
"""Rovers a call of `settle`: enough to share numpy's overhead, few enough to take some milliseconds."""

_ELSEWHERE_M = 1.0

Group = dict[Recipient, Allotment]


class Roster:
    def __init__(
        self, recipe: Recipe, clock: Callable[[], Moment], dismiss: Callable[[Recipient, str], None]
    ) -> None:
        assert recipe.plan
        self._recipe, self._plan, self._dismiss = recipe, recipe.plan, dismiss
        self._clock = clock
        self.ready: Group = {}
        """Rovers that have the current station coordinate; all others are `waiting`."""
        self.waiting: Group = {}
        self.unsettled: Group = {}
        """Their position has yet to be acted on."""
        self.changing: Group = {}
        """They get something new once the epoch under way has ended."""
        self.newcomers: dict[Recipient, float] = {}
        """When each got its first coordinate, until it has been sent everything a second time."""

        self.stations: dict[int, CarriedStation] = {}
        self.station: CarriedStation | None = None
        """The newest 1005 or 1006, which may be left over from the source's last connection."""
        self.has_station = False

        self.observed_s = clock().observed_s
        self.now = year_of(self.observed_s)
        self.notices = recipe.frame_notices(self.now)

    def add(self, recipient: Recipient) -> None:
        allotment = self.waiting[recipient] = recipient.allotment = Allotment()
        if self._recipe.messages and not self._plan.heights:
            allotment.next_heights = self._recipe.messages.encode(None, self.observed_s)
        if self.usable_gga(recipient):
            self.unsettled[recipient] = allotment
        else:
            self._offer_station_shift(recipient, allotment)
            self._hand_over(recipient)

    def remove(self, recipient: Recipient) -> None:
        for group in (self.ready, self.waiting, self.unsettled, self.changing, self.newcomers):
            group.pop(recipient, None)

    def usable_gga(self, recipient: Recipient) -> Gga | None:
        gga, heights = recipient.gga, self._plan.heights
        return None if gga and not gga.has_height and heights and heights.depends_on_height else gga

    def settle(self, epoch_open: bool) -> None:
        batch = dict(islice(self.unsettled.items(), BATCH))
        located = {}
        for recipient, allotment in batch.items():
            del self.unsettled[recipient]
            if gga := self.usable_gga(recipient):
                located[recipient] = gga
            else:
                self._offer_station_shift(recipient, allotment)
        results = assess(self._recipe, list(located.values()), self.now)
        for recipient, result in zip(located, results, strict=True):
            if isinstance(result, str):
                self._dismiss(recipient, f"No service at your position: {result}")
            else:
                self._offer(recipient, batch[recipient], result)
        for recipient in batch:
            if recipient in self.changing and (not epoch_open or recipient in self.waiting):
                self._hand_over(recipient)

    def hand_over_all(self) -> None:
        for recipient in list(self.changing):
            self._hand_over(recipient)

    def has_newcomers(self, since_s: float) -> bool:
        return next(iter(self.newcomers.values()), math.inf) <= since_s

    def repeat_for_newcomers(self, since_s: float) -> None:
        """Some clients throw away what comes with the reply's header, or right after it."""
        for recipient in [recipient for recipient, began_s in self.newcomers.items() if began_s <= since_s]:
            del self.newcomers[recipient]
            self._send_all(recipient, self.ready[recipient])

    def remind_of_gga(self) -> None:
        """Without a 1023 a receiver shows its own heights, and nothing on its screen says so."""
        if not (heights := self._plan.heights):
            return
        for recipient, allotment in self.ready.items():
            if not allotment.region and recipient not in self.newcomers and recipient not in self.unsettled:
                self._caution(
                    recipient, allotment, f"No {heights.name} heights until you send GGA with a height"
                )

    def take_station(self, frame: bytes) -> None:
        """Send every rover its version of a new station message. Raises TransformError if there is none."""
        carried, before = CarriedStation(frame, self._plan, self.now), self.station
        if carried.is_reference_point:
            if not (before and self.has_station and carried.is_same_place(before)):
                self.stations.clear()
            self.station, self.has_station = carried, True
        self.stations[carried.station.number] = carried
        is_elsewhere = carried.is_reference_point and (
            not before or math.dist(before.station.position_m, carried.station.position_m) > _ELSEWHERE_M
        )
        for recipient, allotment in (self.ready | self.waiting).items():
            if not allotment.region and (is_elsewhere or not allotment.shift_m):
                allotment.shift_m = allotment.next_shift_m = None
                self._offer_station_shift(recipient, allotment)
            elif is_elsewhere:
                allotment.next_shift_m = allotment.exact_shift_m  # the coordinate changes anyway
            self._hand_over(recipient)

    def lose_station(self) -> None:
        self.has_station = False
        self.waiting |= self.ready
        self.ready.clear()
        self.newcomers.clear()

    def advance(self, observed_s: float) -> None:
        """Move on to another epoch of observation. Raises TransformError if the station cannot follow."""
        is_new_day = observed_s // 86400 != self.observed_s // 86400
        self.observed_s, self.now = observed_s, year_of(observed_s)
        self.notices = self._recipe.frame_notices(self.now)
        self.stations = {number: carried.at(self.now) for number, carried in self.stations.items()}
        step_m = (0.0, 0.0, 0.0)
        if before := self.station:
            self.station = before.at(self.now)
            step_m = minus(before.carry_m, self.station.carry_m)
        for recipient, allotment in (self.ready | self.waiting).items():
            # What a rover holds is carry plus shift, and that sum has not changed.
            allotment.step(step_m)
            if is_new_day:
                allotment.window = None  # 1023 carries its day
            self.unsettled[recipient] = allotment

    def _offer_station_shift(self, recipient: Recipient, allotment: Allotment) -> None:
        """Until a rover says where it is, it counts as standing at the station."""
        if self._plan.receiver_heights or not (self.station and self.has_station):
            return
        try:
            self._offer_shift(recipient, allotment, self.station.own_shift_m, is_first=False)
        except TransformError as error:
            self._dismiss(recipient, f"No service at this station: {error}")

    def _offer(self, recipient: Recipient, allotment: Allotment, assessment: Assessment) -> None:
        shift_m, window, region = assessment
        if (
            window
            and self._recipe.messages
            and (not allotment.window or window.differs_from(allotment.window))
        ):
            try:
                allotment.next_heights = self._recipe.messages.encode(window, self.observed_s)
            except FieldError as error:
                self._dismiss(recipient, f"No service at your position: {error}")
                return
            allotment.window = window
            self.changing[recipient] = allotment
        is_first, allotment.region = allotment.region is None, region
        self._offer_shift(recipient, allotment, shift_m, is_first)

    def _offer_shift(
        self, recipient: Recipient, allotment: Allotment, shift_m: Vector, is_first: bool
    ) -> None:
        """Receivers may lose their fix when the coordinate changes, so it changes only when it must."""
        settings = self._recipe.settings
        held_m = allotment.next_shift_m or allotment.shift_m
        allotment.exact_shift_m = shift_m
        allotment.is_cautioned &= not is_first
        if held_m and allotment.is_in_use and not is_first:
            drift_mm = math.dist(shift_m, held_m) * 1000
            if drift_mm <= settings.tolerance_mm:
                return
            problem = f"The station coordinate is now {drift_mm:.1f} mm off"
            if settings.on_drift == "disconnect":
                self._dismiss(recipient, f"{problem}; connect again for a new one")
                return
            if settings.on_drift == "hold":
                if not allotment.is_cautioned:
                    self._caution(
                        recipient, allotment, f"{problem}, and is kept; connect again for a new one"
                    )
                return
        allotment.next_shift_m = shift_m
        self.changing[recipient] = allotment

    def _hand_over(self, recipient: Recipient) -> None:
        self.changing.pop(recipient, None)
        allotment = self.ready.get(recipient) or self.waiting.get(recipient)
        if allotment is None:
            return  # just dismissed
        changed = allotment.renew(self.stations)
        if not (self.has_station and allotment.shift_m):
            return
        if recipient in self.waiting:
            self.ready[recipient] = self.waiting.pop(recipient)
            changed = list(allotment.frames)
            allotment.is_in_use = True
            self.newcomers[recipient] = self._clock().steady_s
            self._send_all(recipient, allotment)
        elif changed:
            recipient.send([allotment.frames[key] for key in changed])
        if set(changed) - {HEIGHTS}:
            recipient.served()

    def _caution(self, recipient: Recipient, allotment: Allotment, problem: str) -> None:
        recipient.send(text_frames(problem, self._clock().observed_s))
        if not allotment.is_cautioned:
            recipient.warn(problem)
        allotment.is_cautioned = True

    def _send_all(self, recipient: Recipient, allotment: Allotment) -> None:
        *stations, heights = allotment.frames.values()
        recipient.send([*stations, self.notices, heights])
