"""The meshes of swisstopo's FINELTRA, after its manual (2003). docs/planes.md has both layouts."""

import math
import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from transform.errors import TransformError
from transform.grids.mesh import Mesh

COMPILED = b"COMPILED FILE"

_TITLES_BYTES, _RECORD_BYTES, _CORNERS_BYTES = 4 * 80, 56, 48
_TITLE_LINES = 3
_CORNER_COLUMNS = (slice(7, 21), slice(22, 36), slice(37, 51))

_Lines = list[tuple[int, str]]
_Points = dict[str, dict[int, tuple[float, float]]]
"""By name, then by the year from which they hold."""


def parse_compiled(content: bytes, what: str) -> Mesh:
    start = _TITLES_BYTES + 4
    count = int.from_bytes(content[_TITLES_BYTES:start], "little")
    if not content.startswith(COMPILED) or len(content) != start + count * (
        _RECORD_BYTES + 2 * _CORNERS_BYTES
    ):
        raise TransformError("not a whole compiled FINELTRA mesh; get it again")
    end = start + count * _RECORD_BYTES
    records = np.frombuffer(content[start:end], "S6, S42, <i4, <i4")
    current = records["f3"] == 0
    source, target = np.frombuffer(content[end:], "<f8").reshape(2, count, 3, 2)[:, current]
    return Mesh(source, target, [name.decode("latin-1").strip() for name in records["f0"][current]], what)


def parse_text(text: str, what: str) -> Mesh:
    """The mesh as it stands today: without withdrawn triangles, and with the points of each one's year."""
    lines = list(enumerate(re.split(r"\r\n|\r|\n", text), 1))[_TITLE_LINES:]
    used = [(number, line) for number, line in lines if line.strip(" \t\x1a") and line[0] not in ";*"]
    parts = [list(part) for ends, part in groupby(used, lambda one: _is_divider(one[1])) if not ends]
    if len(parts) != 3 or not all(part[0][1].startswith("$$P") for part in parts[1:]):
        raise TransformError(
            "not a whole FINELTRA mesh, which has three title lines, the triangles, and after each of two "
            "lines of -999 a list of points that starts with $$PK"
        )
    source, target = (_points(part[1:]) for part in parts[1:])
    triangles = list(_triangles(parts[0]))
    corners = [
        [
            [_corner(points, name, year, number, side) for name in names]
            for number, _, names, year in triangles
        ]
        for side, points in (("source", source), ("target", target))
    ]
    return Mesh(np.array(corners[0]), np.array(corners[1]), [one[1] for one in triangles], what)


def _is_divider(line: str) -> bool:
    return line.split()[0] == "-999"


def _triangles(lines: _Lines) -> Iterator[tuple[int, str, list[str], int]]:
    for number, line in lines:
        year, withdrawn = _year(line[51:56], number), _year(line[56:61], number)
        if not withdrawn:
            yield number, line[:7].strip(), [_name(line[columns]) for columns in _CORNER_COLUMNS], year


def _points(lines: _Lines) -> _Points:
    points: _Points = {}
    for number, line in lines:
        place = _metres(line[14:27], number), _metres(line[27:39], number)
        if len(line) < 39 or line[39:40].strip():
            raise TransformError(
                f"line {number}: the north coordinate must end in column 39; is it cut short?"
            )
        name, year = _name(line[:14]), _year(line[40:45], number)
        if points.setdefault(name, {}).setdefault(year, place) != place:
            raise TransformError(f'line {number}: the point "{name}" is there twice for one year; remove one')
    return points


def _corner(points: _Points, name: str, year: int, number: int, side: str) -> tuple[float, float]:
    years = [since for since in points.get(name, {}) if since <= year or not year]
    if not years:
        when = f" of {year} or before" if year else ""
        raise TransformError(f'line {number}: the {side} points have no "{name}"{when}; add it')
    return points[name][max(years)]


def _name(field: str) -> str:
    return " ".join(field.split())


def _year(field: str, number: int) -> int:
    if not re.fullmatch(r" *(0|\d{4})? *", field, re.ASCII):
        raise TransformError(f'line {number}: "{field.strip()}" is not a year; check the columns')
    return int(field.strip() or 0)


def _metres(field: str, number: int) -> float:
    value = float(field) if re.fullmatch(r" *-?\d+\.\d* *", field, re.ASCII) else math.nan
    if math.isnan(value):
        raise TransformError(
            f'line {number}: "{field.strip()}" is not a coordinate; east is in columns 16 to 27 and north in '
            "28 to 39, each with a decimal point"
        )
    return value
