"""What both versions of INTERLIS share: figures in a text, and the question of heights."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from transform.files.geodata.mover import Mover
from transform.files.points.batch import base_name
from transform.geodesy.coordinates import Floats


class Figure(NamedTuple):
    start: int
    end: int
    text: str


@dataclass
class Transfer:
    mover: Mover
    vertices: list[list[Figure]] = field(default_factory=list)
    """East, north, and perhaps a height."""
    heights: list[list[Figure]] = field(default_factory=list)
    """Plain attributes, each behind the east and north of its object."""

    def __post_init__(self) -> None:
        if {self.mover.source.kind, self.mover.target.kind} != {"plane"}:
            raise self.mover.error(
                "an INTERLIS model fixes its plane coordinates; name planes, such as LV95+LN02"
            )

    def edits(self) -> list[tuple[int, int, str]]:
        mover = self.mover
        has_heights = any(len(vertex) > 2 for vertex in self.vertices)
        if mover.changes_heights and mover.unnamed and not mover.columns and not has_heights:
            raise mover.error(
                "its heights seem to be plain attributes, which only the model could tell from other "
                f"numbers. Which are they? {mover.height_question()}; if none does, give --columns H="
            )
        before, plain = self._values(self.vertices), self._values(self.heights)
        after = mover.move(before)
        edits = _edits([vertex[:2] for vertex in self.vertices], before[:2].T.tolist(), after[:2].T.tolist())
        edits += _edits([vertex[2:] for vertex in self.vertices], before[2:].T.tolist(), after[2:].T.tolist())
        new = [[height] for height in mover.move_heights(plain.T.tolist())]
        edits += _edits([height[2:] for height in self.heights], plain[2:].T.tolist(), new)
        if (plane := base_name(mover.target)) != base_name(mover.source):
            mover.warn(
                f"The transfer still names its old model. If that fixes the plane, name the one for {plane}."
            )
        return edits

    def _values(self, points: list[list[Figure]]) -> Floats:
        values = np.full((len(points), 3), np.nan)
        for row, point in enumerate(points):
            try:
                values[row, : len(point)] = [float(figure.text) for figure in point]
            except ValueError:
                texts = " ".join(figure.text.strip()[:20] for figure in point)
                raise self.mover.error(f"{texts!r} is not a coordinate; export it again") from None
        return values.T


def _edits(
    figures: list[list[Figure]], before: list[list[float]], after: list[list[float]]
) -> list[tuple[int, int, str]]:
    """A model allows so many decimals, and some programs leave out final zeros: so the most seen, or 3."""
    decimals = max((len(one.text.strip().partition(".")[2]) for row in figures for one in row), default=0)
    return [
        (figure.start, figure.end, f"{new:z.{min(max(decimals, 3), 6)}f}")
        for row, olds, news in zip(figures, before, after, strict=True)
        for figure, old, new in zip(row, olds, news, strict=False)
        if abs(new - old) > 0
    ]
