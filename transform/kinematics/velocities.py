"""How the ground moves, and carrying points from one epoch to another."""

from abc import ABC, abstractmethod

import numpy as np

from transform.epochs import Epoch
from transform.errors import TransformError
from transform.geodesy.coordinates import Ecef, Floats, Triple
from transform.geodesy.ellipsoid import enu_to_ecef, to_geodetic, translate
from transform.geodesy.frames import FRAMES, Frame, change_frame, check_link
from transform.grids.geotiff import ACCURACY_BANDS, VELOCITY_BANDS
from transform.grids.grid import Grid
from transform.kinematics.datums import Datum, epsg_datum

MM_PER_YEAR = ("millimetres per year", "millimeters per year", "millimetre per year", "mm/yr", "mm/year")


class KinematicModel(ABC):
    """Displacements of the ground within `frame`."""

    name: str
    version: str
    sha256: str
    provisional: bool
    frame: Frame
    bounds: tuple[float, float, float, float]
    """West, south, east, north in degrees."""
    datum: Datum | None = None
    """The frame that this model defines, if it does."""
    warning = ""

    @property
    def label(self) -> str:
        title = f"{self.name} {self.version}".strip()
        return f"{title} ({self.sha256[:8]}{', provisional' if self.provisional else ''})"

    @abstractmethod
    def displacement_m(self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch) -> Triple:
        """East, north, up."""

    @abstractmethod
    def uncertainty_m(
        self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch
    ) -> Triple | None:
        """One sigma of the displacement, or None if the model does not say."""


class VelocityGrid(KinematicModel):
    """Constant velocities: displacement = velocity (to_epoch - from_epoch)."""

    def __init__(self, grid: Grid, frame: Frame, name: str | None = None) -> None:
        unnamed = ("band_1", "band_2", "band_3")
        self._bands = unnamed if grid.bands[:3] == unnamed else VELOCITY_BANDS
        grid.require(self._bands, MM_PER_YEAR)
        self._has_accuracy = set(ACCURACY_BANDS) <= set(grid.bands)
        if self._has_accuracy:
            grid.require(ACCURACY_BANDS, MM_PER_YEAR)
        self.grid = grid
        self.name = name or grid.metadata.get("name", grid.name)
        self.version = grid.metadata.get("version", "")
        self.sha256 = grid.sha256
        self.provisional = grid.metadata.get("provisional", "").lower() == "true"
        self.frame = frame
        self.bounds = grid.bounds
        self._what = f"the {'provisional ' if self.provisional else ''}model {self.name}"

    def velocity_mm_yr(self, lat_deg: Floats, lon_deg: Floats) -> Triple:
        east, north, up = self.grid.sample(lat_deg, lon_deg, *self._bands, what=self._what)
        return east, north, up

    def displacement_m(self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch) -> Triple:
        east, north, up = self.velocity_mm_yr(lat_deg, lon_deg)
        factor = (to_epoch - from_epoch) / 1000
        return east * factor, north * factor, up * factor

    def uncertainty_m(
        self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch
    ) -> Triple | None:
        if not self._has_accuracy:
            return None
        east, north, up = self.grid.sample(lat_deg, lon_deg, *ACCURACY_BANDS, what=self._what)
        factor = np.abs(to_epoch - from_epoch) / 1000
        return east * factor, north * factor, up * factor


def move(
    point: Ecef,
    source: Frame,
    source_epoch: Epoch,
    target: Frame,
    target_epoch: Epoch,
    model: KinematicModel | None,
    height_epoch: Epoch | None = None,
    source_height_epoch: Epoch | None = None,
) -> Ecef:
    """Carry a point into the model's frame, along the model, and into the target frame.

    With `height_epoch`, the result has the latitude and longitude of `target_epoch`, and the ellipsoidal
    height that the point has in the target frame at `height_epoch`. `source_height_epoch` says the same of
    the input, so that a move can be undone. The model is consulted only if the epochs differ, or
    to enter or leave its own datum.
    """
    start = source_epoch if source_height_epoch is None else source_height_epoch
    end = target_epoch if height_epoch is None else height_epoch
    moves = needs_model(source, source_epoch, target, target_epoch, end, start)
    if (moves or source.epsg != target.epsg) and not (source.name in FRAMES and target.name in FRAMES):
        if datum := find_datum(source, target, model):
            if source.epsg == target.epsg:
                return point
            point = datum.to_base(point, target_epoch)
            return move(point, datum.base, target_epoch, target, target_epoch, model, end)
        if datum := find_datum(target, source, model):
            point = move(point, source, source_epoch, datum.base, source_epoch, model, None, start)
            return datum.from_base(point, source_epoch)
    if not moves:
        return change_frame(point, source, target, source_epoch)
    if model is None:
        raise TransformError("a change of epoch needs a kinematic model")
    if source.epsg != model.frame.epsg and epsg_datum(model.frame):
        raise TransformError(
            f"the model {model.name} is in {model.frame.name}, whose link to {source.name} has the ground's "
            "motion in it already; use a model in an ETRF or ITRF"
        )
    # Heights of another epoch are defined in their own frame, whose vertical rate is not the model's.
    if source.epsg != model.frame.epsg and not same_epoch(start, source_epoch):
        point, start = _lift(point, source, source_epoch, start, source_epoch, model), source_epoch
    if target.epsg != model.frame.epsg and not same_epoch(end, target_epoch):
        point = move(point, source, source_epoch, target, target_epoch, model, None, start)
        return _lift(point, target, target_epoch, target_epoch, end, model)
    point = change_frame(point, source, model.frame, source_epoch)
    lat, lon, _ = to_geodetic(point)
    east, north, up = model.displacement_m(lat, lon, source_epoch, target_epoch)
    if not (same_epoch(start, source_epoch) and same_epoch(end, target_epoch)):
        up = model.displacement_m(lat, lon, start, end)[2]
    point = translate(point, *enu_to_ecef(lat, lon, east, north, up))
    return change_frame(point, model.frame, target, target_epoch)


def find_datum(frame: Frame, other: Frame, model: KinematicModel | None) -> Datum | None:
    """Whether, in a move between the two frames, coordinates in `frame` do not depend on their epoch."""
    if model and model.datum and model.datum.frame.epsg == frame.epsg:
        return model.datum
    if model and model.frame.epsg == frame.epsg == other.epsg:
        return None
    return epsg_datum(frame)


def check_move(source: Frame, target: Frame, model: KinematicModel) -> None:
    """Raise now if `move` would find no link between the two frames."""
    datum = model.datum
    check_link(*(datum.base if datum and one.epsg == datum.frame.epsg else one for one in (source, target)))


def needs_model(
    source: Frame,
    source_epoch: Epoch,
    target: Frame,
    target_epoch: Epoch,
    height_epoch: Epoch,
    source_height_epoch: Epoch,
) -> bool:
    """Whether `move` consults its model."""
    if not (same_epoch(source_epoch, target_epoch) and same_epoch(source_height_epoch, height_epoch)):
        return True
    return source.epsg != target.epsg and not same_epoch(source_epoch, source_height_epoch)


def same_epoch(one: Epoch, other: Epoch) -> bool:
    equal = one is other or one == other
    return equal if isinstance(equal, bool) else bool(np.all(equal))


def _lift(point: Ecef, frame: Frame, epoch: Epoch, start: Epoch, end: Epoch, model: KinematicModel) -> Ecef:
    """Add the change of ellipsoidal height in `frame` from `start` to `end`; the position is at `epoch`."""
    before, after = (
        to_geodetic(move(point, frame, epoch, frame, when, model)).height_m for when in (start, end)
    )
    lat, lon, _ = to_geodetic(point)
    return translate(point, *enu_to_ecef(lat, lon, 0.0, 0.0, after - before))
