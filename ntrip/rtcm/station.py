"""The messages that carry a station's coordinate: 1005, 1006 and 1032."""

from contextlib import suppress

from ntrip.rtcm.epochs import station_id_of
from ntrip.rtcm.fields import FieldError, Layout, Number
from ntrip.rtcm.framing import CRC_BYTES, HEADER_BYTES, number_of, payload_of, seal

Vector = tuple[float, float, float]

REFERENCE_POINTS = frozenset({1005, 1006})
PHYSICAL_STATION = 1032
STATION_MESSAGES = REFERENCE_POINTS | {PHYSICAL_STATION}
STATION_KINDS = {number: kind for kind, number in enumerate(sorted(STATION_MESSAGES))}
"""The place of each in a sequence that holds one of each kind."""

_UNITS_PER_M = 10_000
_BITS = 38
_MASK = (1 << _BITS) - 1
_SIGN = 1 << _BITS - 1
_FIRST_BITS = {1005: (34, 74, 114), 1006: (34, 74, 114), 1032: (42, 80, 118)}


class Station:
    """A station message. Its coordinate can be moved while every other bit stays as it came."""

    __slots__ = ("frame", "id", "number", "position_m")

    def __init__(self, frame: bytes) -> None:
        self.frame = frame
        self.number = number_of(frame)
        bits, positions = self._bits()
        if positions[-1] < 0:
            size = len(payload_of(frame))
            raise FieldError(f"message {self.number} has {size} bytes, too few for a coordinate")
        self.id = station_id_of(frame)
        x, y, z = [(((bits >> position & _MASK) ^ _SIGN) - _SIGN) / _UNITS_PER_M for position in positions]
        self.position_m: Vector = x, y, z

    def moved(self, by_m: Vector) -> bytes:
        bits, positions = self._bits()
        for position, step_m in zip(positions, by_m, strict=True):
            field = bits >> position & _MASK
            value = (field ^ _SIGN) - _SIGN + round(step_m * _UNITS_PER_M)
            if not -_SIGN <= value < _SIGN:
                raise FieldError(f"{value / _UNITS_PER_M} m does not fit message {self.number}")
            bits ^= (field ^ value & _MASK) << position
        return seal(bits.to_bytes(len(self.frame) - HEADER_BYTES - CRC_BYTES))

    def _bits(self) -> tuple[int, tuple[int, int, int]]:
        """The payload as one number, and how far X, Y and Z lie from its end."""
        payload, (x, y, z) = payload_of(self.frame), _FIRST_BITS[self.number]
        end = 8 * len(payload) - _BITS
        return int.from_bytes(payload), (end - x, end - y, end - z)


def names_no_physical_station(frame: bytes) -> bool:
    """Whether this is a 1032 with zeros for a coordinate."""
    if number_of(frame) == PHYSICAL_STATION:
        with suppress(FieldError):
            return not any(Station(frame).position_m)
    return False


def station_frame(station_id: int, position_m: Vector) -> bytes:
    """A 1005 of a physical GPS station."""
    layout = Layout(1005, Number("id", 12), Number("year", 6), Number("gps", 1), Number("rest", 121))
    return Station(layout.encode({"id": station_id, "year": 0, "gps": 1, "rest": 0})).moved(position_m)
