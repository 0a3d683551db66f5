"""How much a source sends, and how often each message."""

from collections import Counter, deque
from itertools import pairwise

from ntrip.rtcm.epochs import Message

_REMEMBERED = 20
_SAME_BURST_S = 0.02


class Traffic:
    def __init__(self) -> None:
        self.bytes = 0
        self.counts: Counter[int] = Counter()
        self._arrivals_s: dict[int, deque[float]] = {}
        self._totals: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)

    def count(self, messages: list[Message], at_s: float) -> None:
        for message in messages:
            self.counts[message.number] += 1
            arrivals_s = self._arrivals_s.setdefault(message.number, deque(maxlen=_REMEMBERED))
            if not arrivals_s or at_s - arrivals_s[-1] > _SAME_BURST_S:
                arrivals_s.append(at_s)
        if not self._totals or at_s - self._totals[-1][0] >= 0.9:
            self._totals.append((at_s, self.bytes))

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
