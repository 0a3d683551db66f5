"""Where observation epochs begin and end in a stream, and what time they carry."""

from typing import NamedTuple

from ntrip.rtcm.framing import number_of, payload_of, seal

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


class Message(NamedTuple):
    number: int
    frame: bytes
    time_ms: int | None
    """GPS time of day; None for all but observations."""
    after_epoch: bool
    """No epoch is under way just before this message, so other frames may be put there."""
    epoch_open: bool
    """After this message, more observations of the same epoch are due."""


class EpochTracker:
    def __init__(self) -> None:
        self._times_ms: dict[int, int] = {}  # of the epoch under way, by message number

    def mark(self, frames: list[bytes]) -> list[Message]:
        messages = []
        times_ms = self._times_ms
        for frame in frames:
            number = number_of(frame)
            header = _HEADERS.get(number)
            if header is None or len(frame) < 13:
                messages.append(Message(number, frame, None, not times_ms, bool(times_ms)))
                continue
            bits = int.from_bytes(frame[3:10]) >> 55 - header.first_bit - header.bits
            time_ms = ((bits >> 1 & (1 << header.bits) - 1) + header.to_gps_ms) % DAY_MS
            if times_ms.get(number, time_ms) != time_ms:
                times_ms.clear()  # the last message of the epoch was lost, or the base never flags one
            after_epoch = not times_ms
            if bits & 1:
                times_ms[number] = time_ms
            else:
                times_ms.clear()
            messages.append(Message(number, frame, time_ms, after_epoch, bool(times_ms)))
        return messages


def as_last_of_epoch(message: Message) -> Message:
    """The same observations with the "more follow" flag cleared."""
    header = _HEADERS[message.number]
    byte, bit = divmod(header.first_bit + header.bits, 8)
    payload = bytearray(payload_of(message.frame))
    payload[byte] &= ~(0x80 >> bit)
    return message._replace(frame=seal(bytes(payload)), epoch_open=False)


def station_id_of(message: Message) -> int:
    return int.from_bytes(message.frame[4:6]) & 0xFFF
