"""`network`: the bases of another caster's sourcetable, each relayed while a rover needs it."""

import asyncio
import logging
import math
import random
import ssl
import time
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from ntrip.protocol.client import Refused
from ntrip.protocol.gga import Gga, make_gga
from ntrip.protocol.table_reader import Changes, ListedBase, listed_bases
from ntrip.settings.sources import NetworkSettings
from ntrip.sources.listing import fetch_table
from ntrip.sources.pull import FAILURES, SourceEnded, in_words
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.stream import Stream
from ntrip.sources.upstream import open_upstream

log = logging.getLogger(__name__)

TABLE_RETRY_S = 2.0, 120.0
BASE_RETRY_S = 5.0, 600.0
"""The first and the last wait; each is twice the one before."""
PACE_S = 0.2, 30.0
"""Between two connections to bases: as a rule, and at most while the caster turns them all away."""
LINGER_S = 10.0

_TEND_S = 0.1
_STEADY_S = 60.0
_SEVERAL = 3
_CANDIDATES = 8
_OWN_PLACE_S = 3600.0


class NetworkBase:
    def __init__(self, listed: ListedBase, network: "Network") -> None:
        self.listed = listed
        self.stream = Stream(f"{network.name}/{listed.name}", network.settings, network)
        self.users: set[object] = set()
        self.wanted_s = 0.0
        self.tried_s: float | None = None
        """When the present try began; None while it waits for its turn."""
        self.has_failed = False
        self.due_s, self.retry_s = 0.0, BASE_RETRY_S[0]

    @property
    def place_deg(self) -> tuple[float, float]:
        """Tables are typed by hand, so what the base has lately said of itself counts more."""
        is_recent = self.stream.age_s is not None and self.stream.age_s < _OWN_PLACE_S
        return (is_recent and self.stream.guard.place_deg) or (self.listed.lat_deg, self.listed.lon_deg)


class Network(Stream):
    """Like a `vrs` source it carries no data of its own, and counts that of its bases."""

    settings: NetworkSettings

    def __init__(self, name: str, settings: NetworkSettings, clock: Clock | None = None) -> None:
        super().__init__(name, settings, clock=clock)
        self.listed: list[ListedBase] = []
        """A new list whenever the table has changed."""
        self.in_use: dict[NetworkBase, asyncio.Task[None] | None] = {}
        self._places_deg = np.empty((2, 0))
        self._bases: dict[str, NetworkBase] = {}
        self._table_trouble: str | None = None
        self._turned_away: dict[str, str] = {}
        """Since the last base that was granted: those that were not, and why."""
        self._turn, self._asked_s, self._connections = asyncio.Lock(), -math.inf, 0

    def near(self, gga: Gga) -> list[NetworkBase]:
        """The few that the table puts nearest."""
        lats_deg, lons_deg = self._places_deg
        east_deg = ((lons_deg - gga.lon_deg + 180) % 360 - 180) * math.cos(math.radians(gga.lat_deg))
        squares = (lats_deg - gga.lat_deg) ** 2 + east_deg**2
        nearest = squares.argpartition(min(_CANDIDATES, len(squares)) - 1) if self.listed else squares
        return [self._base(self.listed[index]) for index in nearest[:_CANDIDATES].tolist()]

    def use(self, base: NetworkBase, user: object) -> None:
        """It stays open until shortly after its last user has left `base.users`."""
        base.users.add(user)
        if base not in self.in_use:
            self.in_use[base], base.wanted_s = None, time.monotonic()
            base.has_failed, base.tried_s = base.wanted_s < base.due_s, None

    async def run(self, context: ssl.SSLContext | None) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_table(context))
            self.in_use = dict.fromkeys(self.in_use)
            while True:
                for base, task in list(self.in_use.items()):
                    if base.users:
                        base.wanted_s = time.monotonic()
                        self.in_use[base] = task or tasks.create_task(self._keep_open(base, context))
                    elif not task or not base.stream.peer or time.monotonic() - base.wanted_s > LINGER_S:
                        del self.in_use[base]
                        if task:
                            task.cancel()
                self.trouble = self._table_trouble or self._refusal()
                self.guard.doubt = next(filter(None, (one.stream.guard.doubt for one in self.in_use)), None)
                await asyncio.sleep(_TEND_S)

    def _base(self, listed: ListedBase) -> NetworkBase:
        if listed.name not in self._bases:
            self._bases[listed.name] = NetworkBase(listed, self)
        self._bases[listed.name].listed = listed
        return self._bases[listed.name]

    def _refusal(self) -> str | None:
        if len(self._turned_away) < min(_SEVERAL, len(self.listed) or 1):
            return None
        return f"its bases cannot be opened: {next(reversed(self._turned_away.values()))}"

    async def _follow_table(self, context: ssl.SSLContext | None) -> None:
        retry_s = TABLE_RETRY_S[0]
        while True:
            try:
                settings = self.settings
                url = replace(settings.url, login=settings.login)
                reply = await fetch_table(url, settings.version, context, settings.timeout_s)
                self._take_table(await asyncio.to_thread(_chosen_bases, self.settings, reply))
                self._table_trouble, retry_s = None, TABLE_RETRY_S[0]
                wait_s = self.settings.refresh_s
            except FAILURES as error:
                trouble = f"its sourcetable is of no use: {in_words(error, self.settings.timeout_s)}"
                trouble += "; the last one stays" * bool(self.listed)
                if trouble != self._table_trouble:
                    log.warning("source %s: %s", self.name, trouble)
                self._table_trouble, wait_s, retry_s = trouble, retry_s, min(2 * retry_s, TABLE_RETRY_S[1])
            await asyncio.sleep(wait_s * random.uniform(1, 1.2))

    def _take_table(self, listed: list[ListedBase]) -> None:
        if not self.in_use:
            self._turned_away.clear()  # no rover is there to show that it is over
        if listed != self.listed or self._table_trouble:
            log.info("source %s has %d bases", self.name, len(listed))
            self.listed, names = listed, {one.name for one in listed}
            self._places_deg = np.array([[one.lat_deg for one in listed], [one.lon_deg for one in listed]])
            self._bases = {key: one for key, one in self._bases.items() if key in names or one in self.in_use}

    async def _keep_open(self, base: NetworkBase, context: ssl.SSLContext | None) -> None:
        try:
            while True:
                await asyncio.sleep(base.due_s - time.monotonic())
                try:
                    await self._session(base, context)
                except FAILURES as error:
                    base.stream.close(in_words(error, self.settings.timeout_s))
                if (base.stream.heard_s or 0) - (base.tried_s or math.inf) > _STEADY_S:
                    base.retry_s = BASE_RETRY_S[0]
                base.has_failed, base.due_s = True, time.monotonic() + base.retry_s * random.uniform(1, 1.2)
                base.retry_s = min(2 * base.retry_s, BASE_RETRY_S[1])
        finally:
            base.stream.close("no rover needs it", expected=True)

    async def _session(self, base: NetworkBase, context: ssl.SSLContext | None) -> None:
        settings, listed = self.settings, base.listed
        url = replace(settings.url, mountpoint=listed.name, login=settings.login)
        # Its own place, so that no rover's leaves this caster.
        gga = make_gga(listed.lat_deg, listed.lon_deg, 100.0) if listed.needs_gga else None
        await self._wait_for_turn()
        base.tried_s, upstream = time.monotonic(), None
        if self._connections >= settings.max_open:
            raise SourceEnded(f"{settings.max_open} bases are open already; see max_open")
        self._connections += 1
        try:
            upstream = await open_upstream(url, settings.version, context, settings.timeout_s, gga)
            self._turned_away.clear()
            base.stream.open(str(url), upstream.descriptor, upstream.transport)
            base.stream.guard.take_listed(Changes(listed.heights))
            raise await upstream.listen(base.stream.receive, gga)
        except FAILURES as error:
            is_offline = isinstance(error, Refused) and error.status == 404
            if not (upstream or is_offline):
                self._turned_away[listed.name] = in_words(error, settings.timeout_s)
            raise
        finally:
            self._connections -= 1

    async def _wait_for_turn(self) -> None:
        async with self._turn:
            doublings = min(max(0, len(self._turned_away) - _SEVERAL + 1), 20)
            await asyncio.sleep(self._asked_s + min(PACE_S[0] * 2**doublings, PACE_S[1]) - time.monotonic())
            self._asked_s = time.monotonic()


async def run_network(context: ssl.SSLContext | None, stream: Stream) -> None:
    assert isinstance(stream, Network)
    await stream.run(context)


def _chosen_bases(settings: NetworkSettings, reply: bytes) -> list[ListedBase]:
    listed = {one.name: one for one in listed_bases(reply)}
    if chosen := [one for _, one in sorted(listed.items()) if _is_chosen(settings, one)]:
        return chosen
    raise Refused(f"it has {len(listed)} single bases with a place and RTCM 3, and none fits the settings")


def _is_chosen(settings: NetworkSettings, base: ListedBase) -> bool:
    west_deg, south_deg, east_deg, north_deg = settings.within or (-180, -90, 180, 90)
    is_east, is_west = base.lon_deg >= west_deg, base.lon_deg <= east_deg
    return (
        south_deg <= base.lat_deg <= north_deg
        and (is_east and is_west if west_deg <= east_deg else is_east or is_west)
        and (not settings.countries or base.country in settings.countries)
        and any(fnmatchcase(base.name, pattern) for pattern in settings.only_bases)
        and not any(fnmatchcase(base.name, pattern) for pattern in settings.drop_bases)
    )
