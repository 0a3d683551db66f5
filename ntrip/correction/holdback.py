"""Observations that arrive before their station message wait for it.

A receiver may still hold the coordinate that another mountpoint gave it for the same station.
"""

import math

from ntrip.rtcm.epochs import Message, station_id_of
from ntrip.rtcm.station import PHYSICAL_STATION, REFERENCE_POINTS
from ntrip.rtcm.station_numbers import StationNumbers

_MOST_HELD = 1000


class Holdback:
    __slots__ = ("_held", "_is_strict", "_patience_s", "numbers")

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._held: list[tuple[float, Message]] = []
        self.numbers = StationNumbers()
        self._is_strict = patience_s < math.inf
        """Whether held observations under another number are dropped. A recording loses none on a doubt."""

    def apply(self, messages: list[Message], steady_s: float) -> list[Message]:
        passed = self._give_up(steady_s) if self._held else []
        numbers = self.numbers
        for message in messages:
            number, frame, time_ms, _, _ = message
            if time_ms is not None and numbers.observers.get(number) != (observer := station_id_of(frame)):
                self._is_strict |= numbers.station_id in (observer, numbers.observers.get(number, observer))
                numbers.observe(number, observer)
            if number in REFERENCE_POINTS:
                is_awaited = numbers.station_id is None
                numbers.name(station_id_of(frame))
                passed += [_between_epochs(message), *self._release_own()] if is_awaited else [message]
            elif numbers.station_id is None and (self._held or _waits(message)):
                self._held.append((steady_s, message))
            else:
                passed.append(message)
        return passed

    def release(self) -> list[Message]:
        held = [message for _, message in self._held]
        self._held.clear()
        return held

    def restart(self) -> None:
        self._held.clear()
        self.numbers.station_id = None

    def _give_up(self, steady_s: float) -> list[Message]:
        """Drop what has waited too long, and give what only stood behind it."""
        held = self._held
        count = max(0, len(held) - _MOST_HELD) if self._patience_s < math.inf else 0
        while count < len(held) and (
            steady_s - held[count][0] > self._patience_s or not _waits(held[count][1])
        ):
            count += 1
        passed = [_between_epochs(message) for _, message in held[:count] if not _waits(message)]
        del held[:count]
        return passed

    def _release_own(self) -> list[Message]:
        held, station_id = self.release(), self.numbers.station_id
        if not self._is_strict:
            return held
        return [one for one in held if one.time_ms is None or station_id_of(one.frame) == station_id]


def _waits(message: Message) -> bool:
    return message.time_ms is not None or message.number == PHYSICAL_STATION


def _between_epochs(message: Message) -> Message:
    return message._replace(after_epoch=True, epoch_open=False)
