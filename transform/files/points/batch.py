"""Transforming many points so that a bad one spoils only itself. Files and the web service share this."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transform.basis import Basis
from transform.epochs import FIRST_YEAR, Epoch
from transform.errors import OutsideAreaError, TransformError
from transform.files.tables.table import Problems
from transform.geodesy.coordinates import Floats
from transform.heights.surfaces import HeightSystem
from transform.kinematics.velocities import KinematicModel
from transform.names import split_name
from transform.swiss.plausible import Extent
from transform.systems import System
from transform.transformer import Transformer


def base_name(system: System) -> str:
    """Its frame or plane, without the height system."""
    return split_name(system.name)[0]


class Model(NamedTuple):
    """A kinematic model (with the role Model), a height system (Heights), or what Positions rest on."""

    name: str
    version: str
    sha256: str
    provisional: bool
    description: str
    kinematic: bool
    role: str

    def __str__(self) -> str:
        parts = (self.name, self.version, f"sha256:{self.sha256[:8]}", "provisional" * self.provisional)
        return " ".join(filter(None, parts))


@lru_cache(maxsize=64)
def model_text(models: tuple[Model, ...]) -> str:
    return " + ".join(map(str, models))


def describe(model: KinematicModel | HeightSystem | Basis) -> Model:
    kinematic = isinstance(model, KinematicModel)
    role = "Model" if kinematic else "Heights" if isinstance(model, HeightSystem) else "Positions"
    return Model(model.name, model.version, model.sha256, model.provisional, model.label, kinematic, role)


def national_extent(system: System) -> Extent | None:
    """Of a plane whose numbers are so large that they can be told from each other, and from other figures."""
    extent: Extent | None = getattr(system.form, "extent", None)
    return extent if extent and min(extent.west_m, extent.south_m) > 0 else None


@dataclass
class Results:
    """One entry a point, in the order of the input. Every figure of a bad point is NaN."""

    coordinates: Floats
    """Three rows."""
    from_epochs: Floats
    epochs: Floats
    uncertainty_m: Floats
    """Also NaN where the model states none."""
    models: list[tuple[Model, ...]]
    problems: Problems
    warnings: dict[str, list[int]] = field(default_factory=dict)
    """Each with the rows that it concerns."""

    def used_models(self) -> list[Model]:
        return list({model: None for models in dict.fromkeys(self.models) for model in models})


@dataclass(frozen=True)
class Job:
    transformer: Transformer
    from_epoch: float | None = None
    """For the points that have no epoch of their own."""
    to_epoch: float | None = None

    @property
    def is_flat(self) -> bool:
        """Whether positions come out the same at any height."""
        return self.transformer.source.form.is_flat and self.transformer.target.form.is_flat

    @property
    def keeps_directions(self) -> bool:
        """Whether north and the scale stay, but for local distortions."""
        bases = {base_name(self.transformer.source), base_name(self.transformer.target)}
        return len(bases) == 1 or bases == {"LV03", "LV95"}

    @property
    def keeps_heights(self) -> bool:
        """Whether heights pass through, whatever they are above."""
        source, target = self.transformer.source, self.transformer.target
        return self.is_flat and not source.heights and source.height_name == target.height_name

    def height_notes(self, doubts_source: bool = False) -> list[str]:
        """An ellipsoidal height is easily taken for a national one, above all under the name H."""
        source, target = self.transformer.source, self.transformer.target
        doubtful = [source] * doubts_source + [one for one in (source, target) if one.kind == "plane"]
        return [
            f"Heights in {name} are ellipsoidal; for heights above sea level name {name}+LN02 or the like."
            for name in dict.fromkeys(one.name for one in doubtful if not (one.heights or self.keeps_heights))
        ]

    def possible_models(self, dated: bool) -> tuple[Model, ...]:
        """Rows with their own epochs may need the model, whatever the first of them need."""
        return self.models(np.array([FIRST_YEAR, FIRST_YEAR + 1.0]) if dated else self.from_epoch)

    def models(self, from_epoch: Epoch | None) -> tuple[Model, ...]:
        return tuple(map(describe, self.transformer.models(from_epoch, self.to_epoch)))

    def run(self, coordinates: Floats, own_epochs: Floats, problems: Problems) -> Results:
        """`own_epochs` is NaN where a point has none. Points with `problems` are passed over."""
        count = len(own_epochs)
        blank = np.full((6, count), np.nan)
        results = Results(blank[:3], blank[3], blank[4], blank[5], [()] * count, dict(problems))
        good = np.ones(count, dtype=bool)
        good[list(problems)] = False
        undated = np.isnan(own_epochs)
        if (rows := np.flatnonzero(good & undated)).size:
            self._run(rows, coordinates, None, results)
        if (dated := good & ~undated).any():
            # A point that stays at its epoch needs no model, whatever its neighbours in the file need.
            still = own_epochs == self.transformer.epochs(own_epochs, self.to_epoch)[1]
            for group in (dated & still, dated & ~still):
                self._run(np.flatnonzero(group), coordinates, own_epochs, results)
        results.problems = dict(sorted(results.problems.items()))
        return results

    def _run(
        self, rows: NDArray[np.intp], coordinates: Floats, own_epochs: Floats | None, results: Results
    ) -> None:
        while rows.size:
            a, b, c = coordinates[:, rows]
            start = self.from_epoch if own_epochs is None else own_epochs[rows]
            try:
                moved = self.transformer.transform(a, b, c, start, self.to_epoch)
                models = self.models(start)
                warnings = self.transformer.warnings(a, b, c, start, self.to_epoch)
                sigma_m: Floats | float | None = 0.0
                if any(model.kinematic for model in models):
                    sigma_m = self.transformer.uncertainty_m(a, b, c, start, self.to_epoch)
            except TransformError as error:
                bad = np.ones(rows.size, dtype=bool)
                if isinstance(error, OutsideAreaError) and error.mask.any():
                    bad &= error.mask
                results.problems |= dict.fromkeys(rows[bad].tolist(), str(error))
                rows = rows[~bad]
                continue
            results.coordinates[:, rows] = moved
            results.from_epochs[rows], results.epochs[rows] = self.transformer.epochs(start, self.to_epoch)
            results.uncertainty_m[rows] = np.nan if sigma_m is None else sigma_m
            for text, concerned in warnings.items():
                results.warnings.setdefault(text, []).extend(rows[concerned].tolist())
            for row in rows.tolist():
                results.models[row] = models
            return
