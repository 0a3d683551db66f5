"""The rovers of a transforming feed, and when each gets a new station coordinate or height grid."""

import math
from collections.abc import Callable
from itertools import islice

from ntrip.correction.correction import Correction
from ntrip.correction.placement import Placement, place
from ntrip.correction.receiver import Moment, Receiver
from ntrip.correction.rover_state import HEIGHTS, RoverState
from ntrip.correction.shift import year_of
from ntrip.correction.stations import CarriedStation, minus
from ntrip.protocol.gga import Gga
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import Vector
from transform.errors import TransformError

BATCH = 200
"""Rovers a call of `settle`: enough to share numpy's overhead, few enough to take some milliseconds."""

_ELSEWHERE_M = 1.0

Group = dict[Receiver, RoverState]


class Rovers:
    def __init__(
        self, correction: Correction, clock: Callable[[], Moment], dismiss: Callable[[Receiver, str], None]
    ) -> None:
        assert correction.shift
        self._correction, self._shift, self._dismiss = correction, correction.shift, dismiss
        self._clock = clock
        self.ready: Group = {}
        """Rovers that have the current station coordinate; all others are `waiting`."""
        self.waiting: Group = {}
        self.unsettled: Group = {}
        """Their position has yet to be acted on."""
        self.changing: Group = {}
        """They get something new once the epoch under way has ended."""
        self.newcomers: dict[Receiver, float] = {}
        """When each got its first coordinate, until it has been sent everything a second time."""

        self.stations: dict[int, CarriedStation] = {}
        self.station: CarriedStation | None = None
        """The newest 1005 or 1006, which may be left over from the source's last connection."""
        self.has_station = False

        self.observed_s = clock().observed_s
        self.now = year_of(self.observed_s)
        self.notices = correction.frame_notices(self.now)

    def add(self, receiver: Receiver) -> None:
        state = self.waiting[receiver] = receiver.state = RoverState()
        if self._correction.messages and not self._shift.heights:
            state.next_heights = self._correction.messages.encode(None, self.observed_s)
        if self.usable_gga(receiver):
            self.unsettled[receiver] = state
        else:
            self._offer_station_shift(receiver, state)
            self._hand_over(receiver)

    def remove(self, receiver: Receiver) -> None:
        for group in (self.ready, self.waiting, self.unsettled, self.changing, self.newcomers):
            group.pop(receiver, None)

    def usable_gga(self, receiver: Receiver) -> Gga | None:
        gga, heights = receiver.gga, self._shift.heights
        return None if gga and not gga.has_height and heights and heights.depends_on_height else gga

    def settle(self, epoch_open: bool) -> None:
        batch = dict(islice(self.unsettled.items(), BATCH))
        located = {}
        for receiver, state in batch.items():
            del self.unsettled[receiver]
            if gga := self.usable_gga(receiver):
                located[receiver] = gga
            else:
                self._offer_station_shift(receiver, state)
        results = place(self._correction, list(located.values()), self.now)
        for receiver, result in zip(located, results, strict=True):
            if isinstance(result, str):
                self._dismiss(receiver, f"No service at your position: {result}")
            else:
                self._offer(receiver, batch[receiver], result)
        for receiver in batch:
            if receiver in self.changing and (not epoch_open or receiver in self.waiting):
                self._hand_over(receiver)

    def hand_over_all(self) -> None:
        for receiver in list(self.changing):
            self._hand_over(receiver)

    def has_newcomers(self, since_s: float) -> bool:
        return next(iter(self.newcomers.values()), math.inf) <= since_s

    def repeat_for_newcomers(self, since_s: float) -> None:
        """Some clients throw away what comes with the reply's header, or right after it."""
        for receiver in [receiver for receiver, began_s in self.newcomers.items() if began_s <= since_s]:
            del self.newcomers[receiver]
            self._send_all(receiver, self.ready[receiver])

    def remind_of_gga(self) -> None:
        """Without a 1023 a receiver shows its own heights, and nothing on its screen says so."""
        if not (heights := self._shift.heights):
            return
        for receiver, state in self.ready.items():
            if not state.region and receiver not in self.newcomers and receiver not in self.unsettled:
                self._caution(receiver, state, f"No {heights.name} heights until you send GGA with a height")

    def take_station(self, frame: bytes) -> None:
        """Send every rover its version of a new station message. Raises TransformError if there is none."""
        carried, before = CarriedStation(frame, self._shift, self.now), self.station
        if carried.is_reference_point:
            if not (before and self.has_station and carried.is_same_place(before)):
                self.stations.clear()
            self.station, self.has_station = carried, True
        self.stations[carried.station.number] = carried
        is_elsewhere = carried.is_reference_point and (
            not before or math.dist(before.station.position_m, carried.station.position_m) > _ELSEWHERE_M
        )
        for receiver, state in (self.ready | self.waiting).items():
            if not state.region and (is_elsewhere or not state.shift_m):
                state.shift_m = state.next_shift_m = None
                self._offer_station_shift(receiver, state)
            elif is_elsewhere:
                state.next_shift_m = state.exact_shift_m  # the coordinate changes anyway
            self._hand_over(receiver)

    def lose_station(self) -> None:
        self.has_station = False
        self.waiting |= self.ready
        self.ready.clear()
        self.newcomers.clear()

    def advance(self, observed_s: float) -> None:
        """Move on to another epoch of observation. Raises TransformError if the station cannot follow."""
        is_new_day = observed_s // 86400 != self.observed_s // 86400
        self.observed_s, self.now = observed_s, year_of(observed_s)
        self.notices = self._correction.frame_notices(self.now)
        self.stations = {number: carried.at(self.now) for number, carried in self.stations.items()}
        step_m = (0.0, 0.0, 0.0)
        if before := self.station:
            self.station = before.at(self.now)
            step_m = minus(before.carry_m, self.station.carry_m)
        for receiver, state in (self.ready | self.waiting).items():
            # What a rover holds is carry plus shift, and that sum has not changed.
            state.step(step_m)
            if is_new_day:
                state.window = None  # 1023 carries its day
            self.unsettled[receiver] = state

    def _offer_station_shift(self, receiver: Receiver, state: RoverState) -> None:
        """Until a rover says where it is, it counts as standing at the station."""
        if self._shift.receiver_heights or not (self.station and self.has_station):
            return
        try:
            self._offer_shift(receiver, state, self.station.own_shift_m, is_first=False)
        except TransformError as error:
            self._dismiss(receiver, f"No service at this station: {error}")

    def _offer(self, receiver: Receiver, state: RoverState, placement: Placement) -> None:
        shift_m, window, region = placement
        if window and self._correction.messages and (not state.window or window.differs_from(state.window)):
            try:
                state.next_heights = self._correction.messages.encode(window, self.observed_s)
            except FieldError as error:
                self._dismiss(receiver, f"No service at your position: {error}")
                return
            state.window = window
            self.changing[receiver] = state
        is_first, state.region = state.region is None, region
        self._offer_shift(receiver, state, shift_m, is_first)

    def _offer_shift(self, receiver: Receiver, state: RoverState, shift_m: Vector, is_first: bool) -> None:
        """Receivers may lose their fix when the coordinate changes, so it changes only when it must."""
        settings = self._correction.settings
        held_m = state.next_shift_m or state.shift_m
        state.exact_shift_m = shift_m
        state.is_cautioned &= not is_first
        if held_m and state.is_in_use and not is_first:
            drift_mm = math.dist(shift_m, held_m) * 1000
            if drift_mm <= settings.tolerance_mm:
                return
            problem = f"The station coordinate is now {drift_mm:.1f} mm off"
            if settings.on_drift == "disconnect":
                self._dismiss(receiver, f"{problem}; connect again for a new one")
                return
            if settings.on_drift == "hold":
                if not state.is_cautioned:
                    self._caution(receiver, state, f"{problem}, and is kept; connect again for a new one")
                return
        state.next_shift_m = shift_m
        self.changing[receiver] = state

    def _hand_over(self, receiver: Receiver) -> None:
        self.changing.pop(receiver, None)
        state = self.ready.get(receiver) or self.waiting.get(receiver)
        if state is None:
            return  # just dismissed
        changed = state.renew(self.stations)
        if not (self.has_station and state.shift_m):
            return
        if receiver in self.waiting:
            self.ready[receiver] = self.waiting.pop(receiver)
            changed = list(state.frames)
            state.is_in_use = True
            self.newcomers[receiver] = self._clock().steady_s
            self._send_all(receiver, state)
        elif changed:
            receiver.send([state.frames[key] for key in changed])
        if set(changed) - {HEIGHTS}:
            receiver.served()

    def _caution(self, receiver: Receiver, state: RoverState, problem: str) -> None:
        receiver.send(text_frames(problem, self._clock().observed_s))
        if not state.is_cautioned:
            receiver.warn(problem)
        state.is_cautioned = True

    def _send_all(self, receiver: Receiver, state: RoverState) -> None:
        *stations, heights = state.frames.values()
        receiver.send([*stations, self.notices, heights])
