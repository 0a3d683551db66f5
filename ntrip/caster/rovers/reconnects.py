"""Who connects again and again, so that their sessions are counted and do not fill the log."""

import time
from collections import OrderedDict

SHORT_S = 10.0
"""A session that ends sooner counts."""
TOLERATED = 10
_FORGOTTEN_S = 60.0
_MOST = 20_000

Who = tuple[str | None, str, str]
"""The user, the address and the mountpoint."""


class Reconnects:
    def __init__(self) -> None:
        self._short: OrderedDict[Who, tuple[int, float]] = OrderedDict()
        """How many short sessions in a row, and when the last ended. The oldest comes first."""

    def is_looping(self, who: Who) -> bool:
        return self._count(who) >= TOLERATED

    def ended(self, who: Who, lasted_s: float) -> bool:
        """Whether the session was a short one."""
        if lasted_s >= SHORT_S:
            self._short.pop(who, None)
            return False
        self._short[who] = self._count(who) + 1, time.monotonic()
        self._short.move_to_end(who)
        if len(self._short) > _MOST:
            self._short.popitem(last=False)
        return True

    def _count(self, who: Who) -> int:
        found = self._short.get(who)
        return found[0] if found and time.monotonic() - found[1] < _FORGOTTEN_S else 0
