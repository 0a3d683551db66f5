"""The head of a request or a reply, however a device spells it and however it ends."""

import re
from itertools import islice
from typing import NamedTuple

from ntrip.rtcm.framing import seal

MAX_HEAD_BYTES = 16_384

_MAX_LINES = 200
_MAX_FALSE_FRAMES = 8

_REGULAR = re.compile(rb"([ -~]+(?:\r\n[A-Za-z-]+:[ -~]*){0,50})\r\n\r\n")
# A line ends with CR LF, LF, CR, CR CR LF or LF CR. A CR at the very end may still become any of them.
_LINE = re.compile(rb"([^\r\n]*+)(?:\r{0,2}\n(?:\r(?=[A-Za-z \t]))?|\r(?!\r?\Z))")
_FRAME_START = re.compile(rb"\xd3[\x00-\x03]")
# In place of the blank line: NMEA, a binary format, RTCM 3, UBX, or a chunk of RTCM 3.
_DATA = re.compile(rb"[$\x00-\x08\x0e-\x1f]|\xd3[\x00-\x03]|\xb5b|[0-9A-Fa-f]{1,8}\r?\n\xd3")
# A header, a folded one, or words; or the beginning of one. RTCM 2 looks like letters, but has no ":" or " ".
_TEXT = re.compile(rb"[\r\n \t]|\Z|[A-Za-z\xc0-\xff][\w.\x80-\xff-]{0,60}(?:[: ]|\Z|\r?\n?\Z|\r?\n\r?\n)")


class Head(NamedTuple):
    first_line: str
    headers: dict[str, str]
    """By their names in lower case."""
    body: bytes
    """What arrived behind the head."""


class HeadTooLong(ValueError):
    pass


def read_head(data: bytes, *, is_all: bool = False, is_icy: bool = False) -> Head | None:
    """The head that `data` begins with, or None while more must arrive.

    With `is_all` no more is coming, so the last line ends the head. Behind ICY there is often no head at all,
    so with `is_icy` all that does not look like text is data.
    """
    if regular := _REGULAR.match(data, 0, MAX_HEAD_BYTES):
        return _head(regular[1].decode().split("\r\n"), data[regular.end() :])
    stop, has_frame = _first_frame(data, is_all)
    lines: list[str] = []
    at = 0
    while not (lines and (_DATA.match(data, at) or (is_icy and not _TEXT.match(data, at)))):
        line = _LINE.match(data, at, stop)
        if (line.end() if line else stop) > MAX_HEAD_BYTES or len(lines) > _MAX_LINES:
            raise HeadTooLong
        if not line:
            if not (has_frame or is_all):
                return None
            return _head([*lines, decode_text(data[at:stop])], data[stop:])
        at = line.end()
        if line[1].strip(b" \t"):
            lines.append(decode_text(line[1]))
        elif lines:
            break
        else:
            at = len(data) - len(data[at:].lstrip(b" \t\r\n"))
    return _head(lines, data[at:])


def decode_text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _head(lines: list[str], body: bytes) -> Head:
    headers = {}
    for line in lines[1:]:
        name, colon, value = line.partition(":")
        if colon:
            headers[name.strip().lower()] = value.strip()
    return Head(lines[0].strip(" \t\r"), headers, body)


def _first_frame(data: bytes, is_all: bool) -> tuple[int, bool]:
    """How far the head can reach, and whether a good frame begins there. 0xD3 is also a letter."""
    for start in islice(_FRAME_START.finditer(data, 0, MAX_HEAD_BYTES), _MAX_FALSE_FRAMES):
        at = start.start()
        end = at + 6 + int.from_bytes(data[at + 1 : at + 3])
        if end <= len(data):
            if seal(data[at + 3 : end - 3]) == data[at:end]:
                return at, True
        elif not (is_all or data.endswith((b"\n\r\n", b"\n\n"))):
            return at, False
    return len(data), False
