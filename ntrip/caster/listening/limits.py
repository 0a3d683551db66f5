"""How many connections the caster holds, and which must go so that a base always gets in.

A connection is *served* from its request until its last bytes are written, and *idle* before and after. The
limits count those that are served. Idle ones have what is left and some spare room, and give way to new ones.
"""

import time
from collections import OrderedDict
from itertools import islice, takewhile
from typing import Protocol

from ntrip.settings.caster import LimitSettings

SPARE_CONNECTIONS = 64
"""Above the limit, for hearing who is a base and for telling rovers that there is no room."""

_MAX_IDLE = 16_384
_LOOKED_AT, _EVICTED_AT_ONCE = 256, 16
_TIMED_OUT_AT_ONCE = 250
_MAX_BASE_ADDRESSES = 10_000


class Limited(Protocol):
    address: str
    is_asking: bool

    def grace_s(self) -> float:
        """How long it may be idle before it is evicted."""

    def evict(self) -> None: ...

    def time_out(self) -> None: ...


class ConnectionLimits:
    def __init__(self, limits: LimitSettings) -> None:
        self.limits = limits
        self.served: set[Limited] = set()
        self.base_addresses: dict[str, None] = {}
        """From which a base has logged in. Their connections are the last to be evicted."""
        self._served_at: dict[str, int] = {}
        self._idle: OrderedDict[Limited, float] = OrderedDict()
        """Since when; the oldest comes first."""
        self._idle_at: dict[str, int] = {}
        self._is_address_crowded = False

    @property
    def room(self) -> int:
        """How many more may be accepted."""
        unused = max(0, self.limits.connections - len(self.served))
        return min(unused + SPARE_CONNECTIONS, _MAX_IDLE) - len(self._idle)

    def no_room(self, address: str) -> str | None:
        """Why a connection that has just asked cannot be a rover."""
        if len(self.served) > self.limits.connections:
            return f"the caster is at its limit of {self.limits.connections} connections"
        if self._served_at.get(address, 0) > self.limits.connections_per_address:
            return f"your address is at its limit of {self.limits.connections_per_address} connections"
        return None

    def arrive(self, connection: Limited) -> None:
        self._idle[connection] = time.monotonic()
        count = self._idle_at[connection.address] = self._idle_at.get(connection.address, 0) + 1
        if count > self.limits.connections_per_address + SPARE_CONNECTIONS:
            self._is_address_crowded = True

    def begin_service(self, connection: Limited) -> None:
        self.leave(connection)
        self.served.add(connection)
        self._served_at[connection.address] = self._served_at.get(connection.address, 0) + 1

    def end_service(self, connection: Limited) -> None:
        self.leave(connection)
        self.arrive(connection)

    def leave(self, connection: Limited) -> None:
        if self._idle.pop(connection, None) is not None:
            counts = self._idle_at
        elif connection in self.served:
            self.served.remove(connection)
            counts = self._served_at
        else:
            return
        if left := counts.pop(connection.address) - 1:
            counts[connection.address] = left

    def make_room(self) -> None:
        """First go those that have had their answer, then the oldest of the address with the most."""

        def rank(one: Limited) -> tuple[bool, bool, int]:
            return one.is_asking, one.address in self.base_addresses, -self._idle_at[one.address]

        now_s = time.monotonic()
        for one in sorted(islice(self._idle, _LOOKED_AT), key=rank)[:_EVICTED_AT_ONCE]:
            if now_s - self._idle[one] > one.grace_s():
                one.evict()

    def tend(self) -> None:
        """Call it a few times a second."""
        since_s = time.monotonic() - self.limits.request_s
        late = takewhile(lambda item: item[1] < since_s, self._idle.items())
        for one in list(islice((one for one, _ in late if one.is_asking), _TIMED_OUT_AT_ONCE)):
            one.time_out()
        if self._is_address_crowded:
            self._thin_out_addresses()
        if len(self.base_addresses) > _MAX_BASE_ADDRESSES:
            del self.base_addresses[next(iter(self.base_addresses))]

    def _thin_out_addresses(self) -> None:
        most, now_s = self.limits.connections_per_address + SPARE_CONNECTIONS, time.monotonic()
        excess = {address: count - most for address, count in self._idle_at.items() if count > most}
        self._is_address_crowded = bool(excess)
        crowded = ((one, since_s) for one, since_s in self._idle.items() if excess.get(one.address))
        for one, since_s in list(islice(crowded, _TIMED_OUT_AT_ONCE if excess else 0)):
            if excess[one.address] and now_s - since_s > one.grace_s():
                excess[one.address] -= 1
                one.evict()
