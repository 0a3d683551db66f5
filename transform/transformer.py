"""The chain from one system to another: national height, plane, frame, epoch, and out again."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transform.basis import Basis
from transform.catalog import Catalog
from transform.epochs import Epoch, check_epoch, format_epoch
from transform.errors import OutsideAreaError, TransformError
from transform.forms import Link, Step
from transform.geodesy.coordinates import Ecef, Floats, Mask, Triple
from transform.geodesy.ellipsoid import ecef_to_enu
from transform.geodesy.frames import CHTRS95, FRAMES, Frame, change_frame, check_link
from transform.heights.surfaces import Grids, HeightSystem
from transform.kinematics.velocities import KinematicModel, move, needs_model, same_epoch
from transform.swiss import plausible
from transform.swiss.place import Place
from transform.systems import System, find_pair

Numbers = Sequence[float] | NDArray[Any]
Epochs = float | Numbers | None
_Leg = tuple[Frame, Epoch, Frame, Epoch, Epoch, Epoch]
"""The arguments of `needs_model`."""

# Points at a time, so that the intermediate arrays stay in the processor's cache.
_BLOCK = 8192


class Transformer:
    """Transforms points from one system to another. Build it once; threads may share it.

    `model` is the kinematic model for changes of epoch. The default is the one that belongs to the target's
    heights, else to the source's, else `swiss`.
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
        self._model = own[-1] if own and not model else catalog.model(model or "swiss")
        frames = [self.source.frame, self.target.frame, *(heights.frame for heights in self._heights)]
        for frame in frames:
            check_link(self.source.frame, frame)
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
        legs = [self._leg(start, end), _height_leg(self.source, start), _height_leg(self.target, end)]
        used: list[KinematicModel | HeightSystem | Basis] = [*self._bases, *dict.fromkeys(self._heights)]
        return [*used, self._model] if any(needs_model(*leg) for leg in legs) else used

    def warnings(
        self, a: ArrayLike, b: ArrayLike, c: ArrayLike, from_epoch: Epochs = None, to_epoch: Epochs = None
    ) -> dict[str, Mask]:
        """What whoever gets these results must be told: each text, and a mask of the points that it concerns.

        The arguments are those of `transform`. The texts name no point, so those of batches can be merged.
        """
        columns, (start, end) = self._arguments(a, b, c, from_epoch, to_epoch)
        found: list[tuple[str, Mask | bool]] = [(basis.warning, True) for basis in self._bases]
        found += [_epoch_on_static_heights(self.source, start), _epoch_on_static_heights(self.target, end)]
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
        start, end = self.source.height_at(start), self.target.height_at(end)
        if same_epoch(start, end):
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
        after = self._move(before, self._leg(start, end))
        inward, outward = (
            self._steps(self.source, before, start, True),
            self._steps(self.target, after, end, False),
        )
        return [*inward, *self._motion(before, after, self._leg(start, end)), *outward]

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
            place = self._move(self._read(columns, start), self._leg(start, end))
            a, b, c = self.target.form.write(place)
            return a, b, self._national_height_m(self.target, place, end) if self.target.heights else c

    def _read(self, columns: Sequence[Floats], epoch: Epoch) -> Place:
        a, b, given = columns
        form = self.source.form
        plausible.check_finite(a, b, given)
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

    def _leg(self, start: Epoch, end: Epoch) -> _Leg:
        source, target = self.source, self.target
        return source.frame, source.position_at(start), target.frame, target.position_at(end), end, start

    def _move(self, place: Place, leg: _Leg) -> Place:
        source, start, target, end, height_end, height_start = leg
        if source.epsg == target.epsg and not needs_model(*leg):
            return place
        return Place(ecef=move(place.ecef, source, start, target, end, self._model, height_end, height_start))

    def _national_height_m(self, system: System, place: Place, epoch: Epoch) -> Floats:
        assert system.heights
        return system.heights.height_m(self._move(place, _height_leg(system, epoch)), system.height_at(epoch))

    def _steps(self, system: System, place: Place, epoch: Epoch, inward: bool) -> list[Step]:
        links = system.form.links(place)
        if system.heights:
            own = f"{system.form.own_heights or system.frame.name} ellipsoidal height"
            size_m = abs(float(system.form.write(place)[2] - self._national_height_m(system, place, epoch)))
            label = system.heights.label
            if needs_model(*_height_leg(system, epoch)):
                label += f"; {self._model.label}"
            links.append(Link(own, f"{system.heights.name} height", size_m, label))
        steps = [
            Step(f"{end} to {start}" if inward else f"{start} to {end}", size_m, model)
            for start, end, size_m, model in links
        ]
        return steps[::-1] if inward else steps

    def _motion(self, before: Place, after: Place, leg: _Leg) -> list[Step]:
        source, start, target, end, height_end, height_start = leg
        if not needs_model(*leg):
            return _frame_step(before.ecef, source, target, start)
        frame = self._model.frame
        first, last = (
            change_frame(before.ecef, source, frame, start),
            change_frame(after.ecef, target, frame, end),
        )
        vector = Ecef(*np.subtract(last, first))
        east, north, up = (1000 * float(part) for part in ecef_to_enu(*before.geodetic[:2], vector))
        span = f"position {_span(start, end)}, height {_span(height_start, height_end)}"
        text = (
            f"Ground motion in {frame.name}, {span}: east {east:+z.1f}, north {north:+z.1f}, up {up:+z.1f} mm"
        )
        return [
            *_frame_step(before.ecef, source, frame, start),
            Step(text, float(np.linalg.norm(vector)), self._model.label),
            *_frame_step(last, frame, target, end),
        ]


def _epoch_on_static_heights(system: System, epoch: Epoch) -> tuple[str, Mask | bool]:
    heights = system.heights
    if not heights or heights.model or not heights.reference_epoch:
        return "", False
    text = (
        f"official {heights.name} heights hold for {format_epoch(heights.reference_epoch)}, whenever they "
        "were surveyed; another epoch moves them with the ground, in the Alps by over 1 mm for each year. "
        f"For official heights, give {system.name} no epoch"
    )
    return text, np.asarray(system.height_at(epoch) != heights.reference_epoch)


def _height_leg(system: System, epoch: Epoch) -> _Leg:
    """From a point of a system to where its height system wants it."""
    heights, position = system.heights, system.position_at(epoch)
    if heights is None:
        return system.frame, position, system.frame, position, epoch, epoch
    return (
        system.frame,
        position,
        heights.frame,
        heights.position_epoch or position,
        system.height_at(epoch),
        epoch,
    )


def _frame_step(point: Ecef, source: Frame, target: Frame, epoch: Epoch) -> list[Step]:
    if source.epsg == target.epsg:
        return []
    size_m = float(np.linalg.norm(np.subtract(change_frame(point, source, target, epoch), point)))
    model = "EPSG's time-dependent Helmert parameters"
    if CHTRS95.epsg in (source.epsg, target.epsg):
        model = "Zimmerwald's velocity" + ("" if "ETRF2000" in (source.name, target.name) else f"; {model}")
    return [Step(f"{source.name} to {target.name} at {format_epoch(float(epoch))}", size_m, model)]


def _span(start: Epoch, end: Epoch) -> str:
    first, last = format_epoch(float(start)), format_epoch(float(end))
    return f"stays at {first}" if first == last else f"{first} to {last}"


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
