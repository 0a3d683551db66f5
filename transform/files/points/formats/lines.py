"""What the formats with a record on each line share."""

import io
from abc import abstractmethod
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from transform.files.points.columns import ColumnsError
from transform.files.points.formats.reader import Pieces, PointReader, Reading
from transform.files.points.record import heed_record, is_record, record
from transform.files.tables.layout import Layout
from transform.files.tables.table import HEAD_LINES, Table
from transform.files.tables.text import LONGEST_LINE, TableError, exact_encoding, readable

Point = Sequence[float]
"""In the order of the target's columns. The height is NaN where there is none."""


class LineReader(PointReader):
    has_own_columns = True
    comment = ""
    """What starts a comment, if the format has them."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self._encoding = reading.encoding or exact_encoding(reading.stream.peek(4)[:4])
        self._columns = dict(reading.columns)
        self._passed_over: Counter[str] = Counter()
        self._pending: deque[tuple[str, int]] | None = None
        """While writing back: the lines not yet written, each with its number of points."""
        lines = self._read(reading.stream)
        head = list(islice(lines, HEAD_LINES))
        self._lines = chain(head, lines)
        texts = [_split(line)[1] for line in head]
        self._recorded = next(filter(is_record, texts), "") if self.comment else ""
        self.job = heed_record(self._recorded, self.job, self.name, self._warnings)
        headers, places = self.read_head(texts)
        if self._columns:
            raise ColumnsError(
                f"columns: this format says what {', '.join(self._columns)} is; leave that out"
            )
        places = {role: headers.index(role) for role in self.source.columns} | places
        self.layout = Layout(" ", headers, places, 1, [], len(headers), ".", [])

    @abstractmethod
    def read_head(self, head: list[str]) -> tuple[list[str], dict[str, int]]:
        """Check what the file says of itself. Returns the headers, and the place of the times if any."""

    @abstractmethod
    def points(self, line: str) -> list[list[str]]:
        """The cells of each point on the line. A `ValueError` makes it a bad row."""

    @abstractmethod
    def rewritten(self, line: str, points: list[Point]) -> str:
        """The line with these points in the place of its own; there may be none."""

    def pieces(self, rows: int) -> Iterator[Table]:
        table, count = Table(Path(self.name), self.layout), 0
        for number, line in enumerate(self._lines, 1):
            try:
                found = self.points(_split(line)[1])
            except ValueError as error:
                table.misshapen[len(table)] = readable(str(error))
                found = [[""] * len(self.layout.headers)]
            table.lines += [number] * len(found)
            table.rows += found if line.isascii() else [list(map(readable, cells)) for cells in found]
            count += len(found)
            if self._pending is not None:
                self._pending.append((line, len(found)))
            if len(table) >= rows:
                yield table
                table = Table(table.path, self.layout)
        if not count:
            reasons = "".join(f" {note}" for note in self.notes())
            raise TableError(f"{self.name}: it holds no point with coordinates; export it again.{reasons}")
        if table.rows:
            yield table

    def notes(self) -> list[str]:
        return super().notes() + [f"{what}: {count}." for what, count in self._passed_over.items()]

    def write_back(self, pieces: Pieces, sink: BinaryIO) -> None:
        self._pending = deque()
        dated = bool({"date", "epoch"} & self.layout.places.keys())
        remark = f"{self.comment} {record(self.job, dated)}" if self.comment else ""
        for results in chain((results for _, results in pieces), [None]):
            points = iter([] if results is None else results.coordinates.T.tolist())
            written = []
            while self._pending:
                line, count = self._pending.popleft()
                start, text, end = _split(line)
                if self.comment and text.startswith(self.comment) and is_record(text):
                    continue
                try:
                    text = self.rewritten(text, list(islice(points, count)))
                except ValueError as error:
                    raise TableError(f"{self.name}: {error}; write CSV instead") from None
                if remark and count:
                    text, remark = remark + (end or "\n") + text, ""
                elif remark and self.takes_remark(text):
                    text, remark = text + (end or "\n") + remark, ""
                written.append(start + text + end)
            sink.write("".join(written).encode(self._encoding, "surrogateescape"))

    def takes_remark(self, line: str) -> bool:
        """Whether our record may follow this line. Otherwise it stands before the first point."""
        return False

    def place_of_times(self, header: str, place: int) -> dict[str, int]:
        """The time of a measurement is its epoch only if the user says so, or if there is no other."""
        chosen = self._columns.pop("epoch", None)
        if chosen is not None:
            if chosen.casefold() not in ("", header.casefold()):
                raise ColumnsError(f"columns: give epoch={header} to use this file's times, or epoch= not to")
            return {"epoch": place} if chosen else {}
        if self.job.from_epoch is None and self.source.default_epoch is None:
            return {"date": place}
        return {} if self._recorded else {"time": place}

    def _read(self, stream: io.BufferedReader) -> Iterator[str]:
        try:
            text = io.TextIOWrapper(stream, self._encoding, "surrogateescape", newline="")
        except LookupError:
            raise TableError(f'unknown encoding "{self._encoding}"; try utf-8, cp1252 or cp850') from None
        try:
            while line := text.readline(LONGEST_LINE):
                yield line
        except UnicodeError:
            raise TableError(f"{self.name}: the text is not {self._encoding}; save it as UTF-8") from None
        finally:
            if not stream.closed:
                text.detach()


def _split(line: str) -> tuple[str, str, str]:
    """A byte-order mark, the text, and its end."""
    start = "\ufeff" * line.startswith("\ufeff")
    text = line[len(start) :].rstrip("\r\n\x1a")
    return start, text, line[len(start) + len(text) :]
