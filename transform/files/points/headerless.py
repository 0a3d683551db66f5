"""Finding the coordinates in rows that have no header."""

import re
from collections.abc import Callable, Collection, Sequence
from statistics import median

from transform.epochs import parse_epoch
from transform.errors import TransformError
from transform.files.tables.cells import is_figure, parse_angle, split_unit
from transform.systems import System

Column = Sequence[str]
# Every plane's east and north are above this, and every height is below.
_PLANE_SIZE_M = 10_000
_SWISS_GROUND_M = (190, 4700)


def find_coordinates(columns: Sequence[Column], source: System) -> range | None:
    """The only adjacent columns that can be them: three, or two for a plane without heights."""
    sizes = [median(map(_size, column)) if mostly(column, _is_coordinate) else None for column in columns]
    if source.kind == "plane" and (east := _find_east(columns, sizes)) is not None:
        has_height = east + 2 < len(sizes) and sizes[east + 2] is not None
        return range(east, east + (3 if has_height else 2))
    starts = [start for start in range(len(columns) - 2) if None not in sizes[start : start + 3]]
    if len(starts) > 1:
        starts = [start for start in starts if _fits(columns[start : start + 3], source)]
    return range(starts[0], starts[0] + 3) if len(starts) == 1 else None


def height_rival(
    columns: Sequence[Column], place: int, taken: Collection[int], source: System
) -> tuple[int, bool] | None:
    """A later column that could be the height instead, and whether it looks more like one in some way."""
    low, high = _SWISS_GROUND_M if source.kind == "plane" else (5, _PLANE_SIZE_M)

    def looks(column: Column) -> tuple[bool, bool]:
        return low <= median(map(_size, column)) <= high, any(re.search(r"[.,]\d", one) for one in column)

    on_ground, has_decimals = looks(columns[place])
    rivals = []
    for later in range(place + 1, len(columns)):
        if later not in taken and mostly(columns[later], _is_coordinate):
            fits, decimals = looks(columns[later])
            if fits and (decimals >= has_decimals or not on_ground):
                rivals.append((later, decimals > has_decimals or not on_ground))
            elif decimals and not has_decimals and not on_ground:
                rivals.append((later, True))
    return max(rivals, key=lambda rival: rival[1], default=None)


def mostly(column: Column, test: Callable[[str], bool]) -> bool:
    return 2 * sum(test(cell.strip()) for cell in column) >= len(column)


def looks_like_epoch(cell: str) -> bool:
    try:
        parse_epoch(cell)
    except TransformError:
        return bool(re.fullmatch(r"\d+/\d+/\d+.*", cell))
    return True


def _find_east(columns: Sequence[Column], sizes: list[float | None]) -> int | None:
    large = [size is not None and size >= _PLANE_SIZE_M for size in sizes]
    starts = [start for start in range(len(columns) - 1) if large[start] and large[start + 1]]
    if len(starts) > 1:  # A point's number may be as large as a coordinate, but has no decimals.
        starts = [start for start in starts if not mostly(columns[start], str.isdigit)]
    return starts[0] if len(starts) == 1 else None


def _fits(columns: Sequence[Column], source: System) -> bool:
    a, b, c = (median(map(_size, column)) for column in columns)
    if source.kind == "plane":
        return min(a, b) >= _PLANE_SIZE_M > c
    if source.kind == "geocentric":
        return 6.3e6**2 < a * a + b * b + c * c < 6.45e6**2 and not mostly(columns[0], str.isdigit)
    return a <= 90 and b <= 360 and not any(mostly(column, str.isdigit) for column in columns[:2])


def _is_coordinate(cell: str) -> bool:
    return is_figure(split_unit(cell)[0])


def _size(cell: str) -> float:
    try:
        return abs(parse_angle(split_unit(cell)[0]))
    except ValueError:
        return 0.0
