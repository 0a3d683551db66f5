"""The source's current station messages, carried to the epoch of observation."""

import math
from functools import cached_property

import numpy as np

from ntrip.correction.shift import StationShift
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.station import PHYSICAL_STATION, Station, Vector
from transform.errors import TransformError

_EARTH_RADIUS_M = (6_340_000, 6_400_000)


def plus(one: Vector, other: Vector) -> Vector:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2]


def minus(one: Vector, other: Vector) -> Vector:
    return one[0] - other[0], one[1] - other[1], one[2] - other[2]


class CarriedStation:
    """A station message at the epoch `now`. Raises TransformError if it cannot be rewritten."""

    def __init__(self, frame: bytes, shift: StationShift, now: float) -> None:
        try:
            self.station = Station(frame)
        except FieldError as error:
            raise TransformError(str(error)) from None
        low_m, high_m = _EARTH_RADIUS_M
        if not low_m < math.hypot(*self.station.position_m) < high_m:
            raise TransformError(f"the coordinate in message {self.station.number} is not on the earth")
        self._shift, self._now = shift, now
        self.carry_m = shift.carry_m(self.station.position_m, now)

    @property
    def is_reference_point(self) -> bool:
        return self.station.number != PHYSICAL_STATION

    @cached_property
    def own_shift_m(self) -> Vector:
        """The shift for a rover at the station itself; raises TransformError outside the models."""
        position_m = np.array(plus(self.station.position_m, self.carry_m))[:, None]
        x, y, z = self._shift.shift_m(position_m, self._now)[:, 0].tolist()
        return x, y, z

    def at(self, now: float) -> "CarriedStation":
        return CarriedStation(self.station.frame, self._shift, now)

    def is_same_place(self, other: "CarriedStation") -> bool:
        return (self.station.id, self.station.position_m) == (other.station.id, other.station.position_m)

    def broadcast(self, shift_m: Vector) -> bytes:
        return self.station.moved(plus(self.carry_m, shift_m))
