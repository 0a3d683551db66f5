"""Our recording format: what arrived, and when.

A line `EPOCHCASTER RECORDING <version> <JSON object>`, then records. Each is a big-endian float64 Unix
time, a kind byte and a 32-bit length, followed by that many bytes.
"""

import json
import logging
import struct
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ntrip.recordings.packed import Part
from transform.errors import TransformError

log = logging.getLogger(__name__)

MAGIC = b"EPOCHCASTER RECORDING "
VERSION = 1
SUFFIX = ".ecrec"

_RECORD = struct.Struct(">dBI")
_MAX_RECORD_BYTES = 1 << 24
_PLAUSIBLE_S = (315_964_800, 5_680_281_600)  # 1980 to 2150


class Kind(IntEnum):
    SOURCE = 1
    """Bytes from the source."""
    GGA = 2
    """A sentence from the rover."""
    SENT = 3
    """Frames that the rover was sent."""
    RESTART = 4
    """The source's connection ended; or, with a source's name, the rover was moved to that one."""


class Record(NamedTuple):
    at_s: float
    kind: Kind
    data: bytes


def pack_header(about: Mapping[str, Any]) -> bytes:
    return b"%b%d %b\n" % (MAGIC, VERSION, json.dumps(about).encode())


def pack_record(record: Record) -> bytes:
    return _RECORD.pack(record.at_s, record.kind, len(record.data)) + record.data


def header_of(parts: Sequence[Part]) -> dict[str, Any] | None:
    """That of the first, if they are recordings of ours."""
    headers = []
    for part in parts:
        with part.open() as file:
            headers.append(_read_header(file, part) if file.peek(len(MAGIC)).startswith(MAGIC) else None)
    if None in headers and any(one is not None for one in headers):
        raise TransformError(".ecrec recordings and plain files cannot be played as one; give one kind")
    return headers[0]


def _read_header(file: BinaryIO, part: Part) -> dict[str, Any]:
    version, _, text = file.readline(100_000).removeprefix(MAGIC).partition(b" ")
    if version.isdigit() and len(version) < 10 and int(version) > VERSION:
        problem = f"is a recording of version {int(version)}, and this release reads up to {VERSION}"
        raise TransformError(f"{part}: {problem}; upgrade epochcaster")
    try:
        about = json.loads(text)
    except (ValueError, RecursionError):
        about = None
    if version != b"%d" % VERSION or not isinstance(about, dict):
        raise TransformError(f"{part}: the first line of the recording is damaged")
    return about


def read_records(path: Path | Part) -> Iterator[Record]:
    part = path if isinstance(path, Part) else Part(path)
    with part.open() as file:
        _read_header(file, part)
        while head := file.read(_RECORD.size):
            if len(head) == _RECORD.size:
                at_s, kind, size = _RECORD.unpack(head)
                if (
                    not (_PLAUSIBLE_S[0] < at_s < _PLAUSIBLE_S[1] and 0 < kind <= max(Kind))
                    or size > _MAX_RECORD_BYTES
                ):
                    raise TransformError(
                        f"{part}: the recording is damaged at byte {file.tell() - len(head)}"
                    )
                data = file.read(size)
                yield Record(at_s, Kind(kind), data)
                if len(data) == size:
                    continue
            log.warning("%s: the last record is cut off, as after a crash; all before it was read", part)
