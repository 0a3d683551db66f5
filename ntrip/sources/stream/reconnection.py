"""A base that has connected again and not yet named its station: whether the one from before may be taken."""

import math
from contextlib import suppress
from typing import NamedTuple

from ntrip.recordings.records import Kind
from ntrip.rtcm.epochs import EpochTracker, Message, station_id_of
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.framing import Framer
from ntrip.rtcm.phases import Phases, continues, phases_in
from ntrip.rtcm.station import REFERENCE_POINTS, Station

_TAIL_BYTES = 8192
_MOST_MESSAGES = 4
_NOTICED_MM = 1.0


class LastConnection(NamedTuple):
    peer: str | None
    message: Message
    observers: dict[int, int]
    heard_s: float


class Reconnection:
    def __init__(self) -> None:
        self.former: LastConnection | None = None
        """What the last connection ended with, until something speaks against it or the base has spoken."""
        self.assumed: tuple[Message, float] | None = None
        """The station message that is served though the base has not repeated it, and since when."""
        self._tail, self._former_tail = bytearray(), b""

    def tap(self, _kind: Kind, data: bytes) -> None:
        self._tail += data
        if len(self._tail) > 2 * _TAIL_BYTES:
            del self._tail[:-_TAIL_BYTES]

    def connection_ended(self, former: LastConnection | None) -> None:
        """A station that was only assumed gets no younger by this."""
        if former and not self.assumed:
            self.former, self._former_tail = former, bytes(self._tail[-_TAIL_BYTES:])
        self._tail.clear()

    def see(self, messages: list[Message], steady_s: float) -> str | None:
        """Gives what the rovers must be told, if the base now names another place than was assumed."""
        news = None
        for message in messages:
            if message.number in REFERENCE_POINTS:
                if self.assumed and (off_mm := _apart_mm(self.assumed[0], message)) > _NOTICED_MM:
                    news = (
                        f"has come back with a coordinate {off_mm:.0f} mm from its last, which was sent for "
                        f"the past {math.ceil(steady_s - self.assumed[1])} s; measure those points again"
                    )
                self.former = self.assumed = None
            elif self.former and message.time_ms is not None:
                is_as_before = self.former.observers.get(message.number) == station_id_of(message.frame)
                self.former = self.former if is_as_before else None
        return news

    def is_likely(self, peer: str | None, since_s: float) -> bool:
        return self.former is not None and self.former.peer == peer and self.former.heard_s > since_s

    def judge(self) -> tuple[Message | None, bool]:
        """The station message to go on with, if any, and whether the carrier phases vouch for it."""
        assert self.former
        number = min(self.former.observers, key=lambda one: (one < 1070, one), default=0)
        verdict = None
        if before := _phases(self._former_tail, number):
            if not (after := _phases(bytes(self._tail[-_TAIL_BYTES:]), number)):
                return None, False  # its second epoch is still to come
            if (verdict := continues(before, after)) is False:
                self.former = None
                return None, False
        return self.former.message, bool(verdict)


def _phases(data: bytes, number: int) -> Phases:
    """One constellation is enough, and more would hold up the event loop."""
    framer = Framer()
    messages = EpochTracker().mark([*framer.feed(data), *framer.finish()])
    return phases_in([one for one in messages if one.number == number][-_MOST_MESSAGES:])


def _apart_mm(one: Message, other: Message) -> float:
    with suppress(FieldError):
        return 1000 * math.dist(Station(one.frame).position_m, Station(other.frame).position_m)
    return 0.0
