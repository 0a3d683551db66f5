"""Long lists, searched and cut into pages without holding up the event loop."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TypeVar

from transform.geodesy.coordinates import Bounds

T = TypeVar("T")

_BATCH = 200


async def in_batches(items: Sequence[T]) -> AsyncIterator[Sequence[T]]:
    for first in range(0, len(items), _BATCH):
        yield items[first : first + _BATCH]
        await asyncio.sleep(0)


async def matching(items: Sequence[T], query: str, text_of: Callable[[T], str]) -> list[T]:
    """Those whose text has every word of the query."""
    if not (words := set(query.casefold().split())):
        return list(items)
    found: list[T] = []
    async for batch in in_batches(items):
        texts = (text_of(item).casefold() for item in batch)
        found += (
            item for item, text in zip(batch, texts, strict=True) if all(word in text for word in words)
        )
    return found


def one_page(found: list[T], page: int, rows: int) -> tuple[list[T], dict[str, int]]:
    """The page, or the last if there are fewer now, and where it stands."""
    pages = max(1, math.ceil(len(found) / rows))
    page = min(page, pages)
    return found[(page - 1) * rows : page * rows], {"found": len(found), "page": page, "pages": pages}


def thinned(items: list[T], most: int) -> list[T]:
    return items[:: max(1, math.ceil(len(items) / most))]


def shows(view: Bounds, lat_deg: float, lon_deg: float) -> bool:
    return view.south <= lat_deg <= view.north and (lon_deg - view.west) % 360 <= view.east - view.west
