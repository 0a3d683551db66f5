"""Working out from the head of a table how it is laid out."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from transform.files.tables.cells import decimal_marks, is_figure, name_key, quoted
from transform.files.tables.rows import SEPARATORS, SPACES, Row, is_remark, split_rows
from transform.files.tables.text import TableError

Columns = Mapping[str, Sequence[str]]
Placer = Callable[[list[list[str]]], dict[str, int]]
"""Finds each role's column in rows without a header, or raises a `ValueError` that says why not."""

_UNIT = re.compile(r"[\[(].*[\])]|([mck]?m|ft|°|deg|gon|rad|gpu|a|yr?|years?|-)(/(a|yr?|year|km))?|", re.I)


class RivalColumnsError(TableError):
    """Several columns have a name that fits one role."""

    def __init__(self, where: str, role: str, rivals: list[str]) -> None:
        self.doubt = f"{where}: {' and '.join(map(quoted, rivals))} could each be the column for {role}"
        self.role, self.rivals = role, rivals
        super().__init__(f"{self.doubt}; rename all but one")


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: list[str]
    """One for each column; empty where the file names none."""
    places: dict[str, int]
    first_line: int
    """Rows of data start at this line or below."""
    title_lines: list[int]
    fewest_cells: int
    """A row may leave out the columns after these, because they hold no figures."""
    decimal_marks: str
    sample: list[list[str]]
    """The first rows."""

    def sample_of(self, place: int) -> list[str]:
        return [cells[place] for cells in self.sample if place < len(cells)]


def find_layout(
    head: list[str], name: str, columns: Columns, optional: Collection[str], placer: Placer | None = None
) -> Layout:
    splits = {separator: _rows(head, separator, name) for separator in SEPARATORS}
    if not splits[SPACES]:
        raise TableError(f"{name}: there is nothing in it; export it again")
    required = [role for role in columns if role not in optional]
    roles_of: dict[str, set[str]] = {}
    for role, names in columns.items():
        for accepted in names:
            roles_of.setdefault(name_key(accepted), set()).add(role)

    nearest: tuple[set[str], Row] = (set(), splits[SPACES][0])
    for separator, rows in splits.items():
        for index, (line, cells) in enumerate(rows[:100]):
            found = {role for cell in cells for role in roles_of.get(name_key(cell), ())}
            if separator == SPACES and any(other in head[line - 1] for other in ";,|"):
                continue
            if found and found.issuperset(required):
                return _with_header(name, separator, rows, index, columns, required)
            if len(found) > len(nearest[0]) and not any(map(is_figure, cells)):
                nearest = found, (line, cells)

    found, (line, cells) = nearest
    if placer and len(found) < 2 and (layout := _without_header(name, splits, placer)):
        return layout
    missing = [role for role in required if role not in found] or list(columns)
    wanted = "; ".join(f"{role} ({', '.join(columns[role][:6])})" for role in missing)
    if found:
        raise TableError(f"{name}: line {line}: the header lacks a column for {wanted}; add or rename it")
    raise TableError(f"{name}: no header names the columns; add a first line with names for {wanted}")


def _rows(head: list[str], separator: str, name: str) -> list[Row]:
    try:
        return list(split_rows(head, separator, name))
    except TableError:
        return []


def _with_header(
    name: str, separator: str, rows: list[Row], index: int, columns: Columns, required: list[str]
) -> Layout:
    line, cells = rows[index]
    headers = [cell.strip() for cell in cells]
    if separator == SPACES and headers[0] == "#" and _usual_width(rows[index + 1 :]) != len(headers):
        del headers[0]
    headers[0] = headers[0].removeprefix("# ")
    body = rows[index + 1 :]
    while not headers[-1] and not any("".join(row[len(headers) - 1 :]).strip() for _, row in body):
        headers.pop()
    places = _places(f"{name}: line {line}", headers, columns)
    first_line = line + 1
    if body and len(body[0][1]) <= len(cells) and all(_UNIT.fullmatch(cell.strip()) for cell in body[0][1]):
        (units_line, units), *body = body
        first_line = units_line + 1
        if separator == SPACES:
            units = [""] * (len(headers) - len(units)) + units
        for place, unit in enumerate(units[: len(headers)]):
            if unit := unit.strip(" []()-"):
                headers[place] += f" [{unit}]"
    for above, row in rows[:index]:
        figures = sum(is_figure(row[place]) for place in places.values() if place < len(row))
        if figures >= 2 and len(row) == len(headers) and not is_remark(row):
            raise TableError(f"{name}: line {above} has data above the header in line {line}; move it below")
    titles = [above for above, _ in rows[:index]]
    return _layout(separator, headers, places, first_line, titles, body, required)


def _places(where: str, headers: list[str], columns: Columns) -> dict[str, int]:
    places: dict[str, int] = {}
    for role, names in columns.items():
        keys = set(map(name_key, names))
        matches = [place for place, header in enumerate(headers) if name_key(header) in keys]
        # H and h are two heights: among several, only the role's own name, letter for letter, decides.
        exact = [place for place in matches if headers[place] == names[0]]
        if len(matches) > 1 and len(exact) != 1:
            raise RivalColumnsError(where, role, [headers[place] for place in matches])
        if matches:
            place = (exact or matches)[0]
            if place in places.values():
                raise TableError(f'{where}: {quoted(headers[place])} has two meanings; "{names[0]}" has one')
            places[role] = place
    return places


def _without_header(name: str, splits: dict[str, list[Row]], placer: Placer) -> Layout | None:
    def has_data(cells: list[str]) -> bool:
        return sum(map(is_figure, cells)) >= 2

    splits = {key: [row for row in rows if not is_remark(row[1])] for key, rows in splits.items()}
    counts = {key: sum(has_data(cells) for _, cells in rows) for key, rows in splits.items()}
    if not any(counts.values()):
        return None
    # Decimal commas between spaces also split at the commas, but into cells like "770 1191775".
    if any(re.fullmatch(r"\d+ +[^ ]*\d", cell) for _, cells in splits[","] for cell in cells[1:-1]):
        counts[","] = min(counts[","], counts[SPACES] // 2) if counts[SPACES] > 1 else not counts[SPACES]
    separator = next(key for key in SEPARATORS if counts[key] * 2 > max(counts.values()))
    rows = splits[separator]
    start = next(index for index, (_, cells) in enumerate(rows) if has_data(cells))
    width = _usual_width([row for row in rows if has_data(row[1])])
    # A line as wide as the table is no title: it is a row gone wrong, or a header in unknown words.
    while start and _filled(rows[start - 1][1]) >= (width if separator == SPACES else 3):
        if not any(map(is_figure, rows[start - 1][1])):
            if separator != SPACES or _filled(rows[start - 1][1]) == width:
                return None
            break
        start -= 1
    while start and any(is_figure(cell) and len(cell.strip()) > 5 for cell in rows[start - 1][1][:2]):
        start -= 1  # What is left of a point.
    body = rows[start:]
    try:
        places = placer([cells[:width] for _, cells in body if _filled(cells) == width])
    except ValueError as error:
        raise TableError(f"{name}: there is no header, and {error}") from None
    # Some rows may have a code after their figures.
    widest = max([width] + [_filled(cells) for _, cells in body if not any(map(is_figure, cells[width:]))])
    titles = [line for line, _ in rows[:start]]
    return _layout(separator, [""] * widest, places, body[0][0], titles, body, list(places))


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max(place for place, cell in enumerate([".", *cells]) if cell.strip())


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(_filled(cells) for _, cells in rows)
    return widths.most_common(1)[0][0] if widths else 0


def _layout(
    separator: str,
    headers: list[str],
    places: dict[str, int],
    first_line: int,
    title_lines: list[int],
    body: list[Row],
    required: list[str],
) -> Layout:
    whole = [cells for _, cells in body if len(cells) >= len(headers) >= _filled(cells)]
    needed = [places[role] for role in required]
    needed += [place for place in range(len(headers)) if any(is_figure(cells[place]) for cells in whole)]
    figures = (cells[place] for _, cells in body for place in places.values() if place < len(cells))
    marks = decimal_marks(figures, separator)
    fewest, sample = max(needed, default=0) + 1, [cells for _, cells in body]
    return Layout(separator, headers, places, first_line, title_lines, fewest, marks, sample)
