"""How much a source sends, and how often each message."""

from collections import deque
from collections.abc import Iterable
from itertools import pairwise

from ntrip.rtcm.framing import Framer

_REMEMBERED = 20
_SAME_BURST_S = 0.02
_MOST_NUMBERS = 128


class _Arrivals(dict[int, deque[float]]):
    def __missing__(self, number: int) -> deque[float]:
        arrivals_s: deque[float] = deque(maxlen=_REMEMBERED)
        return self.setdefault(number, arrivals_s) if len(self) < _MOST_NUMBERS else arrivals_s


class Traffic:
    def __init__(self) -> None:
        self.bytes = self.frames = self.crc_errors = self.skipped_bytes = 0
        self.failures = 0
        """Connections that failed, or that ended without our wanting it."""
        self.timed: object = None
        """The one stream whose messages are timed, since a `vrs` source has many."""
        self._timed_bytes = 0
        self._arrivals_s = _Arrivals()
        self._totals: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)

    def take_losses(self, framer: Framer) -> None:
        self.crc_errors += framer.crc_errors
        self.skipped_bytes += framer.skipped_bytes
        framer.crc_errors = framer.skipped_bytes = 0

    def time(self, stream: object, frames: Iterable[bytes], at_s: float) -> None:
        self.timed = stream
        for frame in frames:
            self._timed_bytes += (size := len(frame))
            # As `number_of`, whose call would cost more than all else here.
            arrivals_s = self._arrivals_s[frame[3] << 4 | frame[4] >> 4 if size >= 8 else 0]
            if not arrivals_s or at_s - arrivals_s[-1] > _SAME_BURST_S:
                arrivals_s.append(at_s)
        if not self._totals or at_s - self._totals[-1][0] >= 0.9:
            self._totals.append((at_s, self._timed_bytes))

    @property
    def periods_s(self) -> dict[int, float | None]:
        """The median of each message's recent intervals, which an outage leaves alone."""
        periods_s: dict[int, float | None] = {}
        for number, arrivals_s in self._arrivals_s.items():
            gaps_s = sorted(later - earlier for earlier, later in pairwise(arrivals_s))
            periods_s[number] = gaps_s[(len(gaps_s) - 1) // 2] if gaps_s else None
        periods_s.pop(0, None)
        return periods_s

    @property
    def bits_per_s(self) -> int:
        if len(self._totals) < 2:
            return 0
        (first_s, first_bytes), (last_s, last_bytes) = self._totals[0], self._totals[-1]
        return round(8 * (last_bytes - first_bytes) / (last_s - first_s))
