"""What the user is told about a file of points once it is transformed."""

from transform.files.points.batch import Model, Results
from transform.files.points.reading import PointFile
from transform.files.tables.table import Table


class Totals:
    def __init__(self, points: PointFile) -> None:
        self._points = points
        self.rows = self.failed = 0
        self.models: dict[Model, None] = {}
        self._warned: dict[str, tuple[int, int]] = {}
        """For each of the transformer's warnings, the first line and the number of rows that it concerns."""

    def add(self, table: Table, results: Results) -> None:
        self.rows, self.failed = self.rows + len(table), self.failed + len(results.problems)
        self.models |= dict.fromkeys(results.used_models())
        for text, rows in results.warnings.items():
            line, count = self._warned.get(text, (table.lines[min(rows)], 0))
            self._warned[text] = line, count + len(rows)

    def notes(self) -> list[str]:
        return self._points.notes() + self._points.movement.notes()

    def warnings(self) -> list[str]:
        good = self.rows - self.failed
        return self._points.warnings() + [
            text if count == good else f"{text} ({count} of {good} rows, first in line {line})"
            for text, (line, count) in self._warned.items()
        ]
