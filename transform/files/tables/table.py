"""Rows of a table, with their cells by role."""

import io
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from os import PathLike
from pathlib import Path

import numpy as np

from transform.files.tables.cells import parse_number, quoted
from transform.files.tables.layout import Columns, Layout, Placer, find_layout
from transform.files.tables.rows import SPACES, Row, is_remark, split_rows
from transform.files.tables.text import TableError, read_lines
from transform.geodesy.coordinates import Floats

HEAD_LINES = 200
Problems = dict[int, str]
"""Cause and remedy, by the index of the row."""


@dataclass
class Table:
    path: Path
    layout: Layout
    lines: list[int] = field(default_factory=list)
    """The line of the file that each row starts on."""
    rows: list[list[str]] = field(default_factory=list)
    misshapen: Problems = field(default_factory=dict)
    """Rows whose cells do not line up with the columns."""

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, role: str) -> bool:
        return role in self.layout.places

    def header(self, role: str) -> str:
        """The column's name as written. A unit from a row of units follows it in brackets."""
        return self.layout.headers[self.layout.places[role]]

    def texts(self, role: str) -> list[str]:
        place = self.layout.places[role]
        return [cells[place].strip() for cells in self.rows]

    def numbers(self, role: str) -> Floats:
        values, problems = self.parse(role, parse_number)
        self.refuse(problems)
        return values

    def parse(self, role: str, parser: Callable[[str, str], float]) -> tuple[Floats, Problems]:
        """The column's values, with NaN and a problem wherever `parser(cell, decimal_marks)` refuses."""
        cells = self.texts(role)
        marks = self.layout.decimal_marks
        if (values := _plain_numbers(cells, marks)) is not None:
            return values, {}
        values, problems = np.empty(len(cells)), {}
        for index, cell in enumerate(cells):
            try:
                values[index] = parser(cell, marks)
            except ValueError as error:
                values[index], problems[index] = math.nan, f"{self.column(role)}: {error}"
        return values, problems

    def column(self, role: str) -> str:
        """The column as a message names it."""
        header = self.header(role)
        return f"column {quoted(header) if header else self.layout.places[role] + 1}"

    def refuse(self, problems: Problems) -> None:
        """Raise the first few problems, if there are any."""
        told = [f"{self.path}: line {self.lines[row]}: {why}" for row, why in islice(problems.items(), 10)]
        if len(problems) > len(told):
            told.append(f"{self.path}: {len(problems) - len(told)} more rows have problems")
        if told:
            raise TableError("\n".join(told))


def _plain_numbers(cells: list[str], marks: str) -> Floats | None:
    """The quick way, for a column of nothing but digits and the file's decimal sign."""
    text = "\n".join(cells)
    if "_" in text or any(mark in text and mark not in marks for mark in ".,"):
        return None
    if "," in text:
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


class TableReader:
    """A table of any length, a piece at a time."""

    def __init__(
        self,
        stream: io.BufferedReader,
        path: Path,
        columns: Columns | Callable[[list[str]], Layout],
        optional: Collection[str] = (),
        encoding: str | None = None,
        placer: Placer | None = None,
    ) -> None:
        """`columns` may instead be a function that finds the layout in the first lines."""
        lines = read_lines(stream, str(path), encoding)
        head = list(islice(lines, HEAD_LINES))
        self.path = path
        self.layout = (
            columns(head) if callable(columns) else find_layout(head, str(path), columns, optional, placer)
        )
        self._rows = split_rows(chain(head, lines), self.layout.separator, str(path))

    def pieces(self, rows: float) -> Iterator[Table]:
        """Tables of up to `rows` rows. Where reading fails, the rows before that place still come."""
        layout, width = self.layout, len(self.layout.headers)
        table, given = Table(self.path, layout), False
        try:
            for line, cells in self._rows:
                if line < layout.first_line or (cells[0][:1] in "#`" and is_remark(cells)):
                    continue
                if len(cells) != width or "\n" in "".join(cells):
                    cells = self._fit((line, cells), table)
                table.lines.append(line)
                table.rows.append(cells)
                if len(table.rows) >= rows:
                    yield table
                    table, given = Table(self.path, layout), True
        except TableError:
            if table.rows:
                yield table
            raise
        if table.rows:
            yield table
        elif not given:
            raise TableError(f"{self.path}: there is a header but no rows below it; export it again")

    def _fit(self, row: Row, table: Table) -> list[str]:
        """The row with one cell a column. What does not fit is noted, and joins the last cell."""
        line, cells = row
        separator, width = self.layout.separator, len(self.layout.headers)
        if any("\n" in cell and cell.count(separator) >= max(width - 1, 1) for cell in cells):
            last = line + "".join(cells).rstrip().count("\n")
            table.misshapen[len(table)] = f"a quotation mark takes in the rows up to line {last}; remove it"
        elif len(cells) < self.layout.fewest_cells or "".join(cells[width:]).strip():
            remedy = "put texts with spaces in quotes" if separator == SPACES else f'check each "{separator}"'
            if len(cells) < width:
                remedy = "fill in what is missing, or remove the row"
            table.misshapen[len(table)] = f"the row has {len(cells)} cells, not {width}; {remedy}"
            if len(cells) > width:
                return [*cells[: width - 1], separator.join(cells[width - 1 :])]
        return (cells + [""] * width)[:width]


def read_table(
    path: str | PathLike[str], columns: Columns, optional: Collection[str] = (), encoding: str | None = None
) -> Table:
    """Read a whole table. `columns` gives each role's accepted header names, the usual one first."""
    path = Path(path)
    try:
        with path.open("rb") as stream:
            [table] = TableReader(stream, path, columns, optional, encoding).pieces(math.inf)
    except OSError as error:
        raise TableError(f"{path}: cannot be read: {error.strerror}") from None
    table.refuse(table.misshapen)
    return table
