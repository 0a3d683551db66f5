"""Observations that arrive before their station message wait for it.

A receiver may still hold the coordinate that another mountpoint gave it for the same station.
"""

from ntrip.rtcm.epochs import Message, station_id_of
from ntrip.rtcm.station import PHYSICAL_STATION, REFERENCE_POINTS


class Holdback:
    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._held: list[tuple[float, Message]] = []
        self.station_id: int | None = None
        """None while the station is not known."""
        self._observers: dict[int, int] = {}
        """The station that each kind of observation last came from."""

    def apply(self, messages: list[Message], steady_s: float) -> list[Message]:
        passed = []
        while self._held and (steady_s - self._held[0][0] > self._patience_s or not _waits(self._held[0][1])):
            _, message = self._held.pop(0)
            if not _waits(message):
                passed.append(_between_epochs(message))
        for message in messages:
            number, frame, time_ms, _, _ = message
            if time_ms is not None and self._observers.get(number) != (observer := station_id_of(frame)):
                self._notice_observer(number, observer)
            if number in REFERENCE_POINTS:
                is_awaited, self.station_id = self.station_id is None, station_id_of(frame)
                passed += [_between_epochs(message), *self.release()] if is_awaited else [message]
            elif self.station_id is None and (self._held or _waits(message)):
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
        self.station_id = None

    def _notice_observer(self, number: int, observer: int) -> None:
        """Only a change counts, since some bases number their observations and their station differently."""
        if observer != self.station_id and number in self._observers:
            self.station_id = None
            self._observers.clear()
        self._observers[number] = observer


def _waits(message: Message) -> bool:
    return message.time_ms is not None or message.number == PHYSICAL_STATION


def _between_epochs(message: Message) -> Message:
    return message._replace(after_epoch=True, epoch_open=False)
