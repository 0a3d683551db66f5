"""A source's station messages, carried to the epoch of observation."""

import math
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ntrip.correction.batches import for_each
from ntrip.correction.shift import StationShift, vectors
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.station import PHYSICAL_STATION, STATION_KINDS, Station, Vector

_EARTH_RADIUS_M = (6_340_000, 6_400_000)


def plus(one: Vector, other: Vector) -> Vector:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2]


def minus(one: Vector, other: Vector) -> Vector:
    return one[0] - other[0], one[1] - other[1], one[2] - other[2]


class CarriedStation(NamedTuple):
    station: Station
    carry_m: Vector
    """B minus the coordinate that the source sends."""
    own_shift_m: Vector | str
    """The shift for a rover at the station itself, or why there is none."""

    @property
    def is_reference_point(self) -> bool:
        return self.station.number != PHYSICAL_STATION

    @property
    def kind(self) -> int:
        return STATION_KINDS[self.station.number]

    def is_same_place(self, other: "CarriedStation") -> bool:
        return (self.station.id, self.station.position_m) == (other.station.id, other.station.position_m)

    def broadcast(self, shift_m: Vector) -> bytes:
        return _moved(self.station, plus(self.carry_m, shift_m))


_moved = lru_cache(maxsize=16)(Station.moved)  # all who have sent no GGA yet get the same


Carried = dict[bytes, CarriedStation | str]
"""By its frame, each station message at one epoch, or why it cannot be rewritten."""


def carry(shift: StationShift, frames: Iterable[bytes], now: float) -> Carried:
    read = {frame: _read(frame) for frame in frames}
    stations = [station for station in read.values() if isinstance(station, Station)]
    results = zip(stations, for_each(stations, partial(_carry, shift, now)), strict=True)
    problems: Carried = {frame: problem for frame, problem in read.items() if isinstance(problem, str)}
    return problems | {station.frame: result for station, result in results}


def _read(frame: bytes) -> Station | str:
    try:
        station = Station(frame)
    except FieldError as error:
        return str(error)
    is_on_earth = _EARTH_RADIUS_M[0] < math.hypot(*station.position_m) < _EARTH_RADIUS_M[1]
    return station if is_on_earth else f"the coordinate in message {station.number} is not on the earth"


def _carry(shift: StationShift, now: float, stations: list[Station]) -> list[CarriedStation]:
    positions_m = np.array([station.position_m for station in stations]).T
    carries_m = shift.carry_m(positions_m, now)
    carried_m = vectors(positions_m + carries_m)
    shifts_m = for_each(carried_m, lambda some_m: vectors(shift.shift_m(np.array(some_m).T, now)))
    return list(map(CarriedStation, stations, vectors(carries_m), shifts_m))
