"""Transformed points as rows of text, with the other columns of their file."""

import math
from functools import lru_cache

import numpy as np

from transform.epochs import format_epoch
from transform.files.points.batch import Results, model_text
from transform.files.points.reading import PointFile
from transform.files.tables.cells import name_key
from transform.files.tables.layout import Layout
from transform.files.tables.table import Table
from transform.files.tables.writing import Rows
from transform.geodesy.coordinates import Floats

# A tenth of a millimetre, and a hundredth for angles.
_DECIMALS = dict.fromkeys([*"ENHhXYZ", "uncertainty_m"], 4) | {"lat": 10, "lon": 10, "epoch": 3}
_ADDED = ("epoch", "notation", "uncertainty_m", "model")
_cached_epoch = lru_cache(maxsize=4096)(format_epoch)


class PointOutput:
    """A bad row keeps its place, with no figures. `causes` adds the column `error` for its cause."""

    def __init__(self, points: PointFile, causes: bool = False) -> None:
        job, layout = points.job, points.layout
        self._target = job.transformer.target
        models = job.possible_models(points.dated)
        needed = {
            "epoch": True,
            "notation": bool(self._target.heights and self._target.heights.model),
            "uncertainty_m": any(model.kinematic for model in models),
            "model": bool(models),
            "error": causes,
        }
        self._added = [name for name, wanted in needed.items() if wanted]
        axes = 3 if points.has_heights else 2
        self._columns = self._target.columns[:axes]
        replaced = [layout.places[role] for role in job.transformer.source.columns[:axes]]
        left_out = {*replaced, *points.reader.hidden}
        self._kept = [place for place in range(len(layout.headers)) if place not in left_out]
        self._split = min(replaced)
        names = _kept_names(layout, self._kept, [*self._target.columns, *_ADDED, *self._added])
        self.header = [*names[: self._split], *self._columns, *names[self._split :], *self._added]
        figures = [name for name in (*self._columns, *self._added) if name in _DECIMALS]
        self.decimals = {self.header.index(name): _DECIMALS[name] for name in figures}
        """Of the columns that hold our figures, by their place."""

    def rows(self, table: Table, results: Results) -> Rows:
        kept = [[cells[place].strip() for cells in table.rows] for place in self._kept]
        figures = [
            _figures(values, _DECIMALS[name])
            for name, values in zip(self._columns, results.coordinates, strict=False)
        ]
        added = [self._column(name, results) for name in self._added]
        return zip(*kept[: self._split], *figures, *kept[self._split :], *added, strict=True)

    def _column(self, name: str, results: Results) -> list[str]:
        if name == "uncertainty_m":
            return _figures(results.uncertainty_m, _DECIMALS[name])
        if name == "model":
            return list(map(model_text, results.models))
        if name == "error":
            return [results.problems.get(row, "") for row in range(len(results.epochs))]
        epochs = np.nan_to_num(results.epochs).tolist()
        if name == "epoch":
            return [_cached_epoch(epoch) if epoch else "" for epoch in epochs]
        heights = zip(results.coordinates[2].tolist(), epochs, strict=True)
        return [
            "" if math.isnan(height) else self._target.notation(height, epoch) for height, epoch in heights
        ]


def _kept_names(layout: Layout, kept: list[int], reserved: list[str]) -> list[str]:
    """The epoch or model of the input must not pass for that of the result, so it gets a prefix."""
    names = {place: layout.headers[place] or (f"column_{place + 1}" if place else "name") for place in kept}
    keys = set(map(name_key, reserved))
    for place, name in names.items():
        if place == layout.places.get("epoch") or name_key(name) in keys:
            while name in names.values():
                name = f"source_{name}"
            names[place] = name
    return list(names.values())


def _figures(values: Floats, decimals: int) -> list[str]:
    texts = list(map(f"{{:z.{decimals}f}}".format, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)):
        texts[row] = ""
    return texts
