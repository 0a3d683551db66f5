"""How each source of this node has fared in the last hour, with a letter for each minute."""

from dataclasses import dataclass
from typing import Self

from ntrip.caster.status import SILENT_S, is_resting, source_problem
from ntrip.sources.stream.stream import Stream
from ntrip.web.operator.lists import in_batches

SAMPLE_S = 10
MINUTES = 60
_UNKNOWN, _RESTING, _LIVE, _MIXED, _DOWN = " rlmd"


def state_of(connected: bool, problem: str | None, age_s: float | None) -> str:
    if not connected:
        return "not connected"
    if problem:
        return "unfit"
    return "silent" if age_s is None or age_s > SILENT_S else "live"


def own_state(stream: Stream) -> str:
    if is_resting(stream):
        return "on demand"
    state = state_of(stream.is_connected, source_problem(stream), stream.age_s)
    return "silent" if state == "unfit" and stream.vrs and stream.vrs.problem(stream.heard_s) else state


@dataclass(slots=True)
class _Hour:
    letters: str
    minute: int
    """That of the last letter."""
    faults: int

    def at(self, minute: int) -> Self:
        self.letters = (self.letters + _UNKNOWN * min(minute - self.minute, MINUTES))[-MINUTES:]
        self.minute = max(minute, self.minute)
        return self

    def add(self, letter: str) -> None:
        seen = {self.letters[-1], letter} - {_UNKNOWN}
        if len(seen) > 1:
            letter = _LIVE if seen == {_LIVE, _RESTING} else _MIXED
        self.letters = self.letters[:-1] + letter


class SourceHistory:
    """Times are monotonic. A source that leaves the configuration is forgotten."""

    def __init__(self) -> None:
        self._hours: dict[str, _Hour] = {}

    async def sample(self, streams: list[Stream], now_s: float) -> None:
        minute, hours = int(now_s // 60), {}
        async for batch in in_batches(streams):
            for stream in batch:
                # The counters tell of trouble that came and went between two samples.
                faults = stream.traffic.failures + stream.traffic.crc_errors
                hour = self._hours.get(stream.name) or _Hour(_UNKNOWN * MINUTES, minute, faults)
                letter = {"live": _LIVE, "on demand": _RESTING}.get(own_state(stream), _DOWN)
                hour.at(minute).add(_MIXED if faults > hour.faults and letter != _DOWN else letter)
                hour.faults, hours[stream.name] = faults, hour
        self._hours = hours

    def last_hour(self, name: str) -> str:
        """Oldest first: live, resting, mixed or down, by its first letter; a space where nothing is known."""
        return self._hours[name].letters if name in self._hours else _UNKNOWN * MINUTES
