"""The RTCM 3 frame: 0xD3, six zero bits, a 10-bit length, the payload and a CRC-24Q."""

import re
from collections.abc import Callable

import anycrc

HEADER_BYTES = 3
CRC_BYTES = 3
_OVERHEAD_BYTES = HEADER_BYTES + CRC_BYTES
_MAX_PAYLOAD_BYTES = 1023

crc24q: Callable[[bytes], int] = anycrc.Model("CRC24-LTE-A").calc
_START = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)")


def seal(payload: bytes) -> bytes:
    if len(payload) > _MAX_PAYLOAD_BYTES:
        raise ValueError(f"a payload of {len(payload)} bytes does not fit a frame")
    body = (0xD30000 | len(payload)).to_bytes(HEADER_BYTES) + payload
    return body + crc24q(body).to_bytes(CRC_BYTES)


def payload_of(frame: bytes) -> bytes:
    return frame[HEADER_BYTES:-CRC_BYTES]


def number_of(frame: bytes) -> int:
    """The message number; 0 for the empty frames that some bases send to keep a link open."""
    return frame[3] << 4 | frame[4] >> 4 if len(frame) >= 8 else 0


class Framer:
    """Finds the good frames in a byte stream, and counts what lies between them."""

    __slots__ = ("_rest", "crc_errors", "frames", "skipped_bytes", "unframed_bytes")

    def __init__(self) -> None:
        self.frames = 0
        self.crc_errors = 0
        self.skipped_bytes = 0
        self.unframed_bytes = 0
        """Skipped since the last good frame."""
        self._rest = b""

    @property
    def waiting(self) -> bool:
        """Whether something that began like a frame is not complete yet."""
        return bool(self._rest)

    def feed(self, block: bytes) -> list[bytes]:
        data = self._rest + block
        frames = []
        begin, size = 0, len(data)
        while begin + HEADER_BYTES < size and data[begin] == 0xD3 and (high := data[begin + 1]) < 4:
            end = begin + (high << 8) + data[begin + 2] + _OVERHEAD_BYTES
            if end > size:
                break
            frames.append(data[begin:end])
            begin = end
        # Good frames that follow each other leave the CRC at zero, so one call checks them all.
        if crc24q(data[:begin]):
            frames, begin = [], 0
        self._rest = data[begin:]
        if self._rest:
            frames += self._search()
        if frames:
            self.frames, self.unframed_bytes = self.frames + len(frames), 0
        return frames

    def _search(self) -> list[bytes]:
        data, frames = self._rest, []
        at, size, framed = 0, len(data), 0
        while start := _START.search(data, at):
            at = start.start()
            if (
                at + HEADER_BYTES > size
                or (end := at + (data[at + 1] << 8) + data[at + 2] + _OVERHEAD_BYTES) > size
            ):
                break
            if crc24q(frame := data[at:end]):
                self.crc_errors += 1
                at += 1  # the next good frame may begin inside this one
            else:
                frames.append(frame)
                framed += end - at
                at = end
        self._rest = data[at:] if start else b""
        self.skipped_bytes += (skipped := size - framed - len(self._rest))
        self.unframed_bytes += skipped
        return frames

    def recover(self) -> list[bytes]:
        """Stop waiting for a start that has good frames behind it: it was a stray 0xD3 or a cut frame.

        A payload may itself hold a valid frame, so call this only after a pause.
        """
        frames = []
        while begin := _first_good_frame(self._rest):
            rest, self._rest = self._rest[begin:], b""
            self.skipped_bytes += begin
            frames += self.feed(rest)
        return frames

    def finish(self) -> list[bytes]:
        """The stream has ended: what is incomplete now stays so."""
        frames = self.recover()
        self.skipped_bytes += len(self._rest)
        self._rest = b""
        return frames


def _first_good_frame(data: bytes) -> int | None:
    for start in _START.finditer(data, 1):
        at = start.start()
        end = at + int.from_bytes(data[at + 1 : at + HEADER_BYTES]) + _OVERHEAD_BYTES
        if end <= len(data) and not crc24q(data[at:end]):
            return at
    return None
