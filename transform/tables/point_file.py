"""Points and their epochs from a table."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from transform.coordinates import Floats
from transform.epochs import format_epoch, parse_epoch
from transform.errors import TransformError
from transform.notation import parse_height
from transform.tables.batch import Job, Results
from transform.tables.cells import parse_angle, parse_number, plain, quoted
from transform.tables.point_columns import WITH_UNIT, PointColumns, is_epoch, other_heights
from transform.tables.table import Problems, Table, TableReader

_PIECE_ROWS = 8192
_SAME_EPOCH_YEARS = 0.001
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_cached_epoch = lru_cache(maxsize=4096)(parse_epoch)


class PointFile:
    """A file of points in the job's source system, read and transformed a piece at a time."""

    def __init__(
        self,
        stream: io.BufferedReader,
        name: str,
        job: Job,
        columns: Mapping[str, str] | None = None,
        encoding: str | None = None,
    ) -> None:
        self.job = job
        self._source = job.transformer.source
        wanted = PointColumns(self._source, columns or {})
        self._reader = TableReader(stream, Path(name), wanted.names, wanted.optional, encoding, wanted.place)
        self.layout = self._reader.layout
        wanted.check(self.layout, name)
        self._epoch_role = next((role for role in ("epoch", "date") if role in self.layout.places), None)
        height = self.layout.places[self._source.columns[2]]
        self.dated = bool(self._epoch_role) or any(
            _notation(cells[height]) for cells in self.layout.sample if height < len(cells)
        )
        """Whether rows bring their own epochs."""
        if not self.dated:
            job.transformer.epochs(job.from_epoch, job.to_epoch)

    def notes(self) -> list[str]:
        """What the user should know about how the file is read."""
        notes = []
        if titles := self.layout.title_lines:
            lines = f"line {titles[0]}" if len(titles) == 1 else f"lines {titles[0]} to {titles[-1]}"
            notes.append(f"Passed over as a title: {lines}.")
        if self._epoch_role:
            column = Table(self._reader.path, self.layout).column(self._epoch_role)
            notes.append(f"Each row's epoch is taken from {column}, where that is filled in.")
        elif self.job.from_epoch is None:
            for place, header in enumerate(self.layout.headers):
                cells = [row[place] for row in self.layout.sample if place < len(row)]
                if (
                    header
                    and place not in self.layout.places.values()
                    and cells
                    and all(map(is_epoch, cells))
                ):
                    notes.append(f'Column {quoted(header)} is not used; if it holds epochs, name it "epoch".')
        return notes

    def __iter__(self) -> Iterator[tuple[Table, Floats, Results]]:
        """Each piece with its coordinates as read, and as transformed."""
        for table in self._reader.pieces(_PIECE_ROWS):
            coordinates, problems = np.empty((3, len(table))), dict(table.misshapen)
            for axis, role in enumerate(self._source.columns):
                parser = (
                    partial(parse_angle, hemispheres=_HEMISPHERES[role]) if role in _HEMISPHERES else None
                )
                coordinates[axis], found = table.parse(role, parser or partial(_metres, height=axis == 2))
                problems = found | problems
            epochs = self._epochs(table, problems)
            self._read_notation(table, epochs, problems)
            yield table, coordinates, self.job.run(coordinates, epochs, problems)

    def _epochs(self, table: Table, problems: Problems) -> Floats:
        epochs = np.full(len(table), math.nan)
        if role := self._epoch_role:
            for row, cell in enumerate(table.texts(role)):
                try:
                    epochs[row] = _cached_epoch(cell) if cell else math.nan
                except TransformError as error:
                    problems.setdefault(row, f"{table.column(role)}: {_tidy(error, cell)}")
        return epochs

    def _read_notation(self, table: Table, epochs: Floats, problems: Problems) -> None:
        """A height that names its system must be the source's, and brings its epoch."""
        for role in filter(table.has, (self._source.columns[2], "notation")):
            cells = table.texts(role)
            for row, cell in enumerate(cells) if "m" in "".join(cells) else ():
                if row not in problems and (text := _notation(cell)):
                    try:
                        epochs[row] = self._marked_epoch(text, epochs[row])
                    except TransformError as error:
                        problems[row] = f"{table.column(role)}: {_tidy(error, cell)}"

    def _marked_epoch(self, text: str, row_epoch: float) -> float:
        height = parse_height(text)
        if cause := other_heights(height.system, self._source):
            raise TransformError(cause)
        if height.epoch is None:
            return row_epoch
        # A date may be that of the measurement, from which the height has been carried since.
        stated = (
            row_epoch if self._epoch_role == "epoch" and not math.isnan(row_epoch) else self.job.from_epoch
        )
        if stated is not None and abs(stated - height.epoch) > _SAME_EPOCH_YEARS:
            raise TransformError(
                f"the height is marked as of {format_epoch(height.epoch)}, but {format_epoch(stated)} is "
                "given as its epoch; remove one of the two"
            )
        if not self.dated:
            raise TransformError("only heights far down the file name their epoch; add a column for epochs")
        return height.epoch


def _metres(cell: str, marks: str, height: bool) -> float:
    parts = WITH_UNIT.fullmatch(plain(cell)) if "m" in cell else None
    return parse_number(parts[1] if parts and (height or not parts[2]) else cell, marks)


def _notation(cell: str) -> str | None:
    """The cell as `parse_height` takes it, with 0 for its number, if it is in the official notation."""
    parts = WITH_UNIT.fullmatch(plain(cell))
    return f"0 m {parts[2]}" if parts and parts[2] else None


def _tidy(error: TransformError, cell: str) -> str:
    """The message, with the cell as it was written and fit to print."""
    return re.sub(r'^".*" is not', lambda _: f"{quoted(cell)} is not", str(error), count=1, flags=re.DOTALL)
