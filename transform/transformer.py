"""The chain from one system to another: national height, plane, frame, epoch, and out again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transform.basis import Basis
from transform.catalog import Catalog
from transform.epochs import Epoch, check_epoch
from transform.errors import OutsideAreaError, TransformError
from transform.forms import Link, Step
from transform.geodesy.coordinates import Floats, Mask, Triple
from transform.geodesy.frames import FRAMES, Frame
from transform.heights.surfaces import Grids, HeightSystem
from transform.kinematics.velocities import KinematicModel, check_move, find_datum, same_epoch
from transform.legs import Leg, height_leg, link_basis
from transform.swiss import plausible
from transform.swiss.place import Place
from transform.systems import System, find_pair
from transform.warnings import epoch_on_static_heights, epochs_in_a_datum, outside_the_frame, unnamed_heights

Numbers = Sequence[float] | NDArray[Any]
Epochs = float | Numbers | None

# Points at a time, so that the intermediate arrays stay in the processor's cache.
_BLOCK = 8192


class Transformer:
    """Transforms points from one system to another. Build it once; threads may share it.

    `model` is the kinematic model for changes of epoch. The default is the one that belongs to the target's
    heights, else to the source's, else a defined one whose datum is among the frames, else `swiss`.
    """

    def __init__(
        self,
        source: str,
        target: str,
        *,
        model: str | None = None,
        grids: Grids = "auto",
        catalog: Catalog | None = None,
    ) -> None:
        catalog = catalog or Catalog()
        self.source, self.target = find_pair(source, target, catalog, grids)
        self._heights = [system.heights for system in (self.source, self.target) if system.heights]
        self._bases = list(dict.fromkeys([*self.source.form.bases, *self.target.form.bases]))
        own = [heights.model for heights in self._heights if heights.model]
        frames = [self.source.frame, self.target.frame, *(heights.frame for heights in self._heights)]
        if own and not model:
            self._model = own[-1]
        else:
            self._model = catalog.model(model or catalog.model_of_datum(*frames) or "swiss")
        self._check_links()
        self.source = self._dated(self.source, self.target)
        self.target = self._dated(self.target, self.source)
        self._in_europe = any(frame.name in FRAMES and frame.plate_fixed for frame in frames)

    def __repr__(self) -> str:
        return f"Transformer({self.source.name!r}, {self.target.name!r})"

    @overload
    def transform(
        self, a: float, b: float, c: float, from_epoch: float | None = None, to_epoch: float | None = None
    ) -> tuple[float, float, float]: ...

    @overload
    def transform(
        self, a: Numbers, b: Numbers, c: Numbers | float, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> Triple: ...

    def transform(
        self, a: ArrayLike, b: ArrayLike, c: ArrayLike, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> tuple[Any, Any, Any]:
        """Coordinates are in the order of `source.columns`, and the result in that of `target.columns`."""
        columns, epochs = self._arguments(a, b, c, from_epoch, to_epoch)
        if columns[0].size <= _BLOCK:
            result = np.array(self._run(columns, *epochs))
        else:
            try:
                result = self._run_in_blocks(columns, epochs)
            except OutsideAreaError:
                result = np.array(self._run(columns, *epochs))  # Raises again, with the mask of all points.
        x, y, z = result if columns[0].ndim else result.tolist()
        return x, y, z

    @overload
    def epochs(
        self, from_epoch: float | None = None, to_epoch: float | None = None
    ) -> tuple[float, float]: ...

    @overload
    def epochs(self, from_epoch: Epochs = None, to_epoch: Epochs = None) -> tuple[Epoch, Epoch]: ...

    def epochs(self, from_epoch: Epochs = None, to_epoch: Epochs = None) -> tuple[Epoch, Epoch]:
        """Each defaults to its system's reference epoch. A target without one keeps a given `from_epoch`."""
        start = self.source.default_epoch if from_epoch is None else from_epoch
        if start is None:
            raise TransformError(
                f"coordinates in {self.source.name} need an epoch; give the one that they hold for "
                "(from_epoch, or --from-epoch)"
            )
        end = (self.target.default_epoch or from_epoch) if to_epoch is None else to_epoch
        if end is None:
            raise TransformError(
                f"coordinates in {self.target.name} need an epoch; give the one that you want "
                "(to_epoch, or --to-epoch)"
            )
        return _as_epoch(start), _as_epoch(end)

    def models(
        self, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> list[KinematicModel | HeightSystem | Basis]:
        """The meshes, fits, height systems and kinematic model that results at these epochs rest on."""
        start, end = self.epochs(from_epoch, to_epoch)
        used: list[KinematicModel | HeightSystem | Basis] = [*self._bases]
        used += [*map(link_basis, self._linked_frames(start, end)), *dict.fromkeys(self._heights)]
        return [*used, self._model] if any(leg.uses(self._model) for leg in self._legs(start, end)) else used

    def warnings(
        self, a: ArrayLike, b: ArrayLike, c: ArrayLike, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> dict[str, Mask]:
        """What whoever gets these results must be told: each text, and a mask of the points that it concerns.

        The arguments are those of `transform`. The texts name no point, so those of batches can be merged.
        """
        columns, (start, end) = self._arguments(a, b, c, from_epoch, to_epoch)
        found: list[tuple[str, Mask | bool]] = [(one.warning, True) for one in self.models(start, end)]
        found += [epoch_on_static_heights(self.source, start), epoch_on_static_heights(self.target, end)]
        found += [unnamed_heights(self.source, self.target), unnamed_heights(self.target, self.source)]
        found.append(epochs_in_a_datum(self.source.frame, self.target.frame, start, end, self._model))
        for frame in self._linked_frames(start, end):
            found.append(outside_the_frame(frame, self._read(columns, start).geodetic))
        found += self.source.form.warnings(lambda: (columns[0], columns[1], columns[2]))
        found += self.target.form.warnings(lambda: self._run(columns, start, end))
        merged: dict[str, Mask] = {}
        for text, mask in found:
            if text and np.any(mask):
                merged[text] = np.broadcast_to(merged.get(text, False) | mask, columns[0].shape)
        return merged

    @overload
    def uncertainty_m(
        self, a: float, b: float, c: float, from_epoch: float | None = None, to_epoch: float | None = None
    ) -> float | None: ...

    @overload
    def uncertainty_m(
        self, a: Numbers, b: Numbers, c: Numbers | float, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> Floats | None: ...

    def uncertainty_m(
        self, a: ArrayLike, b: ArrayLike, c: ArrayLike, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> Floats | float | None:
        """One sigma of the height that the change of epoch adds, or None if the model does not say."""
        columns, (start, end) = self._arguments(a, b, c, from_epoch, to_epoch)
        lat, lon, _ = self._read(columns, start).geodetic
        legs = self._legs(start, end)
        if any(leg.crosses_datum_of(self._model) for leg in legs):
            return None
        start, end = self.source.height_at(start), self.target.height_at(end)
        if same_epoch(start, end) or not any(leg.uses(self._model) for leg in legs):
            up = np.zeros_like(lat)
        elif sigma := self._model.uncertainty_m(lat, lon, start, end):
            up = sigma[2]
        else:
            return None
        return up if np.ndim(up) else float(up)

    def explain(
        self, a: float, b: float, c: float, from_epoch: float | None = None, to_epoch: float | None = None
    ) -> list[Step]:
        """The steps for one point, in order."""
        columns, (start, end) = self._arguments(a, b, c, from_epoch, to_epoch)
        if columns[0].ndim:
            raise TransformError("explain takes one point, as three numbers")
        before = self._read(columns, start)
        leg = self._leg(start, end)
        after = leg.apply(before, self._model)
        inward, outward = (
            self._steps(self.source, before, start, True),
            self._steps(self.target, after, end, False),
        )
        return [*inward, *leg.steps(before, after, self._model), *outward]

    def _check_links(self) -> None:
        check_move(self.source.frame, self.target.frame, self._model)
        for system in (self.source, self.target):
            if heights := system.heights:
                try:
                    check_move(system.frame, heights.frame, self._model)
                except TransformError as error:
                    clash = f"are in {heights.frame.name}, not {system.frame.name}"
                    raise type(error)(f"the heights {heights.name} {clash}: {error}") from None

    def _dated(self, system: System, other: System) -> System:
        """Coordinates in a datum such as NZGD2000 need no epoch."""
        alone = system.frame.epsg == other.frame.epsg and not self._model.datum
        datum = None if alone or system.default_epoch else find_datum(system.frame, other.frame, self._model)
        return replace(system, default_epoch=datum.epoch) if datum else system

    def _arguments(
        self, a: ArrayLike, b: ArrayLike, c: ArrayLike, from_epoch: Epochs, to_epoch: Epochs
    ) -> tuple[Sequence[Floats], list[Epoch]]:
        given = self.epochs(from_epoch, to_epoch)
        arrays = [
            _as_array(numbers) for numbers in (a, b, c, *(e for e in given if not isinstance(e, float)))
        ]
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise TransformError(f"the coordinates and epochs differ in shape: {shapes}") from None
        epochs = [epoch if isinstance(epoch, float) else arrays.pop(3) for epoch in given]
        for epoch in epochs:
            check_epoch(epoch, arrays[0].shape)
        return arrays, epochs

    def _run_in_blocks(self, columns: Sequence[Floats], epochs: list[Epoch]) -> Floats:
        result = np.empty((3, columns[0].size))
        flat = [column.reshape(-1) for column in columns]
        epochs = [epoch if isinstance(epoch, float) else epoch.reshape(-1) for epoch in epochs]
        for first in range(0, columns[0].size, _BLOCK):
            block = slice(first, first + _BLOCK)
            start, end = (epoch if isinstance(epoch, float) else epoch[block] for epoch in epochs)
            result[:, block] = self._run([column[block] for column in flat], start, end)
        return result.reshape(3, *columns[0].shape)

    def _run(self, columns: Sequence[Floats], start: Epoch, end: Epoch) -> Triple:
        # Absurd points may overflow or hit a pole on their way to the check that refuses them.
        with np.errstate(all="ignore"):
            place = self._leg(start, end).apply(self._read(columns, start), self._model)
            a, b, c = self.target.form.write(place)
            c = self._national_height_m(self.target, place, end) if self.target.heights else c
            return self.target.form.from_base(a, b, c)

    def _read(self, columns: Sequence[Floats], epoch: Epoch) -> Place:
        form = self.source.form
        plausible.check_finite(*columns)
        a, b, given = form.to_base(*columns)
        form.check(a, b, given)
        if self._in_europe and form.kind == "geodetic":
            plausible.check_not_swapped(a, b)
        elif self._in_europe and form.kind == "geocentric":
            plausible.check_x_comes_first(a, b, given)
        height = given
        # The separation changes by less than 0.3 mm a metre, so two rounds leave a few micrometres.
        for _ in range(2 if self.source.heights else 0):
            height = height + given - self._national_height_m(self.source, form.read(a, b, height), epoch)
        return form.read(a, b, height)

    def _legs(self, start: Epoch, end: Epoch) -> list[Leg]:
        sides = (self.source, start), (self.target, end)
        return [self._leg(start, end), *(height_leg(*side, self._model) for side in sides)]

    def _leg(self, start: Epoch, end: Epoch) -> Leg:
        source, target = self.source, self.target
        leg = Leg(source.frame, source.position_at(start), target.frame, target.position_at(end), end, start)
        return leg.settled(self._model)

    def _linked_frames(self, start: Epoch, end: Epoch) -> list[Frame]:
        legs = self._legs(start, end)
        return list(dict.fromkeys(frame for leg in legs for frame in leg.linked_frames(self._model)))

    def _national_height_m(self, system: System, place: Place, epoch: Epoch) -> Floats:
        assert system.heights
        there = height_leg(system, epoch, self._model).apply(place, self._model)
        return system.heights.height_m(there, system.height_at(epoch))

    def _steps(self, system: System, place: Place, epoch: Epoch, inward: bool) -> list[Step]:
        links = system.form.links(place)
        east, north, height = system.form.write(place)
        if system.heights:
            own = f"{system.ellipsoid_name} ellipsoidal height"
            ellipsoidal, height = height, self._national_height_m(system, place, epoch)
            size_m = abs(float(ellipsoidal - height))
            label = system.heights.label
            if height_leg(system, epoch, self._model).uses(self._model):
                label += f"; {self._model.label}"
            links.append(Link(own, f"{system.heights.name} height", size_m, label))
        links += system.form.last_links((east, north, height))
        steps = [
            Step(f"{end} to {start}" if inward else f"{start} to {end}", size_m, model)
            for start, end, size_m, model in links
        ]
        return steps[::-1] if inward else steps


def _as_array(numbers: ArrayLike) -> Floats:
    try:
        if isinstance(numbers, np.ma.MaskedArray):
            numbers = np.where(numbers.mask, np.nan, numbers.data)
        return np.asarray(numbers, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TransformError(f"coordinates and epochs must be numbers: {error}") from None


def _as_epoch(epoch: float | Numbers) -> Epoch:
    years = _as_array(epoch)
    return years if years.ndim else float(years)
