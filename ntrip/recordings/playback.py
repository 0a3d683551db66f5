"""Reading a recorded stream together with its time: ours by arrival, plain RTCM by its own epochs."""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any

from ntrip.recordings.packed import SUFFIXES, Part, parts_of
from ntrip.recordings.records import SUFFIX, Kind, Record, header_of, read_records
from ntrip.recordings.stream_time import AHEAD, StreamTime
from ntrip.rtcm.epochs import EpochTracker, Message
from ntrip.rtcm.framing import Framer
from transform.errors import TransformError

_BLOCK_BYTES = 65_536
_UNTIMED_BYTES = 1000


def midnight_s(day: datetime.date) -> float:
    return datetime.datetime.combine(day, datetime.time(), datetime.UTC).timestamp()


def files_of(path: Path) -> list[Path]:
    """The file itself, or the recordings in a folder, oldest first."""
    if not path.exists():
        raise TransformError(f"{path} does not exist")
    if not path.is_dir():
        return [path]
    # A file that lies beside its packed copy counts once.
    found = {
        one.name.removesuffix(end): one for end in SUFFIXES[::-1] for one in path.glob(f"*{SUFFIX}{end}")
    }
    files = [found[name] for name in sorted(found)]
    if not files:
        raise TransformError(
            f"{path} holds no *{SUFFIX} recording; name the folder of one source or one session"
        )
    return files


def carries_date(files: Sequence[Path]) -> bool:
    return header_of(_parts(files)) is not None


def about(files: Sequence[Path]) -> dict[str, Any]:
    """What the first of our recordings says of itself."""
    return header_of(_parts(files)[:1]) or {}


def _parts(files: Sequence[Path]) -> list[Part]:
    parts = []
    for path in files:
        members = parts_of(path)
        names = [PurePath(one.member or "") for one in members]
        if len(names) > 1 and (
            len({one.parent for one in names}) > 1 or not all(SUFFIX in n.suffixes for n in names)
        ):
            # They may be of different stations, which must not pass for one stream.
            listed = ", ".join(map(str, names[:5]))
            raise TransformError(f"{path} holds several streams ({listed}); unpack it, and name one")
        parts += members
    return parts


def play(files: Sequence[Path], day: datetime.date | None) -> Iterator[Record]:
    """The files as one stream. `day` is the UTC day on which it begins, by default ours' own, or today."""
    if not carries_date(files):
        yield from _by_epochs(files, midnight_s(day or datetime.datetime.now(datetime.UTC).date()))
        return
    offset_s = None
    for part in _parts(files):
        for record in read_records(part):
            if offset_s is None:
                offset_s = midnight_s(day) - record.at_s // 86400 * 86400 if day else 0.0
            yield record._replace(at_s=record.at_s + offset_s)


def _by_epochs(files: Sequence[Path], start_s: float) -> Iterator[Record]:
    """One record an epoch. Bytes that are no frames stay in, so that they are counted like live noise."""
    framer, tracker, time = Framer(), EpochTracker(), StreamTime()
    pending, searched, untimed_s = b"", 0, 0.0
    messages: list[Message] = []

    def record(data: bytes) -> Record:
        return Record(start_s + (untimed_s if time.ms is None else time.ms / 1000), Kind.SOURCE, data)

    for block in _blocks(files):
        pending += block
        begin = 0
        messages += tracker.mark(framer.feed(block) if block else framer.finish())
        due = max(0, len(messages) - AHEAD) if block and len(pending) <= 2 * _BLOCK_BYTES else len(messages)
        for index, message in enumerate(messages[:due], 1):
            at = pending.find(message.frame, searched)
            searched = at + len(message.frame)
            if message.time_ms is not None:
                before_ms = time.ms
                if time.see(message, messages[index : index + AHEAD]):
                    yield Record(start_s + (before_ms or 0) / 1000, Kind.SOURCE, pending[begin:at])
                    begin = at
        del messages[:due]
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
    for part in _parts(files):
        with part.open() as file:
            while block := file.read(_BLOCK_BYTES):
                yield block
    yield b""
