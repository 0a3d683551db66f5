"""Rows of text as CSV, for programs, or as a workbook, for spreadsheets.

CSV cannot say that a cell is text, so a spreadsheet makes 7 of the name 007, a date of 1-2 and a formula of
=A1. Any mark against that would change the name for every other reader. A workbook can say it.
"""

import csv
import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import BinaryIO

from transform.files.tables.text import TableError

Rows = Iterable[Sequence[str]]


def csv_text(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


@contextmanager
def csv_writer(sink: BinaryIO) -> Iterator[Callable[[Rows], None]]:
    def write(rows: Rows) -> None:
        sink.write(csv_text(rows).encode())
        sink.flush()

    yield write


@contextmanager
def workbook_writer(sink: BinaryIO, decimals: Mapping[int, int]) -> Iterator[Callable[[Rows], None]]:
    """The first row is the header. `decimals` has the columns of numbers, by place; the rest are text."""
    import xlsxwriter  # Slow to import, and seldom needed.

    with (
        tempfile.TemporaryDirectory() as folder,
        xlsxwriter.Workbook(sink, {"constant_memory": True, "tmpdir": folder}) as workbook,
    ):
        sheet, numbers = workbook.add_worksheet("Points"), count()
        as_text = workbook.add_format({"num_format": "@"})
        formats = {
            place: workbook.add_format({"num_format": "0." + "0" * digits})
            for place, digits in decimals.items()
        }
        sheet.set_column(0, max(decimals), 15)
        sheet.freeze_panes(1, 0)

        def write(rows: Rows) -> None:
            for cells, row in zip(rows, numbers, strict=False):
                for place, cell in enumerate(cells):
                    if row and cell and place in formats:
                        refused = sheet.write_number(row, place, float(cell), formats[place])
                    else:
                        refused = cell and sheet.write_string(row, place, cell, as_text)
                    if refused:
                        raise TableError(
                            f"row {row + 1} does not fit in a workbook, which holds 1048576 rows and "
                            "32767 characters a cell; split the file, or write CSV"
                        )

        yield write
