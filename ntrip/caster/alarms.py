"""What an operator must put right on this node. An alarm is told once as it begins, and once as it ends."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

log = logging.getLogger(__name__)

UPDATE_S = 1.0
_FLASH_S = 10.0
_MOST_FLASHES = 200

Finder = Callable[[], Mapping[str, str]]
"""Gives a part's present alarms as {key: text}. A key, such as "source/ZIMM", outlasts changes of text."""


class Change(NamedTuple):
    key: str
    text: str
    began: bool
    """False for an end, which carries the alarm's last text."""


class Alarms:
    def __init__(self) -> None:
        self.current: dict[str, str] = {}
        self.listeners: list[Callable[[Change], None]] = []
        """Are called on the event loop, so they must not wait."""
        self._levels: dict[Finder, int | None] = {self._flashes: logging.ERROR}
        self._found: dict[Finder, Mapping[str, str]] = {}
        self._flashed: dict[str, tuple[str, float]] = {}

    def add(self, finder: Finder, level: int | None = logging.ERROR) -> None:
        """`level` is that of a beginning in the log; None for a part that writes its own lines."""
        self._levels[finder] = level

    def flash(self, key: str, text: str) -> None:
        """For an event: it counts as a state for some seconds after it last happened."""
        if key in self._flashed or len(self._flashed) < _MOST_FLASHES:
            self._flashed[key] = text, time.monotonic()

    def update(self) -> None:
        changes = [change for finder in list(self._levels) for change in self._ask(finder)]
        self.current = {key: text for found in self._found.values() for key, text in found.items()}
        for change in changes:
            for listener in list(self.listeners):
                try:
                    listener(change)
                except Exception:
                    log.exception("the alarm %s could not be passed on", change.key)

    def _ask(self, finder: Finder) -> list[Change]:
        before = self._found.get(finder, {})
        try:
            found = self._found[finder] = dict(finder())
        except Exception:
            log.exception("some alarms could not be brought up to date")
            return []
        changes = [Change(key, text, False) for key, text in before.items() if key not in found]
        changes += [Change(key, text, True) for key, text in found.items() if key not in before]
        if level := self._levels[finder]:
            for _, text, began in changes:
                log.log(level if began else logging.INFO, "alarm: %s" if began else "no longer so: %s", text)
        return changes

    def _flashes(self) -> dict[str, str]:
        since_s = time.monotonic() - _FLASH_S
        self._flashed = {key: flash for key, flash in self._flashed.items() if flash[1] > since_s}
        return {key: text for key, (text, _) in self._flashed.items()}
