"""The time of a plain RTCM file, by its observations."""

from collections.abc import Sequence
from itertools import islice
from statistics import median_low

from ntrip.rtcm.epochs import DAY_MS, GPS_MINUS_UTC_MS, Message

AHEAD = 24
"""How many later messages should be at hand to judge one."""

_WITNESSES = 4
_SAME_EPOCH_MS = 20
# GLONASS time is tied to GPS time by leap seconds, whose number an old recording does not tell.
_LEAP_MS = 20_000


class StreamTime:
    """Counts on through midnight, and so through the end of a GPS week and of a year.

    Each message type is compared with itself only, since constellations may disagree by seconds. A step
    counts only if the observations behind it agree.
    """

    def __init__(self) -> None:
        self.ms: int | None = None
        self._last_ms: dict[int, int] = {}
        self._elapsed_ms: dict[int, int] = {}

    def see(self, message: Message, later: Sequence[Message]) -> bool:
        """Whether this observation is of a later epoch than all before it."""
        number, _, time_ms, after_epoch, _ = message
        assert time_ms is not None
        ahead = [(one.number, one.time_ms) for one in later if one.time_ms is not None]
        if self.ms is None:
            offsets_ms = [0, *(_step_ms(time_ms, one_ms) for _, one_ms in ahead[:_WITNESSES])]
            is_alone = len({number for number, _ in ahead}) > 1 and abs(median_low(offsets_ms)) > 3 * _LEAP_MS
            self.ms = (time_ms + median_low(offsets_ms) * is_alone - GPS_MINUS_UTC_MS) % DAY_MS
        last_ms = self._last_ms.get(number, time_ms)
        step_ms = _step_ms(last_ms, time_ms)
        next_ms = next((_step_ms(last_ms, one_ms) for one, one_ms in ahead if one == number), 0)
        if next_ms > 0 and not 0 <= step_ms <= next_ms:
            return False  # its neighbours agree with each other, and not with it
        own_ms = self._elapsed_ms.get(number, self.ms)
        if own_ms < self.ms - _LEAP_MS:
            own_ms = self.ms  # it had paused, and the others have kept the time
        else:
            own_ms += 1000 if step_ms < 0 else step_ms  # back in time: two recordings joined together
        if own_ms > self.ms + _SAME_EPOCH_MS and own_ms > (latest_ms := self._latest_ms(ahead, after_epoch)):
            own_ms = max(self.ms, latest_ms - 1000) if after_epoch else self.ms
        self._last_ms[number], self._elapsed_ms[number] = time_ms, own_ms
        if own_ms <= self.ms + _SAME_EPOCH_MS:
            return False
        self.ms = own_ms
        return True

    def _latest_ms(self, ahead: list[tuple[int, int]], after_epoch: bool) -> int:
        """How late it can be by the next observations, of which one may be wrong itself."""
        assert self.ms is not None
        steps = ((one, _step_ms(self._last_ms[one], ms)) for one, ms in ahead if one in self._last_ms)
        times_ms = (self._elapsed_ms[one] + step_ms for one, step_ms in steps if step_ms > 0)
        if witnesses_ms := sorted(islice(times_ms, _WITNESSES)):
            return witnesses_ms[:2][-1] + 1000
        return self.ms + (DAY_MS if after_epoch else _LEAP_MS)


def _step_ms(from_ms: int, to_ms: int) -> int:
    return (to_ms - from_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2
