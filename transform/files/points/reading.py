"""Points and their epochs from a table."""

import io
import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from transform.epochs import format_epoch, parse_epoch
from transform.errors import TransformError
from transform.files.points.batch import Job, Results
from transform.files.points.columns import PointColumns
from transform.files.points.headerless import looks_like_epoch
from transform.files.points.stated_system import check_stated_system, other_heights
from transform.files.tables.cells import parse_angle, parse_number, quoted, split_unit
from transform.files.tables.table import Problems, Table, TableReader
from transform.geodesy.coordinates import Floats
from transform.notation import parse_height

_PIECE_ROWS = 8192
_SAME_EPOCH_YEARS = 0.001
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
# Between these the height passes through, and has no part in the position.
_FLAT = {"LV03", "LV95"}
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
        self._needs_height = not {self._source.name, job.transformer.target.name} <= _FLAT
        wanted.check(self.layout, name, self._needs_height)
        check_stated_system(self.layout, self._source, name)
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
        notes = []
        if titles := self.layout.title_lines:
            lines = f"line {titles[0]}" if len(titles) == 1 else f"lines {titles[0]} to {titles[-1]}"
            notes.append(f"Passed over as a title: {lines}.")
        if self._epoch_role:
            column = Table(self._reader.path, self.layout).column(self._epoch_role)
            notes.append(f"Each row's epoch is taken from {column}, where that is filled in.")
        elif self.job.from_epoch is None:
            for place, header in enumerate(self.layout.headers):
                cells = self.layout.sample_of(place)
                unused = header and place not in self.layout.places.values()
                if unused and cells and all(map(looks_like_epoch, cells)):
                    notes.append(f'Column {quoted(header)} is not used; if it holds epochs, name it "epoch".')
        return notes + self._height_notes()

    def __iter__(self) -> Iterator[tuple[Table, Floats, Results]]:
        """Each piece with its coordinates as read, and as transformed."""
        for table in self._reader.pieces(_PIECE_ROWS):
            coordinates, problems = np.full((3, len(table)), np.nan), dict(table.misshapen)
            for axis, role in enumerate(self._source.columns):
                if table.has(role):
                    coordinates[axis], found = table.parse(role, self._parser(role))
                    problems = found | problems
            epochs = self._epochs(table, problems)
            self._read_notation(table, epochs, problems)
            heightless = np.isnan(coordinates[2])
            coordinates[2, heightless] = 0.0
            results = self.job.run(coordinates, epochs, problems)
            results.coordinates[2, heightless] = np.nan
            yield table, coordinates, results

    def _height_notes(self) -> list[str]:
        """An ellipsoidal height is easily taken for a national one, above all under the name H."""
        source, target = self._source, self.job.transformer.target
        if not self._needs_height:
            return []
        doubtful = [system for system in (source, target) if system.kind == "plane"]
        if source.kind == "geodetic" and self.layout.headers[self.layout.places["h"]] not in ("h", ""):
            doubtful.insert(0, source)
        return [
            f"Heights in {name} are ellipsoidal; for heights above sea level name {name}+LN02 or the like."
            for name in dict.fromkeys(one.name for one in doubtful if not one.heights)
        ]

    def _parser(self, role: str) -> Callable[[str, str], float]:
        if role in _HEMISPHERES:
            return partial(parse_angle, hemispheres=_HEMISPHERES[role])
        if role != self._source.columns[2]:
            return _metres
        return _height_m if self._needs_height else _height_or_nan_m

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
