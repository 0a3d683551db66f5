"""The NMEA GGA sentence, in which a rover says where it is."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import anycrc

MAX_SENTENCE_BYTES = 256
METRES_PER_DEGREE = 111_200

FIX_NAMES = {1: "autonomous", 2: "differential", 4: "RTK fixed", 5: "RTK float", 7: "manual", 8: "simulated"}
CORRECTED_FIXES = frozenset({2, 4, 5})
TYPED_FIXES = frozenset({7, 8})
NO_FIX = "it has no fix"

_MOST_SEPARATION_M = 110.0  # the geoid lies between -107 and 86 m

# A sentence ends with its checksum or, if it has none, with its line.
_SENTENCE = re.compile(rb"\$([A-Z]{2}GGA,[ -#%-)+-~]{0,240})(?:\*([0-9A-Fa-f]{2})|[\r\n])")
# The XOR of all bytes is the CRC with this polynomial.
_checksum: Callable[[bytes], int] = anycrc.CRC(
    width=8, poly=1, init=0, refin=False, refout=False, xorout=0
).calc
_LINE_FEED = ord("\n")
_METRES = b"M", b"m", b""
_ANGLE = rb"(\d+?)([0-5]\d(?:\.\d*+)?+|60(?:\.0*+)?+)"  # some receivers round the minutes up to 60
_FIELDS = re.compile(
    rb".....,[^,]*+,%b,([NS]),%b,([EW]),[ +0]*+([1-9]) *+,[^,]*+,[^,]*+,([^,]*+),([^,]*+),([^,]*+),"
    % (_ANGLE, _ANGLE)
).match


@dataclass(slots=True)
class Gga:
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
        return self.fix in CORRECTED_FIXES

    @property
    def height_m(self) -> float | None:
        """Above the ellipsoid; wrong by the geoid's height if the sentence states no separation."""
        return None if self.altitude_m is None else self.altitude_m + (self.separation_m or 0.0)

    @property
    def has_height(self) -> bool:
        """A height of exactly zero is what a position that was typed in has."""
        altitude_m = self.altitude_m
        return abs(altitude_m + (self.separation_m or 0.0)) >= 0.005 if altitude_m else False

    @property
    def values(self) -> tuple[float, float, float | None, float | None, int]:
        """All that we take from the sentence."""
        return self.lat_deg, self.lon_deg, self.altitude_m, self.separation_m, self.fix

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
    """`height_m` is ellipsoidal. A separation of zero would be read as none, so it is 1 mm."""
    body = b"GPGGA,120000.00,,,,,%d,12,1.0,,M,0.001,M,," % fix
    return Gga(0.0, 0.0, 0.0, 0.001, fix, body).at(lat_deg, lon_deg, height_m)


def distance_m(gga: Gga, lat_deg: float, lon_deg: float) -> float:
    """Flat, which is good enough to tell the nearest base."""
    east_deg = ((gga.lon_deg - lon_deg + 180) % 360 - 180) * math.cos(math.radians(gga.lat_deg))
    return METRES_PER_DEGREE * math.hypot(gga.lat_deg - lat_deg, east_deg)


class GgaReader:
    """Picks the positions out of whatever a rover uploads."""

    __slots__ = ("_rest", "problem", "sentences")

    def __init__(self) -> None:
        self.sentences = 0
        """GGA sentences seen, usable or not."""
        self.problem: str | None = None
        """Why the last sentence, or its height, could not be used. It quotes nothing of the sentence."""
        self._rest = b""

    def feed(self, block: bytes) -> Gga | None:
        """The newest usable position that this block completes."""
        data = self._rest + block
        found = _SENTENCE.findall(data)
        self.sentences += len(found)
        start = -1 if not data or data[-1] == _LINE_FEED else data.rfind(b"$", -MAX_SENTENCE_BYTES)
        self._rest = b"" if start < 0 or _SENTENCE.match(data, start) else data[start:]
        if not found:
            return None
        body, checksum = found.pop()
        gga, self.problem = _parse(body, checksum)
        while found and not gga:
            gga, _ = _parse(*found.pop())
        return gga


def _parse(body: bytes, checksum: bytes) -> tuple[Gga | None, str | None]:
    """What is sound in a sentence, and in words what is not."""
    if not (_checksum(body) == int(checksum, 16) if checksum else body.count(b",") >= 14):
        return None, "its checksum is wrong" if checksum else "it is cut short"
    if not (match := _FIELDS(body)):
        return None, _why_no_position(body)
    lat, lat_minutes, north, lon, lon_minutes, east, digit, altitude, unit, separation = match.groups()
    lat_deg, lon_deg = float(lat) + float(lat_minutes) / 60.0, float(lon) + float(lon_minutes) / 60.0
    # Python compares a float with a float several times as fast as with an int.
    if lat_deg > 90.0 or lon_deg > 180.0 or lat_deg == lon_deg == 0.0:
        return None, _why_no_position(body)
    lat_deg, lon_deg = lat_deg if north == b"N" else -lat_deg, lon_deg if east == b"E" else -lon_deg
    try:
        altitude_m, separation_m = float(altitude or 0), float(separation or 0)
    except ValueError:
        altitude_m, separation_m = math.nan, 0.0
    if not abs(separation_m) <= _MOST_SEPARATION_M:
        problem = "its geoid separation is impossible, perhaps the height in the wrong field"
    elif not (-1000.0 < altitude_m < 50_000.0 and unit in _METRES):
        problem = "its height is not a possible one in metres"
    else:
        # Programs that know no geoid write 0, beside a height above sea level.
        stated_m = altitude_m if altitude else None
        return Gga(lat_deg, lon_deg, stated_m, separation_m or None, int(digit), body), None
    return Gga(lat_deg, lon_deg, None, None, int(digit), body), problem


def _why_no_position(body: bytes) -> str:
    if body.count(b",") < 12:
        return "it is cut short"
    _, _, lat, north, lon, east, digit, _ = body.split(b",", 7)
    if digit in (b"", b"0") or not (lat + lon).strip(b"0."):
        return NO_FIX
    for name, text, most_deg in (("latitude", lat, 90), ("longitude", lon, 180)):
        if not (angle := re.fullmatch(_ANGLE, text)):
            return f"its {name} is not degrees and two digits of minutes, as in ddmm.mmm"
        if float(angle[1]) + float(angle[2]) / 60 > most_deg:
            return f"its {name} is over {most_deg} degrees"
    has_sides = north in (b"N", b"S") and east in (b"E", b"W")
    return "its fix type is unknown" if has_sides else "it lacks N or S, or E or W"


def _angle(angle_deg: float, digits: int, hemispheres: bytes) -> tuple[bytes, bytes]:
    # Rounded as a whole number, so that the minutes never print as 60.
    degrees, minutes = divmod(round(abs(angle_deg) * 60e8), 60 * 10**8)
    text = b"%0*d%02d.%08d" % (digits, degrees, *divmod(minutes, 10**8))
    return text, hemispheres[1:] if angle_deg < 0 else hemispheres[:1]
