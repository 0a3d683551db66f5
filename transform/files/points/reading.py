"""Points and their epochs from a table."""

import io
import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from transform.epochs import format_epoch
from transform.errors import TransformError
from transform.files.points.batch import Job, Results
from transform.files.points.dates import cell_epoch, date_warnings
from transform.files.points.formats.csv_table import CsvReader
from transform.files.points.formats.reader import PointReader, Reading
from transform.files.points.headerless import looks_like_epoch
from transform.files.points.movement import Movement
from transform.files.points.stated_system import is_ellipsoidal, other_heights, stated_heights
from transform.files.tables.cells import parse_angle, parse_number, quoted, split_unit
from transform.files.tables.table import Problems, Table
from transform.geodesy.coordinates import Floats
from transform.notation import parse_height

_PIECE_ROWS = 8192
_SAME_EPOCH_YEARS = 0.001
_HEMISPHERES = {"lat": "NS", "lon": "EW"}


class PointFile:
    """A file of points in the job's source system, read and transformed a piece at a time."""

    def __init__(
        self,
        stream: io.BufferedReader,
        name: str,
        job: Job,
        columns: Mapping[str, str] | None = None,
        encoding: str | None = None,
        reader: Callable[[Reading], PointReader] = CsvReader,
    ) -> None:
        self.reader = reader(Reading(stream, name, job, columns or {}, encoding))
        self.job = job = self.reader.job
        self.layout = self.reader.layout
        self.movement = Movement(job)
        self._source = job.transformer.source
        self._needs_height = not (job.keeps_heights or (job.is_flat and self.reader.heights_optional))
        self._placeholders = 0
        self._date_warnings: list[str] | None = None
        self._epoch_role = next((role for role in ("epoch", "date") if role in self.layout.places), None)
        height = self.layout.places.get(self._source.columns[2])
        self.has_heights = height is not None
        self.dated = bool(self._epoch_role) or (
            height is not None and any(map(_notation, self.layout.sample_of(height)))
        )
        """Whether rows bring their own epochs."""
        if not self.dated:
            job.transformer.epochs(job.from_epoch, job.to_epoch)

    def notes(self) -> list[str]:
        """What the user should know about how the file is read."""
        notes = self.reader.notes()
        if titles := self.layout.title_lines:
            lines = f"line {titles[0]}" if len(titles) == 1 else f"lines {titles[0]} to {titles[-1]}"
            notes.append(f"Passed over as a title: {lines}.")
        if self._epoch_role:
            column = Table(Path(), self.layout).column(self._epoch_role)
            notes.append(f"Each row's epoch is taken from {column}, where that is filled in.")
        elif self.job.from_epoch is None:
            for place, header in enumerate(self.layout.headers):
                cells = self.layout.sample_of(place)
                unused = (
                    header and not self.reader.has_own_columns and place not in self.layout.places.values()
                )
                if unused and cells and all(map(looks_like_epoch, cells)):
                    notes.append(f'Column {quoted(header)} is not used; if it holds epochs, name it "epoch".')
        return notes + self._height_notes()

    def warnings(self) -> list[str]:
        """What may make the results wrong. Complete once the file is read."""
        placeholders = [
            "Heights of exactly 0 or -999 often mean none, but are transformed like any other: "
            f"{self._placeholders}."
        ]
        return [
            *self.reader.warnings(),
            *(self._date_warnings or ()),
            *placeholders * bool(self._placeholders),
        ]

    def __iter__(self) -> Iterator[tuple[Table, Floats, Results]]:
        """Each piece with its coordinates as read, and as transformed."""
        for table in self.reader.pieces(_PIECE_ROWS):
            coordinates, problems = np.full((3, len(table)), np.nan), dict(table.misshapen)
            for axis, role in enumerate(self._source.columns):
                if table.has(role):
                    coordinates[axis], found = table.parse(role, self._parser(role))
                    problems = found | problems
            epochs = self._epochs(table, self._epoch_role, problems)
            dates = epochs.copy() if self._epoch_role == "date" else self._unused_times(table)
            self._read_notation(table, epochs, problems)
            heightless, suspect = np.isnan(coordinates[2]), np.isin(coordinates[2], (0, -999))
            coordinates[2, heightless] = 0.0
            results = self.job.run(coordinates, epochs, problems)
            if stated_heights(self._source.height_name):  # No Swiss ground is that low.
                self._placeholders += int(np.isfinite(results.coordinates[2, suspect]).sum())
            if self._date_warnings is None and not np.isnan(dates + results.epochs).all():
                self._date_warnings = date_warnings(self.job, table, coordinates, epochs, dates, results)
            results.coordinates[2, heightless] = np.nan
            self.movement.add(coordinates, results.coordinates)
            yield table, coordinates, results

    def _height_notes(self) -> list[str]:
        header = self.layout.headers[self.layout.places["h"]] if "h" in self.layout.places else ""
        return self.job.height_notes(doubts_source=header not in ("h", "") and not is_ellipsoidal(header))

    def _parser(self, role: str) -> Callable[[str, str], float]:
        if role in _HEMISPHERES:
            return partial(parse_angle, hemispheres=_HEMISPHERES[role])
        if role != self._source.columns[2]:
            return _metres
        return _height_m if self._needs_height else _height_or_nan_m

    def _unused_times(self, table: Table) -> Floats:
        return self._epochs(table, "time" if table.has("time") and self._date_warnings is None else None, {})

    def _epochs(self, table: Table, role: str | None, problems: Problems) -> Floats:
        epochs = np.full(len(table), math.nan)
        if role:
            for row, cell in enumerate(table.texts(role)):
                try:
                    epochs[row] = cell_epoch(cell) if cell else math.nan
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


def _metres(cell: str, marks: str) -> float:
    number, notation = split_unit(cell)
    return parse_number(cell if notation else number, marks)


def _height_m(cell: str, marks: str) -> float:
    return parse_number(split_unit(cell)[0], marks)


def _height_or_nan_m(cell: str, marks: str) -> float:
    return _height_m(cell, marks) if cell else math.nan


def _notation(cell: str) -> str | None:
    """The cell as `parse_height` takes it, with 0 for its number, if it is in the official notation."""
    notation = split_unit(cell)[1]
    return f"0 m {notation}" if notation else None


def _tidy(error: TransformError, cell: str) -> str:
    """The message, with the cell as it was written and fit to print."""
    return re.sub(r'^".*" is not', lambda _: f"{quoted(cell)} is not", str(error), count=1, flags=re.DOTALL)
