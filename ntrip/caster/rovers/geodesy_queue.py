"""The geodesy that rovers' positions call for, in batches between which the event loop goes on."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable

from ntrip.caster.rovers.rover import Rover
from ntrip.correction.feed import Feed
from ntrip.correction.positions import Position, positions
from ntrip.correction.rovers import BATCH
from ntrip.correction.shift import year_of
from ntrip.protocol.gga import Gga

# Geodesy on one rover costs nearly as much as on fifty, so the work is left to gather.
GATHER_POSITIONS_S = 0.05
GATHER_REPORTS_S = 0.25


class GeodesyQueue:
    """Call `settle` and `report` again and again, with the pauses above."""

    def __init__(self, on_position: Callable[[Rover, Gga, Position], None]) -> None:
        self._on_position = on_position
        self._feeds: dict[Feed, None] = {}
        self._has_feeds = asyncio.Event()
        self._rovers: dict[Rover, None] = {}

    def look_after(self, feed: Feed) -> None:
        if feed.unsettled:
            self._feeds[feed] = None
            self._has_feeds.set()

    def report_later(self, rover: Rover) -> None:
        self._rovers[rover] = None

    async def settle(self) -> None:
        await self._has_feeds.wait()
        self._has_feeds.clear()
        feeds, self._feeds = self._feeds, {}
        for feed in feeds:
            for _ in range(0, feed.unsettled, BATCH):
                feed.settle()
                await asyncio.sleep(0)

    async def report(self) -> None:
        rovers, self._rovers = self._rovers, {}
        async for rover, gga, position in positions_of(rovers):
            self._on_position(rover, gga, position)


async def positions_of(rovers: Iterable[Rover]) -> AsyncIterator[tuple[Rover, Gga, Position]]:
    """At the reference epoch, for those that have sent a GGA."""
    by_correction: defaultdict[int, list[tuple[Rover, Gga, Feed]]] = defaultdict(list)
    for rover in rovers:
        if rover.gga:
            by_correction[id(rover.feed.correction)].append((rover, rover.gga, rover.feed))
    for group in by_correction.values():
        for first in range(0, len(group), BATCH):
            batch, ggas, (feed, *_) = zip(*group[first : first + BATCH], strict=True)
            found = positions(feed.correction, ggas, year_of(feed.clock().observed_s))
            for result in zip(batch, ggas, found, strict=True):
                yield result
            await asyncio.sleep(0)
