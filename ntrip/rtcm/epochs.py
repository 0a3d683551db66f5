"""Where observation epochs begin and end in a stream, and what time they carry."""

from collections.abc import Iterable
from typing import NamedTuple

from ntrip.rtcm.framing import HEADER_BYTES, number_of, payload_of, seal

DAY_MS = 86_400_000
GPS_MINUS_UTC_MS = 18_000  # since 2017; it only paces and thins streams, and never enters a coordinate
_GLONASS_TO_GPS_MS = GPS_MINUS_UTC_MS - 3 * 3_600_000


class _Header(NamedTuple):
    """Where an observation message has its time, which the "more follow" flag comes right after."""

    first_bit: int
    bits: int
    to_gps_ms: int


_HEADERS = {
    **dict.fromkeys(range(1001, 1005), _Header(24, 30, 0)),
    **dict.fromkeys(range(1009, 1013), _Header(24, 27, _GLONASS_TO_GPS_MS)),
    **{first + msm: _Header(24, 30, 0) for first in (1070, 1090, 1100, 1110, 1130) for msm in range(1, 8)},
    **dict.fromkeys(range(1081, 1088), _Header(27, 27, _GLONASS_TO_GPS_MS)),
    **dict.fromkeys(range(1121, 1128), _Header(24, 30, 14_000)),
}
OBSERVATIONS = frozenset(_HEADERS)
_SHORTEST_BYTES = 13
_BELOW_ZERO_MS = (1 << 30) - DAY_MS  # as a GPS week begins, some bases let BeiDou's time wrap


class Message(NamedTuple):
    number: int
    frame: bytes
    time_ms: int | None
    """GPS time of day; None for all but observations."""
    after_epoch: bool
    """No epoch is under way just before this message, so other frames may be put there."""
    epoch_open: bool
    """After this message, more observations of the same epoch are due."""


_new = tuple.__new__


class EpochTracker:
    __slots__ = ("_times_ms",)

    def __init__(self) -> None:
        self._times_ms: dict[int, int] = {}  # of the epoch under way, by message number

    def mark(self, frames: Iterable[bytes]) -> list[Message]:
        messages = []
        times_ms, is_open = self._times_ms, bool(self._times_ms)
        for frame in frames:
            number, size = frame[3] << 4 | frame[4] >> 4, len(frame)
            time_ms, after_epoch = None, not is_open
            if number in _HEADERS and size >= _SHORTEST_BYTES:
                first_bit, width, to_gps_ms = _HEADERS[number]
                bits = int.from_bytes(frame[3:10]) >> 55 - first_bit - width
                if (time_ms := bits >> 1 & (1 << width) - 1) >= _BELOW_ZERO_MS:
                    time_ms -= 1 << width
                time_ms = (time_ms + to_gps_ms) % DAY_MS
                if number in times_ms and times_ms[number] != time_ms:
                    times_ms.clear()  # the last message of the epoch was lost, or the base never flags one
                    after_epoch = True
                if is_open := bits & 1 == 1:
                    times_ms[number] = time_ms
                else:
                    times_ms.clear()
            # Message() takes three times as long.
            messages.append(_new(Message, (number if size >= 8 else 0, frame, time_ms, after_epoch, is_open)))
        return messages


def more_follow_flag(number: int, size: int) -> tuple[int, int] | None:
    """The byte of a frame that holds this flag, and its mask; None for all but observations."""
    if size < _SHORTEST_BYTES or not (header := _HEADERS.get(number)):
        return None
    byte, bit = divmod(header.first_bit + header.bits, 8)
    return HEADER_BYTES + byte, 0x80 >> bit


def as_last_of_epoch(message: Message) -> Message:
    """The same observations with the "more follow" flag cleared."""
    flag, frame = more_follow_flag(message.number, len(message.frame)), bytearray(message.frame)
    assert flag
    frame[flag[0]] &= ~flag[1]
    return message._replace(frame=seal(payload_of(bytes(frame))), epoch_open=False)


def is_observation(frame: bytes) -> bool:
    return len(frame) >= _SHORTEST_BYTES and number_of(frame) in _HEADERS


def station_id_of(frame: bytes) -> int:
    return (frame[4] << 8 | frame[5]) & 0xFFF
