"""Geodesy that is due, gathered into batches: one point costs nearly as much as two hundred."""

from collections.abc import Callable, Hashable, Iterator
from enum import IntEnum
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from ntrip.correction.correction import Correction

Item = TypeVar("Item")
Job = Callable[[list[Any]], None]

BATCH = 400
HOUR_S = 3600.0  # the fastest plates move 0.02 mm in this time
_ROUTINE_BATCHES = 2


class Stage(IntEnum):
    """A round goes through these in order, so what one stage calls for is done in the same round."""

    GGAS = 0
    STATIONS = 1
    ROVERS = 2
    SENDING = 3
    ROUTINE = 4
    """What falls due for everyone and can wait: the hour, and the log. A round does only a little of it."""


class GeodesyQueue:
    def __init__(self) -> None:
        self.wake: Callable[[], None] = lambda: None
        self._stages: list[dict[Hashable, tuple[Job, dict[Any, None]]]] = [{} for _ in Stage]
        self._hours: dict[float, float] = {}

    @property
    def has_work(self) -> bool:
        return any(self._stages)

    def put(self, stage: Stage, job: Callable[[list[Item]], None], item: Item, key: Hashable = None) -> None:
        """`job` is called with a list of items. An item that waits already keeps its place."""
        groups = self._stages[stage]
        if not (group := groups.get(key or job)):
            group = groups[key or job] = job, {}
            self.wake()
        group[1][item] = None

    def compute(
        self,
        stage: Stage,
        job: Callable[[Correction, float, list[Item]], None],
        correction: Correction,
        observed_s: float,
        item: Item,
    ) -> None:
        """Items share a batch if their geodesy and time are the same, whatever their source or mountpoint."""
        self.put(stage, partial(job, correction, observed_s), item, (job, correction.geodesy, observed_s))

    def hour_of(self, observed_s: float) -> float:
        """One moment that stands for the whole of this hour."""
        return self._hours.setdefault(observed_s // HOUR_S, observed_s)

    def round(self) -> Iterator[Callable[[], None]]:
        """The batches that are due. Do each before asking for the next."""
        for stage, groups in zip(Stage, self._stages, strict=True):
            due = [key for key, (_, items) in groups.items() for _ in range(0, len(items), BATCH)]
            for key in due[:_ROUTINE_BATCHES] if stage is Stage.ROUTINE else due:
                job, items = groups.pop(key)
                batch = list(islice(items, BATCH))
                for item in batch:
                    del items[item]
                if items:
                    groups[key] = job, items
                yield partial(job, batch)

    def finish(self) -> None:
        while self.has_work:
            for batch in self.round():
                batch()
