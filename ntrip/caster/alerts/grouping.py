"""What one receiver is told, and when. No I/O: the steady clock is an argument."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ntrip.caster.alarms import Change

_TAKE_OVER_S = 5.0
"""Another node's alarm may end a moment before ours, which is no reason to tell it again."""


class Notice(NamedTuple):
    key: str
    text: str
    began: bool
    at_s: float
    """Unix time."""
    times: int = 1
    """In an end: how often the alarm came since its beginning."""


@dataclass
class _Episode:
    """An alarm from its beginning until it has stayed away for `calm_s`."""

    beginning: Notice
    waits_since_s: float
    times: int = 1
    end: Notice | None = None
    ended_s: float = 0.0
    is_told: bool = False
    is_anothers: bool = False


class Grouping:
    def __init__(self, is_told_elsewhere: Callable[[str], bool]) -> None:
        self._is_told_elsewhere = is_told_elsewhere
        self._episodes: dict[str, _Episode] = {}

    def hear(self, change: Change, at_s: float, now_s: float) -> None:
        episode = self._episodes.get(change.key)
        if change.began and episode:
            episode.end = None
            episode.times += 1
        elif change.began:
            self._episodes[change.key] = _Episode(Notice(*change, at_s), now_s)
        elif episode:
            episode.end, episode.ended_s = Notice(*change, at_s, episode.times), now_s

    def due(self, now_s: float, group_s: float, calm_s: float) -> list[Notice]:
        """Nothing until something has waited for `group_s`, and then all that waits."""
        self._leave_to_others(now_s, calm_s)
        own = [one for one in self._episodes.values() if not one.is_anothers]
        begun = [one for one in own if not one.is_told]
        over = [one for one in own if one.end and now_s - one.ended_s >= calm_s]
        since_s = [one.waits_since_s for one in begun] + [one.ended_s + calm_s for one in over]
        if not since_s or now_s - min(since_s) < group_s:
            return []
        for episode in begun:
            episode.is_told = True
        for episode in over:
            del self._episodes[episode.beginning.key]
        return [one.beginning for one in begun] + [one.end for one in over if one.end]

    def _leave_to_others(self, now_s: float, calm_s: float) -> None:
        for key, episode in list(self._episodes.items()):
            if episode.is_told:
                continue
            if self._is_told_elsewhere(key):
                episode.is_anothers, episode.waits_since_s = True, now_s
            elif not episode.end and now_s - episode.waits_since_s >= _TAKE_OVER_S:
                episode.is_anothers = False
            if episode.is_anothers and episode.end and now_s - episode.ended_s >= calm_s:
                del self._episodes[key]
