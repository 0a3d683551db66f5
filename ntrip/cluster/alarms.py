"""What an operator must put right. Each alarm is logged when it begins and when it ends."""

import logging
import time
from collections.abc import Iterable

log = logging.getLogger(__name__)

_FLASH_S = 10.0
_MOST = 200


class Alarms:
    def __init__(self) -> None:
        self.current: list[str] = []
        self._flashed_s: dict[str, float] = {}

    def flash(self, text: str) -> None:
        """For an event: it counts as a state for some seconds after it last happened."""
        if text in self._flashed_s or len(self._flashed_s) < _MOST:
            self._flashed_s[text] = time.monotonic()

    def update(self, states: Iterable[str]) -> None:
        now_s = time.monotonic()
        self._flashed_s = {text: at_s for text, at_s in self._flashed_s.items() if now_s - at_s < _FLASH_S}
        before, self.current = set(self.current), sorted({*states, *self._flashed_s})
        for text in self.current:
            if text not in before:
                log.error("alarm: %s", text)
        for text in before.difference(self.current):
            log.info("no longer so: %s", text)
