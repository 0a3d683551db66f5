"""Observations that arrive before any station message wait for it.

A receiver may still hold the coordinate that another mountpoint gave it for the same station.
"""

from collections import deque

from ntrip.rtcm.epochs import Message
from ntrip.rtcm.station import PHYSICAL_STATION, REFERENCE_POINTS


class Holdback:
    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._held: deque[tuple[float, Message]] = deque()
        self._has_station = False

    def apply(self, messages: list[Message], steady_s: float) -> list[Message]:
        if self._has_station:
            return messages
        passed = []
        while self._held and (steady_s - self._held[0][0] > self._patience_s or not _waits(self._held[0][1])):
            _, message = self._held.popleft()
            if not _waits(message):
                passed.append(_between_epochs(message))
        for index, message in enumerate(messages):
            if message.number in REFERENCE_POINTS:
                self._has_station = True
                return [*passed, _between_epochs(message), *self.release(), *messages[index + 1 :]]
            if self._held or _waits(message):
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
        self._has_station = False


def _waits(message: Message) -> bool:
    return message.time_ms is not None or message.number == PHYSICAL_STATION


def _between_epochs(message: Message) -> Message:
    return message._replace(after_epoch=True, epoch_open=False)
