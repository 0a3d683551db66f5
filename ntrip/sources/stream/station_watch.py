"""Which station message holds for a stream's observations."""

import math

from ntrip.rtcm.epochs import Message, station_id_of
from ntrip.rtcm.station import REFERENCE_POINTS, STATION_KINDS, STATION_MESSAGES
from ntrip.rtcm.station_numbers import StationNumbers

MOST_CHANGES_PER_S = 20
"""Each new station message is work for every rover. A moving base may send ten a second."""
_SETTLED_S = 86_400


class StationWatch:
    __slots__ = ("_changes", "_counted_s", "_frames", "_message", "_moved_s", "numbers")

    def __init__(self) -> None:
        self.numbers = StationNumbers()
        self._message: Message | None = None
        self._frames = [b""] * len(STATION_KINDS)
        """The last station message of each kind."""
        self._changes, self._counted_s = 0, -math.inf
        self._moved_s = -math.inf
        """When the station message last changed under one number."""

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
            elif number in STATION_MESSAGES:
                if (before := self._frames[STATION_KINDS[number]] or frame) != frame:
                    count = index
                    self._count_change(steady_s)
                    if number in REFERENCE_POINTS and station_id_of(before) == station_id_of(frame):
                        self._moved_s = steady_s
                self._frames[STATION_KINDS[number]] = frame
                if number in REFERENCE_POINTS:
                    self._message = message
                    numbers.name(station_id_of(frame))
        return count

    def is_restless(self, steady_s: float) -> bool:
        return self._changes > MOST_CHANGES_PER_S and steady_s - self._counted_s < 1

    def is_settled(self, steady_s: float) -> bool:
        return steady_s - self._moved_s > _SETTLED_S

    def restart(self) -> None:
        self.numbers = StationNumbers()

    def _count_change(self, steady_s: float) -> None:
        if steady_s - self._counted_s >= 1:
            self._changes, self._counted_s = 0, steady_s
        self._changes += 1
        if self._changes > MOST_CHANGES_PER_S:
            self._counted_s = steady_s  # so it takes a whole second without a change to end
