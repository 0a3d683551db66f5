"""Who was refused or dropped lately, and why: for the log and the pages, in bounded memory.

A repeat only raises a count. Known users and strangers have their own room, in memory and in the log, so
that a crowd of strangers hides no customer.
"""

import logging
import time
from collections import Counter, OrderedDict
from dataclasses import dataclass
from heapq import nlargest
from itertools import islice
from operator import attrgetter

log = logging.getLogger(__name__)

MAX_OF_USERS, MAX_OF_STRANGERS = 5000, 2000
MAX_EACH = 20
"""For one user, or one stranger's address."""
LINES_PER_S, LINES_AT_ONCE = 5, 100
REPEAT_S = 60.0

_Key = tuple[str, str | None, str, str, str]


@dataclass(slots=True, eq=False)
class RefusalRecord:
    kind: str
    """Either "refused", or "dropped" for a connection that had been admitted."""
    user: str | None
    """The account that was asked for, which a wrong password does not prove."""
    address: str
    mountpoint: str
    reason: str
    first_s: float
    last_s: float
    count: int = 0
    agent: str = ""
    unlogged: int = 0
    logged_s: float = -REPEAT_S

    def __str__(self) -> str:
        who = f"{self.user} at {self.address}" if self.user else self.address
        return f"{self.kind} {who}{self.mountpoint and ' /'}{self.mountpoint}: {self.reason}"


class Refusals:
    def __init__(self) -> None:
        self.by_status: Counter[int] = Counter()
        """Of NTRIP requests, since the start."""
        self._users, self._strangers = _Records(MAX_OF_USERS), _Records(MAX_OF_STRANGERS)

    def refused(self, user: str | None, address: str, mountpoint: str, reason: str, agent: str = "") -> None:
        """Give it no text that a peer chose, but for a printable agent, which is not logged."""
        records = self._users if user else self._strangers
        records.log_soon(records.add(("refused", user, address, mountpoint, reason), agent))

    def dropped(
        self,
        user: str | None,
        address: str,
        mountpoint: str,
        reason: str,
        agent: str = "",
        is_logged: bool = False,
    ) -> None:
        """As a rule the end of a session has its own line in the log, and is not logged here."""
        records = self._users if user else self._strangers
        record = records.add(("dropped", user, address, mountpoint, reason), agent)
        if is_logged:
            records.log_soon(record)

    def of_user(self, user: str) -> list[RefusalRecord]:
        """The newest first."""
        return list(reversed(self._users.by_owner.get(user, {}).values()))

    def search(self, query: str, most: int) -> tuple[int, list[RefusalRecord]]:
        """How many have every word of the query, and the newest of them."""
        found = [*self._users.words.items(), *self._strangers.words.items()]
        for word in list(dict.fromkeys(query.casefold().split()))[:10]:
            found = [one for one in found if word in one[1]]
        # Among equals `nlargest` keeps the first, and the newest come last.
        return len(found), nlargest(most, (one for one, _ in reversed(found)), key=attrgetter("last_s"))

    def write_log(self, is_last: bool = False) -> None:
        """Call it every second or so."""
        for records in (self._users, self._strangers):
            records.write_log(is_last)


class _Records:
    def __init__(self, most: int) -> None:
        self._most = most
        self.words: OrderedDict[RefusalRecord, str] = OrderedDict()
        """What a search looks in. The oldest comes first, here and in `by_owner`."""
        self.by_owner: dict[str, dict[_Key, RefusalRecord]] = {}
        self._new: dict[RefusalRecord, None] = {}
        self._repeated: dict[RefusalRecord, None] = {}
        """Like `_new`, they wait for their line."""
        self._lines, self._earned_s = float(LINES_AT_ONCE), time.monotonic()
        self._left_out, self._left_out_s = 0, -REPEAT_S

    def add(self, key: _Key, agent: str) -> RefusalRecord:
        now_s, own = time.time(), self.by_owner.setdefault(key[1] or key[2], {})
        if record := own.pop(key, None):
            self.words.move_to_end(record)
        else:
            record = RefusalRecord(*key, now_s, now_s, agent=agent)
            self.words[record] = f"{record} {agent}".casefold()
        own[key] = record
        record.last_s = now_s
        record.count += 1
        if len(own) > MAX_EACH:
            self._forget(next(iter(own.values())))
        elif len(self.words) > self._most:
            self._forget(next(iter(self.words)))
        return record

    def log_soon(self, record: RefusalRecord) -> None:
        record.unlogged += 1
        if time.monotonic() - record.logged_s < REPEAT_S:
            self._repeated[record] = None
        elif self._lines >= 1:
            self._log(record)
        else:
            self._new[record] = None

    def write_log(self, is_last: bool) -> None:
        now_s = time.monotonic()
        self._lines = min(LINES_AT_ONCE, self._lines + (now_s - self._earned_s) * LINES_PER_S)
        self._earned_s = now_s
        for record in list(islice(self._new, int(self._lines))):
            self._log(record)
        due = (one for one in self._repeated if is_last or now_s - one.logged_s >= REPEAT_S)
        for record in list(islice(due, int(self._lines))):
            self._log(record)
        if is_last:
            self._left_out += sum(record.unlogged for record in self._new | self._repeated)
        if self._left_out and (is_last or now_s - self._left_out_s >= REPEAT_S):
            log.warning("%d more refusals came too fast to get lines of their own", self._left_out)
            self._left_out, self._left_out_s = 0, now_s

    def _log(self, record: RefusalRecord) -> None:
        log.info("%s%s", record, f" ({record.unlogged} times)" if record.unlogged > 1 else "")
        record.unlogged, record.logged_s = 0, time.monotonic()
        self._lines -= 1
        self._new.pop(record, None)
        self._repeated.pop(record, None)

    def _forget(self, record: RefusalRecord) -> None:
        owner = record.user or record.address
        del self.words[record]
        del self.by_owner[owner][record.kind, record.user, record.address, record.mountpoint, record.reason]
        if not self.by_owner[owner]:
            del self.by_owner[owner]
        self._new.pop(record, None)
        self._repeated.pop(record, None)
        self._left_out += record.unlogged
