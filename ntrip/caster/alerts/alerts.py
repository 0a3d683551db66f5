"""The receivers under [alerts], and what a reload and other nodes mean for them."""

import asyncio
import hashlib
import math
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from ntrip.caster.alarms import Alarms, Change
from ntrip.caster.alerts.grouping import Grouping
from ntrip.settings.file import Settings

if TYPE_CHECKING:
    from ntrip.caster.alerts.delivery import Delivery

_SHARED = ("source/", "cluster/")
"""Alarms that several nodes may see alike. A full disk, say, is each node's own."""
_MOST_DIGESTS = 500
_CLOSING_S = 3.0


class Alerts:
    def __init__(self, alarms: Alarms) -> None:
        self.is_anothers: Callable[[str], bool] = lambda _: False
        """Whether a node that comes before this one has the same among its `digests`."""
        self._alarms = alarms
        self._receivers: dict[str, tuple[Grouping, Delivery]] = {}
        alarms.listeners.append(self._hear)
        alarms.add(self.failures)

    def apply(self, settings: Settings) -> None:
        """A receiver that keeps its name keeps what waits for it."""
        for name in self._receivers.keys() - settings.alerts.keys():
            self._receivers.pop(name)[1].close()
        for name, own in settings.alerts.items():
            if name in self._receivers:
                delivery = self._receivers[name][1]
                delivery.settings, delivery.caster = own, settings.caster
                continue
            from ntrip.caster.alerts import delivery as late  # only a caster with alerts loads smtplib

            grouping = Grouping(partial(self._is_told_elsewhere, name))
            self._receivers[name] = grouping, late.Delivery(name, own, settings.caster)
            for key, text in self._alarms.current.items():
                grouping.hear(Change(key, text, True), time.time(), time.monotonic())

    def tend(self) -> None:
        for grouping, delivery in self._receivers.values():
            if notices := grouping.due(time.monotonic(), delivery.settings.group_s, delivery.settings.calm_s):
                delivery.put(notices)

    async def stop(self) -> None:
        receivers, self._receivers = self._receivers.values(), {}
        for grouping, delivery in receivers:
            delivery.put(grouping.due(time.monotonic(), -math.inf, 0))
            delivery.close()
        await asyncio.gather(*(asyncio.to_thread(one.thread.join, _CLOSING_S) for _, one in receivers))
        for _, delivery in receivers:
            delivery.log_undelivered()

    def failures(self) -> dict[str, str]:
        return {
            f"alerts/{name}": f"Alerts do not reach {name}: {problem}"
            for name, (_, delivery) in self._receivers.items()
            if (problem := delivery.problem)
        }

    def digests(self) -> set[str]:
        """Of the alarms that this node tells, and other nodes need not."""
        working = [name for name, (_, delivery) in self._receivers.items() if not delivery.problem]
        digests = (self._digest(name, key) for name in working for key in self._alarms.current)
        return set(islice(filter(None, digests), _MOST_DIGESTS))

    def _digest(self, name: str, key: str) -> str | None:
        if key.startswith(_SHARED) and (text := self._alarms.current.get(key)):
            return hashlib.sha256(ascii((name, key, text)).encode()).hexdigest()[:12]
        return None

    def _is_told_elsewhere(self, name: str, key: str) -> bool:
        return bool((digest := self._digest(name, key)) and self.is_anothers(digest))

    def _hear(self, change: Change) -> None:
        for name, (grouping, _) in self._receivers.items():
            if change.key != f"alerts/{name}":
                grouping.hear(change, time.time(), time.monotonic())
