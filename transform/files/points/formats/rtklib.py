"""RTKLIB's solutions: degrees, with or without minutes and seconds, X, Y, Z, or a baseline."""

import re
from datetime import date, timedelta

import numpy as np

from transform.files.markup import spliced
from transform.files.points.formats.lines import LineReader, Point
from transform.files.points.stated_system import kind_conflict
from transform.files.tables.cells import name_key, quoted
from transform.files.tables.text import TableError
from transform.geodesy.coordinates import Ecef, Geodetic
from transform.geodesy.ellipsoid import enu_to_ecef, to_ecef, to_geodetic

_CELL = re.compile(r"[^\s,;|]+")
_FORMS = {
    "latitude(deg)": "degrees",
    "latitude(d'\")": "dms",
    "x-ecef(m)": "xyz",
    "e-baseline(m)": "baseline",
}
_LEGEND = re.compile(r"(lat/lon/height=)(\w+)/(\w+)")
_GPS_START = date(1980, 1, 6)
_NUMBER = re.compile(r"[+-]?[0-9]{1,12}(\.[0-9]*)?")


class RtklibReader(LineReader):
    comment = "%"

    def read_head(self, head: list[str]) -> tuple[list[str], dict[str, int]]:
        if self.source.kind == "plane" or self.source.form.own_heights:
            raise TableError(
                f"{self.name}: RTKLIB's solutions are in a GNSS frame; name one, such as CHTRS95"
            )
        first = next((_CELL.findall(line) for line in head if line.strip()[:1] not in "%"), [])
        names = next(filter(None, map(_column_names, head)), None)
        self._form = _FORMS[names[1]] if names else _form_of(first[2:])
        self._width = 7 if self._form == "dms" else 3
        self._legend = legend = next(filter(None, map(_LEGEND.search, head)), None)
        self._base: list[float] | None = None
        if self._form in ("xyz", "baseline") or legend:
            above_sea = bool(legend and legend[3] == "geodetic")
            if cause := kind_conflict(above_sea, self.source):
                why = " (RTKLIB calls that geodetic), or have RTKLIB write ellipsoidal heights" * above_sea
                raise TableError(f"{self.name}: {cause}{why}")
        else:
            self._warnings.append("The file does not say whether its heights are ellipsoidal; check that.")
        if legend and legend[2] != "WGS84":
            raise TableError(f"{self.name}: it is on the datum {legend[2]}; have RTKLIB write WGS84")
        if self.source.heights and not self._recorded:
            self._warnings.append(
                "RTKLIB's geodetic heights are above the geoid that it was set to, by default EGM96, "
                f"which may be metres from {self.source.height_name}. Ellipsoidal ones leave no such doubt."
            )
        count = max(len(first) - 2 - self._width, 0)
        known = names[4:] if names else ["Q", "ns"]
        self._others = [known[n] if n < len(known) else f"column_{n + 5}" for n in range(count)]
        self._changed = False
        time = names[0] if names else "time"
        for role, name in zip(self.source.columns, names[1:] if names else (), strict=False):
            if name_key(self._columns.get(role, "")) == name_key(name):
                del self._columns[role]
        # Scripts count the output's columns, so the time stays in its two cells, and is joined in a third.
        headers = ["%", time, *self.source.columns, *self._others, time]
        self.hidden = (len(headers) - 1,)
        return headers, self.place_of_times(time, *self.hidden)

    def points(self, line: str) -> list[list[str]]:
        cells = _CELL.findall(line)
        if not cells or cells[0].startswith("%"):
            self._read_comment(line)
            return []
        if self._changed:
            raise ValueError(
                "a header above gives these solutions another form than the first; split the file"
            )
        end = 2 + self._width
        if len(cells) != end + len(self._others):
            raise ValueError(f"the row has {len(cells)} cells, not {end + len(self._others)}; remove it")
        point = _position(cells[2:end])
        if self._form == "baseline":
            if self._base is None:
                raise ValueError('a baseline needs the line "% ref pos"; have RTKLIB write its header')
            point = np.add(_as_xyz(self._base), enu_to_ecef(*self._base[:2], *point)).tolist()
        is_xyz = self._form in ("xyz", "baseline")
        if is_xyz != (self.source.kind == "geocentric"):
            point = _as_geodetic(point) if is_xyz else _as_xyz(point)
        return [[*cells[:2], *(f"{value:.12f}" for value in point), *cells[end:], _time(*cells[:2])]]

    def obstacle(self) -> str | None:
        if self._form == "baseline":
            return "a baseline has no frame of its own"
        if self.target.kind == "plane" or self.target.form.own_heights:
            return "RTKLIB's solutions are in a GNSS frame"
        return "X, Y, Z has no height system" if self._form == "xyz" and self.target.heights else None

    def takes_remark(self, line: str) -> bool:
        return line.startswith("% program")

    def rewritten(self, line: str, points: list[Point]) -> str:
        if not points:
            if line.startswith("% ref pos"):
                self._passed_over['Lines "% ref pos", which stay in the frame of the input'] += 1
            return _LEGEND.sub(rf"\1\2/{'geodetic' if self.target.heights else 'ellipsoidal'}", line)
        point, is_xyz = points[0], self._form == "xyz"
        if is_xyz != (self.target.kind == "geocentric"):
            point = _as_xyz(point) if is_xyz else _as_geodetic(point)
        a, b, c = point
        texts = (
            [*_dms(a), *_dms(b)] if self._form == "dms" else [f"{x:.{4 if is_xyz else 9}f}" for x in (a, b)]
        )
        edits = []
        for cell, text in zip(list(_CELL.finditer(line))[2:], [*texts, f"{c:.4f}"], strict=False):
            spare = len(before := line[: cell.start()]) - len(before.rstrip(" ")) - 1
            start = cell.start() - max(spare, 0)
            edits.append((start, cell.end(), text.rjust(cell.end() - start) if spare >= 0 else text))
        return spliced(line, edits)

    def _read_comment(self, line: str) -> None:
        """Files that were joined have several headers."""
        names, legend = _column_names(line), _LEGEND.search(line)
        if (names and _FORMS[names[1]] != self._form) or (legend and legend[0] != (self._legend or [""])[0]):
            self._changed = True
        if line.startswith("% ref pos") and self._form == "baseline":
            base = _position(_CELL.findall(line.partition(":")[2]))
            self._base = _as_geodetic(base) if max(map(abs, base[:2])) > 360 else base


def _column_names(line: str) -> list[str] | None:
    names = _CELL.findall(line.removeprefix("%"))
    return names if line.startswith("%") and len(names) >= 4 and names[1] in _FORMS else None


def _form_of(cells: list[str]) -> str:
    """Without a header. A baseline cannot be told from degrees by its numbers, but has 4 decimals, not 9."""
    decimals = [len(cell.partition(".")[2]) for cell in cells[:3]]
    if decimals[:2] == [0, 0]:
        return "dms"
    if decimals and decimals[0] > 5:
        return "degrees"
    is_large = any(len(cell.lstrip("-").partition(".")[0]) == 7 for cell in cells[:3])
    return "xyz" if is_large else "baseline"


def _position(cells: list[str]) -> list[float]:
    if len(cells) not in (3, 7) or not all(map(_NUMBER.fullmatch, cells)):
        raise ValueError(f"{quoted(' '.join(cells))} is not a position; remove the row")
    if len(cells) == 3:
        return list(map(float, cells))
    return [_degrees(*cells[:3]), _degrees(*cells[3:6]), float(cells[6])]


def _degrees(degrees: str, minutes: str, seconds: str) -> float:
    if not (minutes.isdigit() and int(minutes) < 60 and 0 <= float(seconds) <= 60) or "." in degrees:
        raise ValueError(f"{quoted(f'{degrees} {minutes} {seconds}')} is not an angle; remove the row")
    size = abs(float(degrees)) + int(minutes) / 60 + float(seconds) / 3600
    return -size if degrees.startswith("-") else size


def _dms(angle_deg: float) -> list[str]:
    minutes, seconds = divmod(round(abs(angle_deg) * 3600e5), 60 * 10**5)
    return [f"{'-' * (angle_deg < 0)}{minutes // 60}", f"{minutes % 60:02d}", f"{seconds / 1e5:08.5f}"]


def _time(first: str, second: str) -> str:
    """As a date and a time, also from a GPS week and its seconds."""
    if "/" in first:
        return f"{first.replace('/', '-')} {second}"
    if not (re.fullmatch(r"[0-9]{1,4}", first) and re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", second)):
        raise ValueError(f"{quoted(f'{first} {second}')} is not a time; remove the row")
    whole, point, fraction = second.partition(".")
    days, rest = divmod(int(whole), 86400)
    day = _GPS_START + timedelta(days=7 * int(first) + days)
    return f"{day} {rest // 3600:02d}:{rest // 60 % 60:02d}:{rest % 60:02d}{point}{fraction}"


def _as_xyz(point: Point) -> list[float]:
    return [float(value) for value in to_ecef(Geodetic(*np.array(point)))]


def _as_geodetic(point: Point) -> list[float]:
    if not 6.3e6 < float(np.linalg.norm(point)) < 6.5e6:
        raise ValueError("X, Y, Z is far from the Earth's surface; remove the row")
    return [float(value) for value in to_geodetic(Ecef(*np.array(point)))]
