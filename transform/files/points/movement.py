"""How far the points of a file moved."""

import math

import numpy as np

from transform.files.points.batch import Job, base_name
from transform.geodesy.coordinates import Floats
from transform.swiss.projection import LV03_TO_LV95_M

METRES_PER_DEGREE = 111_200


class Movement:
    """Coordinates are three rows in their systems' order. What is NaN is not counted."""

    def __init__(self, job: Job) -> None:
        source, target = job.transformer.source, job.transformer.target
        self._kind = source.kind if source.kind == target.kind else None
        self._has_heights = "geocentric" not in (source.kind, target.kind)
        bases = base_name(source), base_name(target)
        self._origin_m = {("LV03", "LV95"): 1, ("LV95", "LV03"): -1}.get(bases, 0) * np.array(LV03_TO_LV95_M)
        if self._kind == "plane" and bases[0] != bases[1] and not self._origin_m.any():
            self._kind = None
        self._position_m, self._height_m = [math.inf, -math.inf], [math.inf, -math.inf]

    @property
    def farthest_m(self) -> float:
        """By which the numbers of a position changed; infinite between different kinds of them."""
        return math.inf if self._kind is None or self._origin_m.any() else self._position_m[1]

    def add(self, before: Floats, after: Floats) -> None:
        positions_m, heights_m = self.each_m(before, after)
        _widen(self._position_m, positions_m)
        _widen(self._height_m, heights_m)

    def each_m(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        """How far each position moved, and each height rose. NaN where the numbers cannot be compared."""
        a, b, c = after - before
        positions_m = unknown = np.full_like(c, np.nan)
        if self._kind == "plane":
            a, b = a - self._origin_m[0], b - self._origin_m[1]
            positions_m = np.sqrt(a * a + b * b)
        elif self._kind == "geodetic":
            east = ((b + 180) % 360 - 180) * np.cos(np.radians(before[0]))
            positions_m = METRES_PER_DEGREE * np.hypot(a, east)
        elif self._kind == "geocentric":
            positions_m = np.sqrt(a * a + b * b + c * c)
        return positions_m, c if self._has_heights else unknown

    def notes(self) -> list[str]:
        parts = []
        if self._position_m[0] <= self._position_m[1]:
            origins = ", besides the false origins" if self._origin_m.any() else ""
            parts.append(f"positions by {_span(self._position_m, 'z.4f')}{origins}")
        if self._height_m[0] <= self._height_m[1]:
            parts.append(f"heights by {_span(self._height_m, '+z.4f')}")
        return [f"Moved: {'; '.join(parts)}."] if parts else []


def _widen(span: list[float], values: Floats) -> None:
    span[:] = float(np.fmin.reduce(values, initial=span[0])), float(np.fmax.reduce(values, initial=span[1]))


def _span(span: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in span)) + " m"
