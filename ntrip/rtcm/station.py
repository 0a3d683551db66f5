"""The messages that carry a station's coordinate: 1005, 1006 and 1032."""

from contextlib import suppress

from ntrip.rtcm.fields import FieldError, Layout, Number
from ntrip.rtcm.framing import number_of, payload_of, seal

Vector = tuple[float, float, float]

REFERENCE_POINTS = frozenset({1005, 1006})
PHYSICAL_STATION = 1032
STATION_MESSAGES = REFERENCE_POINTS | {PHYSICAL_STATION}

_UNITS_PER_M = 10_000
_BITS = 38
_MASK = (1 << _BITS) - 1
_FIRST_BITS = {1005: (34, 74, 114), 1006: (34, 74, 114), 1032: (42, 80, 118)}


class Station:
    """A station message. Its coordinate can be moved while every other bit stays as it came."""

    __slots__ = ("_other_bits", "_positions", "_raw", "_size", "frame", "id", "number", "position_m")

    def __init__(self, frame: bytes) -> None:
        self.frame = frame
        self.number = number_of(frame)
        payload = payload_of(frame)
        self._size = len(payload)
        self._positions = [8 * self._size - first - _BITS for first in _FIRST_BITS[self.number]]
        if self._positions[-1] < 0:
            raise FieldError(f"message {self.number} has {self._size} bytes, too few for a coordinate")
        bits = int.from_bytes(payload)
        self.id = bits >> 8 * self._size - 24 & 0xFFF
        fields = (bits >> position & _MASK for position in self._positions)
        self._raw = x, y, z = [field - (field >> _BITS - 1 << _BITS) for field in fields]
        self.position_m: Vector = (x / _UNITS_PER_M, y / _UNITS_PER_M, z / _UNITS_PER_M)
        self._other_bits = bits & ~sum(_MASK << position for position in self._positions)

    def moved(self, by_m: Vector) -> bytes:
        bits = self._other_bits
        for raw, position, step_m in zip(self._raw, self._positions, by_m, strict=True):
            value = raw + round(step_m * _UNITS_PER_M)
            if (value + (1 << _BITS - 1)) >> _BITS:
                raise FieldError(f"{value / _UNITS_PER_M} m does not fit message {self.number}")
            bits |= (value & _MASK) << position
        return seal(bits.to_bytes(self._size))


def names_no_physical_station(frame: bytes) -> bool:
    """Whether this is a 1032 with zeros for a coordinate."""
    with suppress(FieldError):
        return number_of(frame) == PHYSICAL_STATION and not any(Station(frame).position_m)
    return False


def station_frame(station_id: int, position_m: Vector) -> bytes:
    """A 1005 of a physical GPS station."""
    layout = Layout(1005, Number("id", 12), Number("year", 6), Number("gps", 1), Number("rest", 121))
    return Station(layout.encode({"id": station_id, "year": 0, "gps": 1, "rest": 0})).moved(position_m)
