"""What every format of points offers: rows of cells, and perhaps a way to write results back."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO, NamedTuple

from transform.files.points.batch import Job, Results
from transform.files.tables.layout import Layout
from transform.files.tables.table import Table

Pieces = Iterable[tuple[Table, Results]]


class Reading(NamedTuple):
    stream: io.BufferedReader
    name: str
    job: Job
    columns: Mapping[str, str]
    encoding: str | None


class PointReader(ABC):
    layout: Layout
    has_own_columns = False
    """Whether the format says what each column is."""
    heights_optional = False
    """Whether points without a height are usual in it."""
    hidden: tuple[int, ...] = ()
    """The places of cells that the reader derives for its own use, and that are no output."""

    def __init__(self, reading: Reading) -> None:
        self.name, self.job = reading.name, reading.job
        self.source, self.target = self.job.transformer.source, self.job.transformer.target
        self._notes: list[str] = []
        self._warnings: list[str] = []

    @abstractmethod
    def pieces(self, rows: int) -> Iterator[Table]: ...

    def notes(self) -> list[str]:
        return list(self._notes)

    def warnings(self) -> list[str]:
        return list(self._warnings)

    def obstacle(self) -> str | None:
        """Why the results cannot be written back in this format, if they cannot."""
        return "it is a plain table"

    def write_back(self, pieces: Pieces, sink: BinaryIO) -> None:
        """Copy the file with other coordinates. The pieces are this reader's, and have no bad row."""
        raise NotImplementedError
