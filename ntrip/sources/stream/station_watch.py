"""Which station message holds for a stream's observations, within a connection and across a reconnect."""

import math
from typing import NamedTuple

from ntrip.rtcm.epochs import Message, station_id_of
from ntrip.rtcm.station import REFERENCE_POINTS, STATION_MESSAGES
from ntrip.rtcm.station_numbers import StationNumbers

MOST_CHANGES_PER_S = 20
"""Each new station message is work for every rover. A moving base may send ten a second."""
_SETTLED_S = 86_400
_PLACES = {number: index for index, number in enumerate(STATION_MESSAGES)}


class _Former(NamedTuple):
    peer: str | None
    message: Message
    observers: dict[int, int]
    heard_s: float


class StationWatch:
    __slots__ = ("_changes", "_counted_s", "_former", "_frames", "_message", "_moved_s", "numbers")

    def __init__(self) -> None:
        self.numbers = StationNumbers()
        self._message: Message | None = None
        self._frames = [b""] * len(_PLACES)
        """The last station message of each kind."""
        self._changes, self._counted_s = 0, -math.inf
        self._moved_s = -math.inf
        """When the station message last changed under one number."""
        self._former: _Former | None = None

    @property
    def message(self) -> Message | None:
        return None if self.numbers.station_id is None else self._message

    def see(self, messages: list[Message], steady_s: float) -> int:
        """Gives how many of them it takes to reach the last station message that is new."""
        numbers, count = self.numbers, 0
        for index, message in enumerate(messages, 1):
            number, frame, time_ms, _, _ = message
            if time_ms is not None:
                if numbers.observers.get(number) != (observer := station_id_of(frame)):
                    numbers.observe(number, observer)
                    if self._former and self._former.observers.get(number) != observer:
                        self._former = None
            elif number in STATION_MESSAGES:
                if (before := self._frames[_PLACES[number]] or frame) != frame:
                    count = index
                    self._count_change(steady_s)
                    if number in REFERENCE_POINTS and station_id_of(before) == station_id_of(frame):
                        self._moved_s = steady_s
                self._frames[_PLACES[number]] = frame
                if number in REFERENCE_POINTS:
                    self._message, self._former = message, None
                    numbers.name(station_id_of(frame))
        return count

    def is_restless(self, steady_s: float) -> bool:
        return self._changes > MOST_CHANGES_PER_S and steady_s - self._counted_s < 1

    def restart(self, peer: str | None, heard_s: float, is_doubted: bool) -> None:
        if is_doubted:
            self._former = None  # what it says of itself comes with its station, and must be heard again
        elif self.message:
            self._former = _Former(peer, self.message, self.numbers.observers, heard_s)
        self.numbers = StationNumbers()

    def former(self, peer: str | None, within_s: float, steady_s: float) -> Message | None:
        """The last connection's station message, if all that can be seen says that this is the same base."""
        former = self._former
        if not (former and former.peer == peer and self.numbers.observers):
            return None
        is_likely = steady_s - former.heard_s < within_s and steady_s - self._moved_s > _SETTLED_S
        return former.message if is_likely else None

    def _count_change(self, steady_s: float) -> None:
        if steady_s - self._counted_s >= 1:
            self._changes, self._counted_s = 0, steady_s
        self._changes += 1
        if self._changes > MOST_CHANGES_PER_S:
            self._counted_s = steady_s  # so it takes a whole second without a change to end
