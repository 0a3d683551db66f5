"""The limit on guessing: how many different passwords one address may try for one name.

Nothing is counted against a name or an address alone. Thousands of rovers share a carrier's address, and
anyone can type another's name, so either would let a stranger lock people out.
"""

import ipaddress
from collections import Counter, OrderedDict
from dataclasses import dataclass

WINDOW_S = 300.0
TRIES = 10
TRIES_UNDER_ATTACK = 3
ATTACK_TRIES = 100
"""So many passwords not known to be right for one name, or from one address, are taken for an attack."""
MAX_TRIES_KEPT = 100_000


@dataclass(slots=True)
class Attempt:
    """A password that is not known to be right."""

    name: bytes
    network: str
    until_s: float
    wrong: bool = False


def network_of(address: str) -> str:
    """The address, or for IPv6 its /64, which one subscriber holds whole."""
    if ":" not in address:
        return address
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or f"{int(parsed) >> 64:x}/64")


class Throttle:
    """`name` and `login` are digests of the name, and of the name with its password."""

    def __init__(self) -> None:
        self._tries: OrderedDict[tuple[bytes, str], Attempt] = OrderedDict()
        self._counts: Counter[bytes | str | tuple[bytes, str]] = Counter()

    def admit(self, name: bytes, login: bytes, network: str, now_s: float) -> Attempt | None:
        """Count a try, or return None if it is one too many. A repeat teaches nothing, so it is free."""
        while self._tries:
            key, oldest = next(iter(self._tries.items()))
            if oldest.until_s > now_s and len(self._tries) < MAX_TRIES_KEPT:
                break
            self.forget(*key)
        if repeated := self._tries.get((login, network)):
            return repeated
        attacked = max(self._counts[name], self._counts[network]) >= ATTACK_TRIES
        if self._counts[name, network] >= (TRIES_UNDER_ATTACK if attacked else TRIES):
            return None
        self._counts.update((name, network, (name, network)))
        new = self._tries[login, network] = Attempt(name, network, now_s + WINDOW_S)
        return new

    def forget(self, login: bytes, network: str) -> None:
        if old := self._tries.pop((login, network), None):
            for key in (old.name, network, (old.name, network)):
                self._counts[key] -= 1
                if not self._counts[key]:
                    del self._counts[key]
