"""Reading a recorded stream together with its time: ours by arrival, plain RTCM by its own epochs."""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path

from ntrip.recordings.records import SUFFIX, Kind, Record, is_recording, read_records
from ntrip.rtcm.epochs import DAY_MS, GPS_MINUS_UTC_MS, EpochTracker
from ntrip.rtcm.framing import Framer
from transform.errors import TransformError

_BLOCK_BYTES = 65_536
_SAME_EPOCH_MS = 20
# GLONASS time is tied to GPS time by leap seconds, whose number an old recording does not tell.
_LEAP_MS = 20_000
_UNTIMED_BYTES = 1000


def midnight_s(day: datetime.date) -> float:
    return datetime.datetime.combine(day, datetime.time(), datetime.UTC).timestamp()


def files_of(path: Path) -> list[Path]:
    """The file itself, or the recordings in a folder, oldest first."""
    if not path.exists():
        raise TransformError(f"{path} does not exist")
    files = sorted(path.glob(f"*{SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise TransformError(
            f"{path} holds no *{SUFFIX} recording; name the folder of one source or one session"
        )
    return files


def carries_date(files: Sequence[Path]) -> bool:
    ours = [is_recording(path) for path in files]
    if any(ours) != all(ours):
        raise TransformError("recordings of ours and plain files cannot be played as one; give one kind")
    return all(ours)


def play(files: Sequence[Path], day: datetime.date | None) -> Iterator[Record]:
    """The files as one stream. `day` is the UTC day on which it begins, by default ours' own, or today."""
    if not carries_date(files):
        yield from _by_epochs(files, midnight_s(day or datetime.datetime.now(datetime.UTC).date()))
        return
    offset_s = None
    for path in files:
        for record in read_records(path):
            if offset_s is None:
                offset_s = midnight_s(day) - record.at_s // 86400 * 86400 if day else 0.0
            yield record._replace(at_s=record.at_s + offset_s)


class _StreamTime:
    """Counts on through midnight, and so through the end of a GPS week and of a year."""

    def __init__(self) -> None:
        self.ms: int | None = None
        self._last_ms: dict[int, int] = {}
        self._elapsed_ms: dict[int, int] = {}

    def see(self, number: int, time_ms: int) -> bool:
        """Whether this observation is of a later epoch than all before it."""
        if self.ms is None:
            self.ms = (time_ms - GPS_MINUS_UTC_MS) % DAY_MS
        # Each message type is compared with itself only, since constellations may disagree by seconds.
        step_ms = (time_ms - self._last_ms.get(number, time_ms) + DAY_MS // 2) % DAY_MS - DAY_MS // 2
        self._last_ms[number] = time_ms
        own_ms = self._elapsed_ms.get(number, self.ms)
        if own_ms < self.ms - _LEAP_MS:
            own_ms, step_ms = self.ms, 0  # it had paused, and the others have kept the time
        elif step_ms < 0:
            step_ms = 1000  # two recordings joined together
        self._elapsed_ms[number] = own_ms = own_ms + step_ms
        if own_ms <= self.ms + _SAME_EPOCH_MS:
            return False
        self.ms = own_ms
        return True


def _by_epochs(files: Sequence[Path], start_s: float) -> Iterator[Record]:
    """One record an epoch. Bytes that are no frames stay in, so that they are counted like live noise."""
    framer, tracker, time = Framer(), EpochTracker(), _StreamTime()
    pending, searched, untimed_s = b"", 0, 0.0

    def record(data: bytes) -> Record:
        return Record(start_s + (untimed_s if time.ms is None else time.ms / 1000), Kind.SOURCE, data)

    for block in _blocks(files):
        pending += block
        begin = 0
        for message in tracker.mark(framer.feed(block) if block else framer.finish()):
            at = pending.find(message.frame, searched)
            searched = at + len(message.frame)
            if message.time_ms is not None:
                before_ms = time.ms
                if time.see(message.number, message.time_ms):
                    yield Record(start_s + (before_ms or 0) / 1000, Kind.SOURCE, pending[begin:at])
                    begin = at
        # With no epochs to go by, a stream plays at the rate of a slow serial line.
        while len(pending) - begin > 2 * _BLOCK_BYTES or (
            not block and time.ms is None and begin < len(pending)
        ):
            yield record(pending[begin : begin + _UNTIMED_BYTES])
            begin, untimed_s = begin + _UNTIMED_BYTES, untimed_s + 1
        pending, searched = pending[begin:], max(0, searched - begin)
    if pending:
        yield record(pending)


def _blocks(files: Sequence[Path]) -> Iterator[bytes]:
    """The files' content, and then an empty block."""
    for path in files:
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                yield block
    yield b""
