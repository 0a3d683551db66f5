"""From lines to rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator

from transform.files.tables.cells import is_figure
from transform.files.tables.text import TableError

SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", SPACES)
Row = tuple[int, list[str]]
"""The number of the line that a row starts on, and its cells."""

_REMARK = re.compile(r"#+( |$)|```")
_NEEDS_CARE = re.compile(r"""["°\[(]| m\b""")
# Spaces do not end a quoted text, an angle, a name with its unit, or a height with its frame and epoch.
_SPACED_CELL = re.compile(
    r'"([^"]*)"(?!\S)'
    r"""|(\S+°(?: ?[\d.,]+['\u2032\u2019](?: ?[\d.,]+(?:["\u2033\u201d]|''))?)?(?: ?[NSEW])?(?!\S)"""
    r"|\S*\d +m(?: +[A-Za-z]\S* +\d{4}\.\d+| +(?i:CHVRF\d+|LN02|LHN95|NF02|RAN95)(?: +\d{4})?)?(?!\S)"
    r"|\S+(?: [\[(][^\])]*[\])])*)"
)


def split_rows(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    """The rows that hold anything."""
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            if cells := _split_at_spaces(line):
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise TableError(
            f"{name}: line {number}: a quotation mark is not closed; close or remove it"
        ) from None


def _split_at_spaces(line: str) -> list[str]:
    if line.isascii() and not _NEEDS_CARE.search(line):
        return line.split()
    # A no-break space stands between thousands, not between cells.
    line = re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3})", "'", line)
    return [in_quotes or bare for in_quotes, bare in _SPACED_CELL.findall(line)]


def is_remark(cells: list[str]) -> bool:
    """A comment or a code fence. "#12" is a point's name, and "#N/A" or "####" a mistake to report."""
    return bool(_REMARK.match(cells[0])) and not (
        cells[0].strip("#") == "" and is_figure("".join(cells[1:2]))
    )
