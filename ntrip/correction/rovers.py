"""The rovers of a transforming feed, and when each gets a new station coordinate or height grid."""

import math
import weakref
from itertools import filterfalse

from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import GeodesyQueue, Stage
from ntrip.correction.placement import Placement, place
from ntrip.correction.receiver import Receiver
from ntrip.correction.rover_state import HEIGHTS, RoverState
from ntrip.correction.shift import year_of
from ntrip.correction.stations import CarriedStation, minus
from ntrip.protocol.gga import Gga
from ntrip.rtcm.epochs import is_observation
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.station import Vector

_ELSEWHERE_M = 1.0

Group = dict[Receiver, RoverState]


class Rovers:
    __slots__ = (
        *("ready", "waiting", "changing", "newcomers", "epoch_open", "stations", "station", "has_station"),
        *("observed_s", "notices", "is_behind"),
        *("_has_new", "_feed", "_queue", "_is_live", "_correction", "_shift"),
    )

    def __init__(self, feed: Feed, queue: GeodesyQueue, observed_s: float, is_live: bool) -> None:
        assert feed.correction.shift
        self._feed: Feed = weakref.proxy(feed)
        """Weak, or an ended `vrs` session would stay in memory until a full garbage collection."""
        self._queue, self._is_live = queue, is_live
        self._correction, self._shift = feed.correction, feed.correction.shift
        self.ready: Group = {}
        """Rovers that have the current station coordinate; all others are `waiting`."""
        self.waiting: Group = {}
        self.changing: Group = {}
        """They get something new once the epoch under way has ended."""
        self.newcomers: dict[Receiver, float] = {}
        """When each got its first coordinate, until it has been sent everything a second time."""
        self._has_new = False
        """Whether any may be waiting or newcomers. It spares each burst two cache misses."""
        self.epoch_open = False

        self.stations: dict[int, CarriedStation] = {}
        """By their kind, in the order in which they came."""
        self.station: CarriedStation | None = None
        """The newest 1005 or 1006, which may be left over from the source's last connection."""
        self.has_station = False

        self.observed_s = observed_s
        self.notices = self._correction.frame_notices(year_of(observed_s))
        self.is_behind = False
        """The clock has stepped, so that nothing may be computed for `observed_s` any more."""

    def add(self, receiver: Receiver) -> None:
        state = self.waiting[receiver] = receiver.state = RoverState()
        self._has_new = True
        if self._correction.messages and not self._shift.heights:
            state.next_heights = self._correction.messages.encode(None, self.observed_s)
        if self.usable_gga(receiver) or self.is_behind:
            self.place_later(receiver, state)
        else:
            self._offer_station_shift(receiver, state)
            self._hand_over(receiver)

    def remove(self, receiver: Receiver) -> None:
        for group in (self.ready, self.waiting, self.changing, self.newcomers):
            group.pop(receiver, None)

    def usable_gga(self, receiver: Receiver) -> Gga | None:
        gga = receiver.gga
        return None if gga and self._correction.needs_height and not gga.has_height else gga

    def place_later(self, receiver: Receiver, state: RoverState, is_routine: bool = False) -> None:
        if not state.shift_m and state.missed is None:
            state.missed = []
        stage = Stage.ROUTINE if is_routine and state.shift_m else Stage.ROVERS
        self._queue.compute(stage, Rovers._place, self._correction, self.observed_s, (self, receiver))

    def send(self, frames: list[bytes], own: list[tuple[int, int]], since_s: float = -math.inf) -> None:
        """One write a rover. `own` has the places for each rover's own frames, and their keys.

        Newcomers from before `since_s` get their station and heights again behind the frames, since some
        clients throw away what comes with the reply's header, or right after it.
        """
        newcomers = None
        if self._has_new:
            newcomers, self._has_new = self.newcomers, bool(self.waiting or self.newcomers)
            if self.waiting:
                self._send_to_waiting(frames, dict(own))
        for receiver, state in self.ready.items():
            for index, key in own:
                frames[index] = state.frames[key]
            if frames:
                receiver.send(frames)
            if newcomers and newcomers.get(receiver, math.inf) <= since_s:
                _take_out(newcomers, receiver)
                self._send_all(receiver, state)

    def _send_to_waiting(self, frames: list[bytes], own: dict[int, int]) -> None:
        observations = list(filter(is_observation, frames))
        others = (one for at, one in enumerate(frames) if at not in own and one is not self.notices)
        harmless = list(filterfalse(is_observation, others))
        for receiver, state in self.waiting.items():
            if state.missed is not None:
                state.missed += observations
            if harmless:
                receiver.send(harmless)

    def hand_over_all(self) -> None:
        for receiver in list(self.changing):
            self._hand_over(receiver)

    def has_newcomers(self, since_s: float) -> bool:
        return next(iter(self.newcomers.values()), math.inf) <= since_s

    def remind_of_gga(self) -> None:
        """Without a 1023 a receiver shows its own heights, and nothing on its screen says so."""
        if not (self._is_live and (heights := self._shift.heights)):
            return
        for receiver, state in self.ready.items():
            if not (state.region or receiver in self.newcomers or self.usable_gga(receiver)):
                text = f"No {heights.name} heights until you send GGA with a height"
                self._caution(receiver, state, receiver.because_of_gga(text))

    def take_station(self, carried: CarriedStation) -> None:
        """Send every rover its version of a new station message."""
        before = self.station
        if carried.is_reference_point:
            if not (before and self.has_station and carried.is_same_place(before)):
                self.stations.clear()
            self.station, self.has_station = carried, True
        self.stations[carried.kind] = carried
        is_elsewhere = carried.is_reference_point and (
            not before or math.dist(before.station.position_m, carried.station.position_m) > _ELSEWHERE_M
        )
        for receiver, state in (self.ready | self.waiting).items():
            if state.missed is not None:
                state.missed.clear()  # they were the last station's; its own coordinate is on its way
                continue
            if not state.region and (is_elsewhere or not state.shift_m):
                state.shift_m = state.next_shift_m = None
                self._offer_station_shift(receiver, state)
            elif is_elsewhere:
                state.next_shift_m = state.exact_shift_m  # the coordinate changes anyway
            self._hand_over(receiver)

    def lose_station(self) -> None:
        self.has_station = self.epoch_open = False
        self.waiting |= self.ready
        self._has_new = True
        self.ready.clear()
        self.newcomers.clear()

    def advance(self, observed_s: float, carried: dict[bytes, CarriedStation]) -> None:
        """Move on to another epoch of observation, for which the stations have been `carried`."""
        is_new_day = observed_s // 86400 != self.observed_s // 86400
        is_routine, self.is_behind, self.observed_s = not self.is_behind, False, observed_s
        self.notices = self._correction.frame_notices(year_of(observed_s))
        self.stations = {kind: carried[one.station.frame] for kind, one in self.stations.items()}
        step_m = (0.0, 0.0, 0.0)
        if before := self.station:
            self.station = carried[before.station.frame]
            step_m = minus(before.carry_m, self.station.carry_m)
        for receiver, state in (self.ready | self.waiting).items():
            # What a rover holds is carry plus shift, and that sum has not changed.
            state.step(step_m)
            if is_new_day:
                state.window = None  # 1023 carries its day
            self.place_later(receiver, state, is_routine)

    @staticmethod
    def _place(correction: Correction, observed_s: float, batch: list[tuple["Rovers", Receiver]]) -> None:
        due = []
        for rovers, receiver in batch:
            if state := rovers.ready.get(receiver) or rovers.waiting.get(receiver):
                if rovers.observed_s == observed_s and not rovers.is_behind:
                    due.append((rovers, receiver, state))
                else:
                    rovers.place_later(receiver, state)
        ggas = {receiver: gga for rovers, receiver, _ in due if (gga := rovers.usable_gga(receiver))}
        placements = dict(zip(ggas, place(correction, list(ggas.values()), year_of(observed_s)), strict=True))
        for rovers, receiver, state in due:
            rovers._take_placement(receiver, state, placements.get(receiver))

    def _take_placement(
        self, receiver: Receiver, state: RoverState, placement: Placement | str | None
    ) -> None:
        missed, state.missed = state.missed, None
        if placement is None:
            self._offer_station_shift(receiver, state)
        elif isinstance(placement, str):
            self._feed.dismiss(receiver, f"No service at your position: {placement}")
        else:
            self._offer(receiver, state, placement)
        if receiver in self.changing and (not self.epoch_open or receiver in self.waiting):
            self._hand_over(receiver)
        if missed and receiver in self.ready:
            receiver.send(missed)

    def _offer_station_shift(self, receiver: Receiver, state: RoverState) -> None:
        """Until a rover says where it is, it counts as standing at the station."""
        if self._shift.receiver_heights or not (self.station and self.has_station):
            return
        if isinstance(shift_m := self.station.own_shift_m, str):
            self._feed.dismiss(receiver, f"No service at this station: {shift_m}")
        else:
            self._offer_shift(receiver, state, shift_m, is_first=False)

    def _offer(self, receiver: Receiver, state: RoverState, placement: Placement) -> None:
        (shift_m, window, region), messages = placement, self._correction.messages
        if window and messages and (not state.window or window.differs_from(state.window)):
            try:
                state.next_heights = messages.encode(window, self.observed_s)
            except FieldError as error:
                self._feed.dismiss(receiver, f"No service at your position: {error}")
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
                self._feed.dismiss(receiver, f"{problem}; connect again for a new one")
                return
            if settings.on_drift == "hold":
                if not state.is_cautioned:
                    self._caution(receiver, state, f"{problem}, and is kept; connect again for a new one")
                return
        state.next_shift_m = shift_m
        self.changing[receiver] = state

    def _hand_over(self, receiver: Receiver) -> None:
        _take_out(self.changing, receiver)
        state = self.ready.get(receiver) or self.waiting.get(receiver)
        if state is None:
            return  # just dismissed
        changed = state.renew(self.stations)
        if not (self.has_station and state.shift_m):
            assert receiver not in self.ready  # it would get observations without their station
            return
        if receiver in self.waiting:
            _take_out(self.waiting, receiver)
            self.ready[receiver] = state
            changed = list(self.stations)
            state.is_in_use = True
            if self._is_live:
                self.newcomers[receiver] = self._feed.clock().steady_s
            self._send_all(receiver, state)
        elif changed:
            receiver.send([state.frames[key] for key in changed])
        if set(changed) - {HEIGHTS}:
            receiver.served()

    def _caution(self, receiver: Receiver, state: RoverState, problem: str) -> None:
        self._feed.tell(receiver, problem)
        if not state.is_cautioned:
            receiver.warn(problem)
        state.is_cautioned = True

    def _send_all(self, receiver: Receiver, state: RoverState) -> None:
        receiver.send([*map(state.frames.__getitem__, self.stations), self.notices, state.frames[HEIGHTS]])


def _take_out(group: Group | dict[Receiver, float], receiver: Receiver) -> None:
    group.pop(receiver, None)
    if not group:
        group.clear()  # only this frees its room, and each virtual station has several
