"""The velocity listings of GNSS analysis: GAMIT/GLOBK's .vel, the SSC of ITRF and EUREF, and MIDAS."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from transform.errors import TransformError
from transform.files.tables.cells import quoted
from transform.files.tables.text import TableError, read_lines
from transform.fitting.velocities.stations import Stations, from_geocentric
from transform.names import printable

Lines = Iterable[tuple[int, str]]

_HEAD_LINES = 200
_FIGURE = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_GAMIT_HEADER = re.compile(
    r"lon\w*\W+lat\w*\W+(E\W+N\W+Rate\W+E\W+N\W+Adj|E.?vel\W+N.?vel\W+(E.?adj|dEv)\b)", re.IGNORECASE
)
_DOMES = re.compile(r"\d{5}[MS]\d{3}|-{9}|-{5}[MS]-{3}")
_FRAME = re.compile(r"(?<![A-Z\d])([IE]TRF\d{2,4}|IG[SB]\d\d)(?!\d)", re.IGNORECASE)


def read_listing(path: Path) -> Stations | None:
    """None if the file is of another kind."""
    if not path.is_file():  # A pipe can be read only once.
        return None
    with path.open("rb") as stream:
        lines = read_lines(stream, str(path))
        try:
            head = list(islice(lines, _HEAD_LINES))
        except TableError:
            return None
        reader = _reader(head)
        return reader(path, enumerate(chain(head, lines), 1)) if reader else None


def _reader(head: list[str]) -> Callable[[Path, Lines], Stations] | None:
    if any(re.search(r"DOMES\W+NB.*X/Vx", line) for line in head):
        return _ssc
    rows = [words for line in head if (words := _words(line)) and not _is_remark(words)]
    if any(len(words) > 20 and re.fullmatch(r"MIDAS\d+", words[1]) for words in rows[:2]):
        return _midas
    if any(map(_GAMIT_HEADER.search, head)):
        return _gamit
    # With no header at all, only GAMIT's kind of name, such as ZIMM_GPS, vouches for the columns' order.
    unnamed = not any(re.search(r"\b(lat|lon)", line, re.IGNORECASE) for line in map(_before_name, head))
    if unnamed and rows and len(rows[0]) == 13 and re.fullmatch(r"\w{4}_\w{3}[*+]?", rows[0][12]):
        return _gamit
    return None


def _gamit(path: Path, lines: Lines) -> Stations:
    """Longitude, latitude; east, north, their adjustments, sigmas and correlation; up likewise; the name."""
    names, rows, remarks = [], [], 0
    for number, line in lines:
        words = _words(line)
        if not words:
            continue
        # GLOBK takes any sign in the first column as a remark; that is also how a station is taken out.
        if not re.match(r"[-+]?\.?\d", words[0]):
            is_row = len(words) >= 13 and sum(map(_is_figure, words)) >= 11
            if not is_row or len(words[0]) == 1 or _is_figure(words[0][1:]):
                remarks += is_row
                continue
        if words[-1] in "*+":
            del words[-1]
        if len(words) != 13 or (_is_figure(words[12]) and "." in words[12]):
            problem = "a row of a GAMIT velocity file has 12 numbers, with decimal points, and a name"
            raise TransformError(f"{path}: line {number}: {problem}; mend or remove it")
        lon, lat, east, north, _, _, s_east, s_north, _, up, _, s_up = _figures(path, number, words[:12])
        names.append(words[12].rstrip("*+"))
        rows.append(_checked(path, number, [lat, lon, east, north, up, s_east, s_north, s_up]))
    notes = (f"{path.name}: rows that are marked as remarks, and left out: {remarks}",) * bool(remarks)
    return replace(_stations(path, names, rows, 1.0), notes=notes)


def _midas(path: Path, lines: Lines) -> Stations:
    """27 columns: the name first, velocities and sigmas in the 9th to 14th, the position last."""
    names, rows = [], []
    for index, (number, words) in enumerate(_rows(lines)):
        if index == 0 and not any(map(_is_figure, words)):
            continue
        if len(words) != 27:
            problem = f"a row of MIDAS has 27 columns, and this has {len(words)}"
            remedy = "take a newer file, which has positions" if len(words) == 24 else "mend or remove it"
            raise TransformError(f"{path}: line {number}: {problem}; {remedy}")
        figures = _figures(path, number, words[2:])
        names.append(words[0])
        rows.append(_checked(path, number, figures[22:24] + figures[6:12]))
    # Only the file's name, such as midas.IGS14.txt, tells its frame.
    return replace(_stations(path, names, rows, 1000.0), frame=_named_frame(path.name))


def _ssc(path: Path, lines: Lines) -> Stations:
    """Two lines a solution: the position, then the velocity. Of a station's solutions the last counts."""
    lines, title = iter(lines), ""
    for _, line in lines:
        if "X/Vx" in line:
            break
        title += line
    latest: dict[tuple[str, str], list[float]] = {}
    rows = (row for row in _rows(lines) if any(letter.isdigit() for word in row[1] for letter in word))
    for number, words in rows:
        first = next((i for i, word in enumerate(words) if re.fullmatch(r"-?\d+\.\d{3,}", word)), 0)
        if not _DOMES.fullmatch(words[0]) or first < 3 or len(words) < first + 6:
            problem = "expected a DOMES number, the station's names, and X, Y, Z with their sigmas"
            raise TransformError(f"{path}: line {number}: {problem}; mend it")
        position, name = _figures(path, number, words[first : first + 6])[:3], words[first - 1]
        if not 6.3e6 < np.linalg.norm(position) < 6.4e6:
            raise TransformError(f"{path}: line {number}: {quoted(name)} is not on the Earth's surface")
        number, below = next(rows, (number + 1, [""]))
        if below[0] != words[0] or len(below) != 7:
            problem = f"expected the velocity of {quoted(name)}: its DOMES number and six numbers"
            raise TransformError(f"{path}: line {number}: {problem}; mend it")
        velocity = _figures(path, number, below[1:])
        if min(velocity[3:]) < 0 or max(map(abs, velocity[:3])) > 10:
            raise TransformError(f"{path}: line {number}: these are no velocities and sigmas in m/yr")
        latest[words[0], name] = position + velocity
    if not latest:
        raise TransformError(f"{path}: there is a header but no station below it; get the file again")
    values = np.array(list(latest.values()))
    covariances = values[:, 6:, None] ** 2 * np.eye(3)
    stations = from_geocentric([name for _, name in latest], values[:, :3], values[:, 3:6], covariances)
    stated = re.search(r"REFERENCE FRAME\W*(\S+)", title, re.IGNORECASE)
    return replace(stations, frame=_named_frame(stated[1] if stated else title))


def _named_frame(text: str) -> str | None:
    names = {name.upper(): name for name in _FRAME.findall(text)}
    return names.popitem()[1] if len(names) == 1 else None


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', line)


def _before_name(line: str) -> str:
    return re.sub(r"\w{4}_\w{3}\W*$", "", line)


def _is_remark(words: list[str]) -> bool:
    return words[0][0] in "*#!%"


def _rows(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    return ((number, words) for number, line in lines if (words := _words(line)) and not _is_remark(words))


def _is_figure(word: str) -> bool:
    return bool(_FIGURE.fullmatch(word)) and abs(float(word)) < 1e9


def _figures(path: Path, number: int, words: list[str]) -> list[float]:
    for word in words:
        if not _is_figure(word):
            raise TransformError(f"{path}: line {number}: {quoted(word)} is not a number; mend or remove it")
    return list(map(float, words))


def _checked(path: Path, number: int, row: list[float]) -> list[float]:
    """Latitude, longitude, three velocities and their sigmas."""
    if abs(row[0]) > 90 or abs(row[1]) > 360:
        raise TransformError(f"{path}: line {number}: the position is not in degrees, or they are swapped")
    if min(row[5:]) < 0:
        raise TransformError(f"{path}: line {number}: a sigma is below zero; check the order of the columns")
    return row


def _stations(path: Path, names: list[str], rows: list[list[float]], unit_mm_yr: float) -> Stations:
    if not rows:
        raise TransformError(f"{path}: there is a header but no station below it; get the file again")
    lat_deg, lon_deg, *rest = np.transpose(rows)
    lon_deg = lon_deg - 360 * np.round(lon_deg / 360)
    velocities, sigmas = np.reshape(rest, (2, 3, -1)) * unit_mm_yr
    return Stations(np.array(list(map(printable, names))), lat_deg, lon_deg, velocities, sigmas)
