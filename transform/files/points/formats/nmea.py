"""Logs of NMEA 0183. The points are those of GGA, or of GNS in a log without it.

Altitude plus separation is the ellipsoidal height; the altitude alone is above the receiver's own geoid.
"""

import re
from collections.abc import Iterator
from functools import reduce
from operator import xor

from transform.files.markup import spliced
from transform.files.points.formats.lines import LineReader, Point
from transform.files.tables.cells import quoted
from transform.files.tables.text import TableError

_SENTENCE = re.compile(r"\$([A-Z]{4,6},[ -#%-)+-~]*)(?:\*([0-9A-Fa-f]{2}))?")
_LATITUDE = {"GGA": 2, "GNS": 2, "RMC": 3, "GLL": 1}
_SEPARATION = {"GGA": 11, "GNS": 10}
_FIELDS = {"GGA": 15, "GNS": 13, "RMC": 12, "GLL": 7}
_ALTITUDE = 9
_UNMEASURED = {"6": "estimated", "7": "entered by hand", "8": "simulated"}
_ANGLE = re.compile(r"([0-9]{2,3})([0-5][0-9](?:\.[0-9]*)?)")
_LIKE_A_POSITION = re.compile(r"\d{4}\.\d+,[NS],|,M,.*,M\b|[+-]\d{6}")
_METRES = re.compile(r"[+-]?[0-9]{1,6}(\.[0-9]*)?")


class NmeaReader(LineReader):
    def read_head(self, head: list[str]) -> tuple[list[str], dict[str, int]]:
        if self.source.kind != "geodetic" or self.source.form.own_heights:
            raise TableError(f"{self.name}: NMEA holds latitude and longitude; name a source such as CHTRS95")
        if self.source.heights:
            self._warnings.append(
                f"The altitudes are taken as {self.source.height_name}, which holds only if the receiver had "
                "that geoid; its own may be metres off. Without a height system in the source, altitude plus "
                "separation is used, which leaves no such doubt."
            )
        sentences = [
            found[1].split(",") for line in head for found in _SENTENCE.finditer(line) if _intact(found)
        ]
        fixed = [fields for fields in sentences if _kind(fields) in _SEPARATION and _has_fix(fields)]
        kinds = set(map(_kind, fixed or sentences))
        self._listed = "GNS" if "GNS" in kinds and "GGA" not in kinds else "GGA"
        self._day = next(filter(None, map(_day, sentences)), "")
        # For RMC and GLL, which have no height.
        self._height = next((fields[_ALTITUDE] for fields in fixed if _METRES.fullmatch(fields[9])), "0")
        return ["UTC", "date", "lat", "lon", "h", "fix", "satellites", "hdop"], self.place_of_times("date", 1)

    def points(self, line: str) -> list[list[str]]:
        rows = []
        for sentence in _SENTENCE.finditer(line):
            fields = sentence[1].split(",")
            kind = _kind(fields)
            if not _intact(sentence):
                if kind in _LATITUDE:
                    self._passed_over["Damaged sentences of position, left alone"] += 1
            elif kind == "DTM" and fields[1] not in ("", "W84"):
                self._warn(f"The receiver was set to the datum {quoted(fields[1])}, not to WGS 84.")
            elif kind in _LATITUDE and not _has_position(fields):
                self._passed_over["Sentences without a position"] += kind == self._listed
            elif kind == self._listed and not _has_fix(fields) and self._pending is None:
                self._passed_over["Sentences without a fix, left out"] += 1
            elif kind == self._listed or (kind in _LATITUDE and self._pending is not None):
                rows.append(self._row(fields))
            elif kind in _SEPARATION:
                self._passed_over[
                    f"{kind} sentences, left out since the points are those of {self._listed}"
                ] += 1
            elif self._pending is not None and kind != "VTG" and _LIKE_A_POSITION.search(sentence[1]):
                self._warn(f"The sentences ${fields[0]} may hold positions, and are not transformed.")
            self._day = (_intact(sentence) and _day(fields)) or self._day
        self._passed_over = +self._passed_over
        return rows

    def obstacle(self) -> str | None:
        is_gnss = self.target.kind == "geodetic" and not self.target.form.own_heights
        return None if is_gnss else "NMEA holds only latitude and longitude in a GNSS frame"

    def rewritten(self, line: str, points: list[Point]) -> str:
        edits = []
        for (sentence, fields), (lat, lon, height) in zip(_positions(line), points, strict=True):
            at, kind = _LATITUDE[_kind(fields)], _kind(fields)
            fields[at : at + 4] = *_angle_text(lat, 2, "NS"), *_angle_text(lon, 3, "EW")
            if kind in _SEPARATION and fields[_ALTITUDE]:
                # The receiver's separation would not lead from a national height back to the ellipsoid.
                separation = "" if self.target.heights else fields[_SEPARATION[kind]] or "0.0"
                fields[_ALTITUDE] = f"{height - float(separation or 0):.4f}"
                fields[_SEPARATION[kind]] = separation
            body = ",".join(fields)
            edits.append((*sentence.span(), f"${body}" + (f"*{_checksum(body):02X}" if sentence[2] else "")))
        return spliced(line, edits)

    def _row(self, fields: list[str]) -> list[str]:
        kind, at = _kind(fields), _LATITUDE[_kind(fields)]
        lat, lon = _degrees(fields[at], fields[at + 1], "NS"), _degrees(fields[at + 2], fields[at + 3], "EW")
        if kind in _SEPARATION and (fields[_ALTITUDE] or self._pending is None):
            self._height = self._height_of(fields)
        time = re.sub(r"^(\d\d)(\d\d)", r"\1:\2:", fields[1])
        quality = fields[6:9] if kind in _SEPARATION else [""] * 3
        if unmeasured := _UNMEASURED.get(quality[0]):
            self._warn(f"Some positions are not measured but {unmeasured}: those of the fix {quality[0]}.")
        return [time, self._day, lat, lon, self._height, *quality]

    def _height_of(self, fields: list[str]) -> str:
        altitude, separation = fields[_ALTITUDE], fields[_SEPARATION[_kind(fields)]]
        if _kind(fields) == "GGA" and {fields[10].upper(), fields[12].upper()} - {"M", ""}:
            raise ValueError("the height is not in metres; set the receiver to metres")
        if not _METRES.fullmatch(altitude) or (separation and not _METRES.fullmatch(separation)):
            raise ValueError("the sentence has no height, which the result depends on; remove it")
        if self.source.heights:
            return altitude
        if not separation:
            raise ValueError(
                "the sentence has no separation, so its altitude is above sea level and not ellipsoidal; "
                f"name its height system, such as {self.source.name}+LN02"
            )
        if abs(float(separation)) > 200:
            raise ValueError(f"no geoid has a separation of {separation} m; check the receiver")
        if not float(separation):
            self._warn(
                "Where the separation is 0, the altitude is taken as ellipsoidal. Some receivers write 0 "
                "beside an altitude above sea level; heights are then about 50 m too low in Switzerland."
            )
        return f"{float(altitude) + float(separation):.6f}"

    def _warn(self, text: str) -> None:
        if text not in self._warnings and len(self._warnings) < 20:
            self._warnings.append(text)


def _kind(fields: list[str]) -> str:
    return "" if fields[0].startswith("P") else fields[0][2:]


def _checksum(body: str) -> int:
    return reduce(xor, body.encode(), 0)


def _intact(sentence: re.Match[str]) -> bool:
    fields = sentence[1].split(",")
    least = _FIELDS.get(_kind(fields), 0)
    if sentence[2]:
        return _checksum(sentence[1]) == int(sentence[2], 16) and len(fields) >= least - 2
    return len(fields) >= least


def _has_position(fields: list[str]) -> bool:
    at = _LATITUDE[_kind(fields)]
    return bool(fields[at].strip("0.") or fields[at + 2].strip("0."))


def _has_fix(fields: list[str]) -> bool:
    return bool(fields[6].strip("0N"))


def _positions(line: str) -> Iterator[tuple[re.Match[str], list[str]]]:
    for sentence in filter(_intact, _SENTENCE.finditer(line)):
        if _kind(fields := sentence[1].split(",")) in _LATITUDE and _has_position(fields):
            yield sentence, fields


def _day(fields: list[str]) -> str:
    if _kind(fields) == "RMC" and fields[2] == "A" and re.fullmatch(r"\d{6}", day := fields[9]):
        return f"{19 if day[4:] >= '80' else 20}{day[4:]}-{day[2:4]}-{day[:2]}"
    if _kind(fields) == "ZDA" and re.fullmatch(r"\d{4}-\d\d-\d\d", day := "-".join(fields[4:1:-1])):
        return day
    return ""


def _degrees(text: str, side: str, sides: str) -> str:
    parts = _ANGLE.fullmatch(text)
    if not parts or len(side) != 1 or side not in sides:
        raise ValueError(f"{quoted(f'{text},{side}')} is not degrees and minutes like 4617.61,N; remove it")
    return f"{'-' * (side == sides[1])}{int(parts[1]) + float(parts[2]) / 60:.12f}"


def _angle_text(angle_deg: float, digits: int, sides: str) -> tuple[str, str]:
    # Rounded as a whole number, so that the minutes never print as 60.
    degrees, minutes = divmod(round(abs(angle_deg) * 60e8), 60 * 10**8)
    return f"{degrees:0{digits}d}{minutes / 1e8:011.8f}", sides[angle_deg < 0]
