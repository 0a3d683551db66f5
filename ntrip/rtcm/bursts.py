"""Knowing a burst by sight. Most are built like an earlier one, and need not be read frame by frame."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from struct import Struct

from ntrip.rtcm.epochs import Message, more_follow_flag
from ntrip.rtcm.framing import crc24q
from ntrip.rtcm.station import STATION_KINDS, STATION_MESSAGES

STATE_SPACE = frozenset({*range(1057, 1069), *range(1240, 1271), 4073, 4076})
"""Orbit and clock corrections (SSR). They put a PPP rover in their own frame, whatever the station says."""
FRAME_DESCRIPTIONS = frozenset({*range(1021, 1028), 1300, 1301, 1302, 4072, *STATE_SPACE})
"""Messages that may say which frame a stream is in."""

_MOST_FRAMES = 32
_MOST_PATTERNS = 4


class Pattern:
    """A burst's frames, by the number and the size of each."""

    def __init__(self, frames: tuple[tuple[int, int], ...]) -> None:
        self.stations = [
            (index, STATION_KINDS[number])
            for index, (number, _) in enumerate(frames)
            if number in STATION_MESSAGES
        ]
        """Where each station message stands, and its kind."""
        self.split = _unpacker(f"{size}s" for _, size in frames)
        self.last_flag = 0, 0
        """The byte and the mask of the last observation's "more follow" flag; zeros if there is none."""
        parts, at = [], 0
        for number, size in frames:
            if flag := more_follow_flag(number, size):
                self.last_flag = at + flag[0], flag[1]
            # Size and number; of an observation also its station; of a station message everything.
            telling = size if number in STATION_MESSAGES else 6 if flag else 5
            parts.append(f"{telling}s{size - telling}x")
            at += size
        self.size = at
        self.marks = _unpacker(parts)
        self.has_observations = bool(self.last_flag[1])


def _unpacker(parts: Iterable[str]) -> Callable[[bytes], tuple[bytes, ...]]:
    return Struct("".join(parts)).unpack


_pattern_of = lru_cache(maxsize=1024)(Pattern)

Patterns = tuple[tuple[Pattern, int], ...]


@lru_cache(maxsize=1024)
def _shared(patterns: Patterns) -> Patterns:
    """A network's sessions know the same patterns, and one copy for all stays in the processor's cache."""
    return patterns


class KnownBursts:
    """Recent bursts of whole epochs that all say the same of the station."""

    __slots__ = ("_marks", "_patterns", "_said")

    def __init__(self) -> None:
        self._patterns: Patterns = ()
        """Each with the start of its marks in `_marks`; the newest comes first."""
        self._marks = b""
        self._said: tuple[bytes, ...] = ()

    def forget(self) -> None:
        self._patterns, self._marks = (), b""

    def recognise(self, data: bytes) -> Pattern | None:
        """The pattern, if these are good frames that end their epoch and say nothing new of the station."""
        for pattern, start in self._patterns:
            if pattern.size == len(data) and self._marks.startswith(b"".join(pattern.marks(data)), start):
                at, mask = pattern.last_flag
                return None if data[at] & mask or crc24q(data) else pattern
        return None

    def learn(self, messages: list[Message]) -> None:
        """Must be shown every burst that was not recognised."""
        telling = [one for one in messages if one.time_ms is not None or one.number in STATION_MESSAGES]
        said = {one.frame if one.time_ms is None else one.frame[3:6] for one in telling}
        if not said.issubset(self._said) or len(self._patterns) >= _MOST_PATTERNS:
            self.forget()
            is_consistent = len(said) == len({one.number for one in telling})
            self._said = tuple(said) if is_consistent else ()
        is_whole = messages[0].after_epoch and not messages[-1].epoch_open and len(messages) <= _MOST_FRAMES
        if (
            is_whole
            and said.issubset(self._said)
            and FRAME_DESCRIPTIONS.isdisjoint(one.number for one in messages)
        ):
            pattern = _pattern_of(tuple((one.number, len(one.frame)) for one in messages))
            data = b"".join(one.frame for one in messages)
            if not self.recognise(data):
                self._patterns = _shared(((pattern, len(self._marks)), *self._patterns))
                self._marks += b"".join(pattern.marks(data))
