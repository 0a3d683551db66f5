"""Workbooks: xlsx, ods and xls. A sheet is read like the text that it would be saved as."""

import csv
import io
import math
import re
from datetime import datetime
from typing import BinaryIO
from urllib.parse import quote

from transform.files import archives
from transform.files.points.formats import sheet_cells
from transform.files.points.formats.csv_table import CsvReader
from transform.files.points.formats.reader import Pieces, Reading
from transform.files.points.record import heed_record, is_record, record
from transform.files.points.stated_system import names_a_system
from transform.files.tables.cells import is_figure, quoted, split_unit
from transform.files.tables.rows import is_remark
from transform.files.tables.text import TableError, TooLargeError, in_memory

_UNPACKED_BYTES = 200_000_000
_PROPERTIES = ("docProps/core.xml", "meta.xml")
_BYTES_A_CELL = 25
"""Cells count from A1 to the last row and column of each sheet, since the empty ones take memory too."""


class WorkbookReader(CsvReader):
    def __init__(self, reading: Reading, sheet: str | None, most_bytes: int) -> None:
        self.name, self._members = reading.name, sheet_cells.Members()
        self._fixed: dict[str, set[tuple[int, int]]] = {}
        """For each sheet that can be written back, the cells that cannot take another value."""
        content, most_bytes = reading.stream.read(), min(most_bytes, _UNPACKED_BYTES)
        if content.startswith(b"PK"):
            self._members = archives.unpack(io.BytesIO(content), self.name, most_bytes)
            self._measure(most_bytes)
            content = archives.pack(
                self._members, compressed=False
            )  # So that only what was measured is read.
        texts = _sheet_texts(content, self.name, most_bytes)
        self._sheet = sheet or self._choose(texts, reading)
        if self._sheet not in texts:
            raise TableError(
                f"{self.name}: no sheet {quoted(self._sheet)} has content; there are {_listed(texts)}"
            )
        self._text = texts.pop(self._sheet)
        recorded, warnings = self._earlier_record(), list[str]()
        job = heed_record(recorded, reading.job, self.name, warnings)
        reading = reading._replace(stream=in_memory(self._text), encoding="utf-8", job=job)
        super().__init__(reading, is_record(recorded))
        self._warnings += warnings + self._comment_warnings()
        if texts:
            self._notes.append(f"Only the sheet {quoted(self._sheet)} is transformed, not {_listed(texts)}.")

    def obstacle(self) -> str | None:
        layout = self.layout
        if self._sheet not in self._fixed:
            return "Excel 97 is only read"
        if self.source.kind != self.target.kind or self._wkt is not None or layout.separator != "\t":
            return "the results need other columns"
        notation = any(split_unit(cell)[1] for cells in layout.sample for cell in cells)
        if {"epoch", "date", "notation"} & layout.places.keys() or "model" in layout.headers or notation:
            return "its epochs would no longer hold"
        places = set(layout.places.values())
        if any(row + 1 >= layout.first_line and column in places for row, column in self._fixed[self._sheet]):
            return "some of its coordinates are formulas or repeated cells"
        return None

    def write_back(self, pieces: Pieces, sink: BinaryIO) -> None:
        values: dict[tuple[int, int], float | str] = {}
        axes = [(axis, role) for axis, role in enumerate(self.source.columns) if role in self.layout.places]
        for table, results in pieces:
            for axis, role in axes:
                decimals = 10 if role in ("lat", "lon") else 4
                for line, value in zip(table.lines, results.coordinates[axis].tolist(), strict=True):
                    if not math.isnan(value) and not (axis == 2 and self.job.keeps_heights):
                        values[line - 1, self.layout.places[role]] = round(value, decimals)
        for axis, role in axes:
            place = self.layout.places[role]
            if names_a_system(self.layout.headers[place]) and not (axis == 2 and self.job.keeps_heights):
                values |= {(row, place): role for row in self._rows_naming_a_system(place)}
        members = self._members
        if "content.xml" in members:
            members["content.xml"] = sheet_cells.ods_with(
                members["content.xml"], self._sheet, values, self.name
            )
        else:
            member = sheet_cells.xlsx_sheets(members, self.name)[self._sheet]
            members[member] = sheet_cells.xlsx_with(members[member], values, self.name)
            members |= sheet_cells.tables_with(members, member, values, self.name)
            book = re.sub(rb' fullCalcOnLoad="\w*"', b"", members["xl/workbook.xml"])
            members["xl/workbook.xml"] = re.sub(rb"(<(\w+:)?calcPr)\b", rb'\1 fullCalcOnLoad="1"', book)
        if any(self._fixed.values()):
            self._notes.append("Formulas show their old results until the spreadsheet calculates them again.")
        for member in members.keys() & _PROPERTIES:
            members[member] = _with_description(members[member], record(self.job), self._sheet)
        sink.write(archives.pack(members))

    def _comment_warnings(self) -> list[str]:
        """In a sheet, a comment with a position looks like any other row."""
        rows = (line.split("\t") for line in self._text.decode().split("\n"))
        place = self.layout.places[self.source.columns[0]]
        numbers = [
            number
            for number, cells in enumerate(rows, 1)
            if is_remark(cells) and is_figure("".join(cells[place : place + 1]))
        ]
        text = 'Rows that start with "# " are comments, and their coordinates are not transformed'
        return [f"{text}: {len(numbers)}, first row {numbers[0]}."] if numbers else []

    def _earlier_record(self) -> str:
        properties = b"".join(self._members.get(member, b"") for member in _PROPERTIES)
        found = _record_of(self._sheet).search(properties)
        return found[0].decode(errors="replace") if found else ""

    def _rows_naming_a_system(self, place: int) -> list[int]:
        """The header, or the row of units below it."""
        rows = list(
            csv.reader(self._text.decode().split("\n", self.layout.first_line - 1)[:-1], delimiter="\t")
        )
        return [
            row
            for row, cells in enumerate(rows)
            if row + 1 not in self.layout.title_lines and names_a_system("".join(cells[place : place + 1]))
        ]

    def _measure(self, most_bytes: int) -> None:
        """A cell that repeats, or shares its text with others, takes little room in the file."""
        cells = text_bytes = 0
        if "content.xml" in self._members:
            for sheet, found in sheet_cells.ods_cells(self._members["content.xml"], self.name).items():
                cells += _area([(row + down, column + across) for row, column, down, across, _ in found])
                text_bytes += sum(
                    down * across * (cell.end - cell.start) for _, _, down, across, cell in found
                )
                _check_size(cells, text_bytes, self.name, most_bytes)
                self._fixed[sheet] = {
                    (row + down - 1, column + step)
                    for row, column, down, across, cell in found
                    if down * across > 1 or "table:formula" in cell.attributes
                    for step in range(across)
                }
        else:
            lengths = sheet_cells.shared_lengths(self._members, self.name)
            for sheet, member in sheet_cells.xlsx_sheets(self._members, self.name).items():
                if member not in self._members:
                    raise TableError(f"{self.name}: its sheet {quoted(sheet)} is missing; save it again")
                places = sheet_cells.xlsx_cells(self._members[member], self.name)
                cells += _area([(row + 1, column + 1) for row, column in places])
                text_bytes += sum(lengths.get(cell.shared, 0) for cell in places.values())
                _check_size(cells, text_bytes, self.name, most_bytes)
                self._fixed[sheet] = {place for place, cell in places.items() if cell.has_formula}

    def _choose(self, texts: dict[str, bytes], reading: Reading) -> str:
        if not texts:
            raise TableError(f"{self.name}: there is nothing in it; export it again")
        fitting, errors = [], []
        for sheet, text in texts.items():
            try:
                CsvReader(reading._replace(stream=in_memory(text), encoding="utf-8"))
                fitting.append(sheet)
            except TableError as error:
                errors.append((len(text), str(error).replace(": ", f": sheet {quoted(sheet)}: ", 1)))
        if not fitting:
            raise TableError(max(errors)[1])
        if len(fitting) > 1:
            raise TableError(
                f"{self.name}: the sheets {_listed(fitting)} hold points. Which is meant? "
                f"Answer like --sheet {quoted(fitting[0])}"
            )
        return fitting[0]


def _check_size(cells: int, text_bytes: int, name: str, most_bytes: int) -> None:
    if cells > (most_cells := most_bytes // _BYTES_A_CELL) or text_bytes > most_bytes:
        raise TooLargeError(
            f"{name}: its sheets span {cells} cells with {text_bytes / 1e6:.0f} MB, and the limit is "
            f"{most_cells} with {most_bytes / 1e6:.0f} MB; split it"
        )


def _sheet_texts(content: bytes, name: str, most_bytes: int) -> dict[str, bytes]:
    """Each sheet that holds anything, with tabs between its cells and a line for each row."""
    from python_calamine import CalamineWorkbook

    texts = {}
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in workbook.sheet_names:
            cells = workbook.get_sheet_by_name(sheet)
            _check_size(math.prod(last + 1 for last in cells.end or ()), 0, name, most_bytes)
            rows = cells.to_python(skip_empty_area=False)
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, row) for row in rows)
            if text.getvalue().strip('\t\n"'):
                texts[sheet] = text.getvalue().encode()
    except (TooLargeError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic of the Rust library is no `Exception`.
        raise TableError(
            f"{name}: this is no workbook, or it is damaged or has a password; save it again"
        ) from None
    return texts


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else f"{value:.15g}"
    return value.isoformat() if isinstance(value, datetime) else re.sub(r"[\t\r\n]+", " ", str(value))


def _area(corners: list[tuple[int, int]]) -> int:
    return max((row for row, _ in corners), default=0) * max((column for _, column in corners), default=0)


def _listed(sheets: dict[str, bytes] | list[str]) -> str:
    return ", ".join(map(quoted, sheets))


def _sheet_mark(sheet: str) -> str:
    """In characters that no program escapes when it saves the properties again."""
    return f"; sheet {quote(sheet, safe=' ')}."


def _record_of(sheet: str) -> re.Pattern[bytes]:
    """Each sheet has its own, since they are transformed one at a time."""
    mark = re.escape(_sheet_mark(sheet).encode())
    return re.compile(rb"\s?epochcaster: (?:(?!epochcaster: )[^<])*%b(?=[\r\n<&]|_x000)" % mark)


def _with_description(properties: bytes, text: str, sheet: str) -> bytes:
    """The workbook's properties, with the sheet's record behind their comment."""
    properties = re.sub(rb"<dc:description ?/>", b"", _record_of(sheet).sub(b"", properties))
    text += _sheet_mark(sheet)
    if b"</dc:description>" in properties:
        return properties.replace(b"</dc:description>", b"\n%b</dc:description>" % text.encode())
    new = b'<dc:description xmlns:dc="http://purl.org/dc/elements/1.1/">%b</dc:description>' % text.encode()
    return re.sub(rb"(?=</(cp:coreProperties|office:meta)>)", new, properties)
