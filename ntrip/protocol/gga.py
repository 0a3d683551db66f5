"""The NMEA GGA sentence, in which a rover says where it is."""

import math
import re
from typing import NamedTuple

MAX_SENTENCE_BYTES = 256
METRES_PER_DEGREE = 111_200

FIX_NAMES = {1: "autonomous", 2: "differential", 4: "RTK fixed", 5: "RTK float", 7: "manual", 8: "simulated"}
_CORRECTED_FIXES = frozenset({2, 4, 5})

# A sentence ends with its checksum or, if it has none, with its line.
_SENTENCE = re.compile(rb"\$([A-Z]{2}GGA,[ -#%-)+-~]{0,240})(?:\*([0-9A-Fa-f]{2})|[\r\n])")
_FIELDS = re.compile(
    rb"..GGA,[^,]*,(\d{1,2})([0-5]\d(?:\.\d*)?|60(?:\.0*)?),([NS]),(\d{1,3})([0-5]\d(?:\.\d*)?|60(?:\.0*)?),([EW]),"
    rb"(\d),[^,]*,[^,]*,([-+]?\d*\.?\d+)?,[Mm]?,([-+]?\d*\.?\d+)?,"
)


class Gga(NamedTuple):
    lat_deg: float
    lon_deg: float
    altitude_m: float | None
    separation_m: float | None
    """Of the receiver's own geoid, which `altitude_m` is counted from."""
    fix: int
    body: bytes
    """The sentence between its $ and its *."""

    @property
    def is_corrected(self) -> bool:
        """Whether the position was computed from the corrections, and so lies in their frame."""
        return self.fix in _CORRECTED_FIXES

    @property
    def height_m(self) -> float | None:
        """Above the ellipsoid; wrong by the geoid's height if the sentence states no separation."""
        return None if self.altitude_m is None else self.altitude_m + (self.separation_m or 0.0)

    @property
    def has_height(self) -> bool:
        """A height of exactly zero is what a position that was typed in has."""
        return bool(self.altitude_m and round(self.height_m or 0, 2))

    @property
    def fix_name(self) -> str:
        return FIX_NAMES.get(self.fix, f"fix {self.fix}")

    @property
    def sentence(self) -> bytes:
        return b"$%b*%02X\r\n" % (self.body, _checksum(self.body))

    def at(self, lat_deg: float, lon_deg: float, height_m: float) -> "Gga":
        """The same sentence with another position, to 0.02 mm."""
        fields = self.body.split(b",")
        fields[2:6] = *_angle(lat_deg, 2, b"NS"), *_angle(lon_deg, 3, b"EW")
        altitude_m = self.altitude_m
        if altitude_m is not None:
            altitude_m = height_m - (self.separation_m or 0.0)
            fields[9] = b"%.4f" % altitude_m
        return Gga(lat_deg, lon_deg, altitude_m, self.separation_m, self.fix, b",".join(fields))


def make_gga(lat_deg: float, lon_deg: float, height_m: float, fix: int = 1) -> Gga:
    body = b"GPGGA,120000.00,,,,,%d,12,1.0,,M,0.0,M,," % fix
    return Gga(0.0, 0.0, 0.0, 0.0, fix, body).at(lat_deg, lon_deg, height_m)


def distance_m(gga: Gga, lat_deg: float, lon_deg: float) -> float:
    """Flat, which is good enough to tell the nearest base."""
    east_deg = ((gga.lon_deg - lon_deg + 180) % 360 - 180) * math.cos(math.radians(gga.lat_deg))
    return METRES_PER_DEGREE * math.hypot(gga.lat_deg - lat_deg, east_deg)


class GgaReader:
    """Picks the positions out of whatever a rover uploads."""

    __slots__ = ("_rest", "sentences")

    def __init__(self) -> None:
        self.sentences = 0
        """GGA sentences seen, usable or not."""
        self._rest = b""

    def feed(self, block: bytes) -> Gga | None:
        """The newest usable position that this block completes."""
        data = self._rest + block
        found = _SENTENCE.findall(data)
        self.sentences += len(found)
        start = data.rfind(b"$", -MAX_SENTENCE_BYTES)
        ended = start < 0 or data.endswith(b"\n") or _SENTENCE.match(data, start)
        self._rest = b"" if ended else data[start:]
        for body, checksum in reversed(found):
            if gga := _parse(body, checksum):
                return gga
        return None


def _parse(body: bytes, checksum: bytes) -> Gga | None:
    intact = _checksum(body) == int(checksum, 16) if checksum else body.count(b",") >= 14
    if not intact or not (fields := _FIELDS.match(body)):
        return None
    lat, lat_minutes, north, lon, lon_minutes, east, fix, altitude, separation = fields.groups()
    lat_deg = int(lat) + float(lat_minutes) / 60
    lon_deg = int(lon) + float(lon_minutes) / 60
    altitude_m = float(altitude) if altitude else None
    separation_m = float(separation) if separation else None
    if fix == b"0" or lat_deg > 90 or lon_deg > 180 or lat_deg == lon_deg == 0:
        return None
    if not -1000 < (altitude_m or 0) < 50_000 or abs(separation_m or 0) > 200:
        return None
    return Gga(
        lat_deg if north == b"N" else -lat_deg,
        lon_deg if east == b"E" else -lon_deg,
        altitude_m,
        separation_m,
        int(fix),
        body,
    )


def _checksum(body: bytes) -> int:
    """The XOR of up to 256 bytes, by folding them in halves, which is twice as quick as a loop."""
    bits = int.from_bytes(body)
    for half in (1024, 512, 256, 128, 64, 32, 16, 8):
        bits ^= bits >> half
    return bits & 0xFF


def _angle(angle_deg: float, digits: int, hemispheres: bytes) -> tuple[bytes, bytes]:
    # Rounded as a whole number, so that the minutes never print as 60.
    degrees, minutes = divmod(round(abs(angle_deg) * 60e8), 60 * 10**8)
    text = b"%0*d%02d.%08d" % (digits, degrees, *divmod(minutes, 10**8))
    return text, hemispheres[1:] if angle_deg < 0 else hemispheres[:1]
