"""The cells of xlsx and ods sheets as XML: how far they reach, and how to put other values in some."""

import posixpath
import re
from collections.abc import Mapping
from typing import NamedTuple
from xml.sax.saxutils import escape

from transform.files.markup import Element, spliced, walk
from transform.files.tables.text import TableError

Values = Mapping[tuple[int, int], float | str]
"""By row and column, from 0."""
Members = dict[str, bytes]

_REFERENCE = re.compile(r"([A-Za-z]{1,3})([0-9]{1,9})")
_ODS_CELLS = ("table-cell", "covered-table-cell")


class Cell(NamedTuple):
    start: int
    end: int
    style: str
    has_formula: bool
    shared: int
    """The number of its text, or -1."""


def xlsx_sheets(members: Members, name: str) -> dict[str, str]:
    """Each sheet's member of the archive."""
    targets, sheets = {}, {}

    def visit(element: Element, _: list[Element]) -> None:
        values = {key.rpartition(":")[2]: value for key, value in element.attributes.items()}
        if element.name == "Relationship":
            targets[values.get("Id")] = posixpath.normpath(posixpath.join("/xl", values.get("Target", "")))[
                1:
            ]
        elif element.name == "sheet":
            sheets[values.get("name", "")] = targets.get(values.get("id"), "")

    for member in ("xl/_rels/workbook.xml.rels", "xl/workbook.xml"):
        walk(members.get(member, b""), name, visit)
    return sheets


def shared_lengths(members: Members, name: str) -> dict[int, int]:
    """Of the texts that cells refer to by number."""
    lengths: dict[int, int] = {}

    def visit(element: Element, _: list[Element]) -> None:
        if element.name == "si":
            lengths[len(lengths)] = element.end - element.start

    for member in members:
        if member.lower() == "xl/sharedstrings.xml":
            walk(members[member], name, visit)
    return lengths


def xlsx_cells(content: bytes, name: str) -> dict[tuple[int, int], Cell]:
    """Those with content."""
    cells, row, column, children = {}, 0, 0, dict[str, str]()

    def visit(element: Element, above: list[Element]) -> None:
        nonlocal row, column
        if element.name in ("v", "f", "is"):
            children[element.name] = element.text
        elif element.name == "row":
            row, column = _count(element.attributes.get("r"), row + 1), 0
        elif element.name == "c" and above:
            at = _count(above[-1].attributes.get("r"), row + 1) - 1
            if reference := _REFERENCE.fullmatch(element.attributes.get("r", "")):
                at, column = int(reference[2]) - 1, _column(reference[1])
            elif "r" in element.attributes:
                raise TableError(f"{name}: a cell has no valid address; save the workbook again")
            if children:
                shared = _count(children.get("v"), 0) if element.attributes.get("t") == "s" else -1
                style = element.attributes.get("s", "")
                cells[at, column] = Cell(element.start, element.end, style, "f" in children, shared)
            column += 1
            children.clear()

    walk(content, name, visit)
    return cells


def ods_cells(content: bytes, name: str) -> dict[str, list[tuple[int, int, int, int, Element]]]:
    """For each sheet, its cells with a value: row, column, how often each repeats, and the element."""
    sheets: dict[str, list[tuple[int, int, int, int, Element]]] = {}
    cells, row, column = [], 0, 0

    def visit(element: Element, above: list[Element]) -> None:
        nonlocal cells, row, column
        if element.name in _ODS_CELLS and above:
            across = _count(element.attributes.get("table:number-columns-repeated"), 1)
            down = _count(above[-1].attributes.get("table:number-rows-repeated"), 1)
            if any(key.endswith(("value", "value-type", ":formula")) for key in element.attributes):
                cells.append((row, column, down, across, element))
            column += across
        elif element.name == "table-row":
            row, column = row + _count(element.attributes.get("table:number-rows-repeated"), 1), 0
        elif element.name == "table":
            sheets.setdefault(element.attributes.get("table:name", ""), []).extend(cells)
            cells, row = [], 0

    walk(content, name, visit)
    return sheets


def xlsx_with(content: bytes, values: Values, name: str) -> bytes:
    edits, cells = [], xlsx_cells(content, name)
    for (row, column), value in values.items():
        start, end, style, *_ = cells[row, column]
        tag = re.split(rb"[\s>]", content[start + 1 : start + 50])[0].decode()
        prefix = tag.removesuffix("c")
        kept = f' r="{_letters(column)}{row + 1}"' + (f' s="{style}"' if style.isdigit() else "")
        inner = f"><{prefix}v>{value!r}</{prefix}v>"
        if isinstance(value, str):
            inner = f' t="inlineStr"><{prefix}is><{prefix}t>{escape(value)}</{prefix}t></{prefix}is>'
        edits.append((start, end, f"<{tag}{kept}{inner}".encode()))
    return spliced(content, edits)


def tables_with(members: Members, sheet: str, values: Values, name: str) -> Members:
    """The sheet's formatted tables with their new headers. Excel calls a file damaged if the two differ."""
    folder, base = posixpath.split(sheet)
    tables: Members = {}

    def visit(element: Element, _: list[Element]) -> None:
        member = posixpath.normpath(posixpath.join("/", folder, element.attributes.get("Target", "")))[1:]
        if element.attributes.get("Type", "").endswith("/table") and member in members:
            tables[member] = _table_with(members[member], values)

    if links := members.get(f"{folder}/_rels/{base}.rels"):
        walk(links, name, visit)
    return tables


def _table_with(table: bytes, values: Values) -> bytes:
    if not (corner := re.search(rb' ref="([A-Z]{1,3})([0-9]{1,9})', table)):
        return table
    row, first = int(corner[2]) - 1, _column(corner[1].decode())
    edits = [
        (*found.span(1), header.encode())
        for column, found in enumerate(re.finditer(rb'[<:]tableColumn\b[^<>]*? name="([^"]*)"', table), first)
        if isinstance(header := values.get((row, column)), str)
    ]
    return spliced(table, edits)


def ods_with(content: bytes, sheet: str, values: Values, name: str) -> bytes:
    edits = []
    for row, column, _, _, cell in ods_cells(content, name)[sheet]:
        if (value := values.get((row, column))) is not None:
            old = content[cell.start : cell.end]
            kept = b"".join(
                re.findall(rb' table:(?:style-name|number-\w+-spanned)="[^"]*"', old.split(b">")[0])
            )
            comment = b"".join(re.findall(rb"<office:annotation\b.*</office:annotation>", old, re.DOTALL))
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value!r}"'
            inner = comment + f"<text:p>{escape(str(value))}</text:p>".encode()
            end = b"</table:table-cell>" * (old.endswith(b"/>") and old.count(b"<") == 1)
            new = b"<table:table-cell%b office:value-type=%b>%b%b" % (kept, kind.encode(), inner, end)
            edits.append((cell.start, cell.end, new))
    return spliced(content, edits)


def _count(text: str | None, default: int) -> int:
    return int(text) if text and re.fullmatch(r"\+?[0-9]{1,30}", text) else default


def _column(letters: str) -> int:
    return sum(26**place * (ord(letter) - 64) for place, letter in enumerate(letters.upper()[::-1])) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
