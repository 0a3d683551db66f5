"""From a mountpoint's settings to everything that is needed to serve it from one source."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TypeVar

from ntrip.correction.heights.messages import HeightMessages, plate_of
from ntrip.correction.heights.projections import CH1903_PLUS, Projection, find_projection
from ntrip.correction.msm4 import FilterCounts
from ntrip.correction.shift import Reference, StationShift
from ntrip.rtcm.notices import DATA_FRAME, SERVICE_FRAME, short_name, with_station_heights
from ntrip.settings.file import Settings, blame
from ntrip.settings.mountpoints import DEFAULT_MODEL, MountpointSettings
from ntrip.settings.sources import SourceSettings
from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH, format_epoch
from transform.errors import MissingGridError, SettingsError, TransformError
from transform.geodesy.frames import Frame, check_link
from transform.heights.surfaces import HeightSystem
from transform.kinematics.velocities import KinematicModel, check_move, find_datum

T = TypeVar("T")

_SWISS_AT_1993 = ("CHTRS95", "ETRF2000")


@dataclass(frozen=True)
class Correction:
    settings: MountpointSettings
    shift: StationShift | None = None
    """None if the source's frame is unknown. Where nothing is transformed, it only serves reports."""
    messages: HeightMessages | None = None
    swiss_frame: Frame | None = None
    report_heights: HeightSystem | None = None
    """With `swiss_frame`, what rovers' positions are reported in."""
    counts: FilterCounts = field(default_factory=FilterCounts, compare=False)

    @cached_property
    def geodesy(self) -> Hashable:
        """Equal for corrections that come to the same results, and can so share a batch."""
        settings = self.settings
        essence = (
            self.shift,
            settings.datum,
            settings.projection,
            settings.residual_grid_in,
            settings.tolerance_mm,
        )
        return frozenset([essence])  # which remembers its hash

    @property
    def needs_gga(self) -> bool:
        """Whether what a rover gets depends on where it is."""
        return bool(self.settings.transforms and self.shift and self.shift.has_epoch_or_heights)

    @cached_property
    def depends_on_place(self) -> bool:
        """Whether a wrong GGA gives a wrong result: a change of frame alone is nearly the same everywhere."""
        shift = self.shift if self.settings.transforms else None
        return bool(shift and (shift.heights or shift.target.epoch or shift.target.height_epoch))

    @cached_property
    def needs_height(self) -> bool:
        return bool(self.shift and self.shift.heights and self.shift.heights.depends_on_height)

    @cached_property
    def suits_ppp(self) -> bool:
        """Whether a rover that uses no station, and so gets the source's frame today, gets what we say."""
        shift = self.shift if self.settings.transforms else None
        if shift is None:
            return True
        frame, epoch, height_epoch = shift.target
        is_same_frame = frame == (shift.station_frame or shift.source.frame)
        return is_same_frame and not (epoch or height_epoch or shift.receiver_heights)

    @property
    def models(self) -> str:
        """The models that the coordinates depend on, with their hashes and what they are defined in."""
        used = self.shift.models if self.shift and self.settings.transforms else []
        return "; ".join(f"{model.label} sha256:{model.sha256}{_definition(model)}" for model in used)

    def frame_notices(self, now: float) -> bytes:
        """1300 and 1302."""
        assert self.shift
        frame, epoch, _ = self.shift.target
        in_station = self.shift.heights.name if self.shift.heights and self.shift.receiver_heights else None
        return _frame_notices(short_name(frame.name), frame.plate_fixed, epoch or now, in_station)

    def summary(self) -> str:
        """Short enough for a sourcetable."""
        if not (self.shift and self.settings.transforms):
            return "as the source sends it"
        (frame, epoch, height_epoch), heights = self.shift.target, self.shift.heights
        parts = [f"{frame.name} at {epoch_in_words(epoch)}"]
        if heights:
            method = "the station coordinate" if self.shift.receiver_heights else "1021 and 1023"
            parts.append(f"{heights.name} heights in {method}")
        if height_epoch != epoch:
            parts.append(f"heights at {epoch_in_words(height_epoch)}")
        if self.settings.projection:
            parts.append(f"projection {self.settings.projection}")
        elif self.settings.datum:
            parts.append(f"datum {self.settings.datum}")
        if makes := self._makes():
            parts.append(makes)
        given = self.shift.station_frame or self.shift.source.frame
        for own in (given, frame):
            if given.epsg != frame.epsg and (accuracy_m := own.link_accuracy_m):
                parts.append(f"link to {own.name} good to {accuracy_m:.3g} m")
        if provisional := [model.name for model in self.shift.models if model.provisional]:
            parts.append(f"provisional model{'s' * (len(provisional) > 1)} {' and '.join(provisional)}")
        return ", ".join(parts)

    def _makes(self) -> str | None:
        """The receivers that get LV95 here. Trimble and Topcon take their job's datum from 1021."""
        assert self.shift
        if self.shift.target.frame.name != "CHTRS95" or self.shift.target.epoch != LV95_EPOCH:
            return None
        if own := self.shift.receiver_heights:
            return (
                f"for any receiver that subtracts {'CHGeo2004' if own.name == 'LHN95' else own.name} itself"
            )
        if self.settings.projection:
            return "for Leica and Septentrio"
        if self.settings.datum:
            return "for Trimble, Spectra and Topcon"
        return "no datum, so not for LV95 on Trimble, Spectra or Topcon" if self.messages else None


@lru_cache
def _frame_notices(name: str, plate_fixed: bool, epoch: float, in_station: str | None) -> bytes:
    plate = {"plate_fixed": plate_fixed, "plate": plate_of(name), "links": 0}
    data = {"name": with_station_heights(name, in_station) if in_station else name, **plate}
    return SERVICE_FRAME.encode({"name": name, "epoch": epoch}) + DATA_FRAME.encode(data)


def _definition(model: KinematicModel | HeightSystem) -> str:
    """What the configuration says of a file, and its hash therefore does not."""
    frame = model.frame
    text = f" in {frame.name}" + (f" offset by {frame.offset_m} m" if any(frame.offset_m) else "")
    if isinstance(model, HeightSystem) and model.position_epoch:
        text += f" at {format_epoch(model.position_epoch)}"
    if isinstance(model, HeightSystem) and model.reference_epoch not in (None, model.position_epoch):
        text += f", heights at {epoch_in_words(model.reference_epoch)}"
    return text


def epoch_in_words(epoch: float | None) -> str:
    return "the epoch of observation" if epoch is None else format_epoch(epoch)


def load_correction(settings: Settings, name: str, source_name: str, catalog: Catalog) -> Correction:
    """Loads the grids, so this is slow. A SettingsError names the key."""
    mountpoint, source = settings.mountpoints[name], settings.sources[source_name]
    counts = FilterCounts(f"mountpoint {name}, from source {source_name}")
    if source.frame is None or source.epoch is None:
        return Correction(mountpoint, counts=counts)

    def key(last: str) -> str:
        return f"mountpoints.{name}.{last}"

    with blame(f"sources.{source_name}.frame"):
        source_frame = catalog.frame(source.frame)
    siblings = [settings.sources[other] for other in mountpoint.source] if mountpoint.transforms else [source]
    with blame(key("frame")):
        frame = catalog.frame(mountpoint.frame or _agreed(siblings, lambda one: str(one.frame).upper()))
    with blame(key("heights")):
        heights = catalog.heights(mountpoint.heights, mountpoint.grids, frame) if mountpoint.heights else None
        check_link(frame, heights.frame if heights else frame)
    with blame(key("projection")):
        projection = _projection(mountpoint)
    is_swiss = (heights and heights.frame.name == "CHTRS95") or (projection and projection.is_swiss)
    if is_swiss and not mountpoint.frame:
        # ETRF2000 is a centimetre from CHTRS95. Of any other frame, the operator may have meant to keep it.
        if frame.name not in _SWISS_AT_1993:
            problem = f"by default the source's {frame.name}, which a receiver set to LV95 does not expect"
            raise SettingsError(f'{key("frame")}: {problem}; add frame = "CHTRS95", or the one that you mean')
        frame = catalog.frame("CHTRS95")
    with blame(key("epoch")):
        implied = LV95_EPOCH if projection and projection.is_swiss else heights and heights.position_epoch
        epoch = mountpoint.epoch or implied or _agreed(siblings, lambda one: one.epoch)
    height_epoch = mountpoint.height_epoch or (heights and heights.reference_epoch) or epoch
    target = Reference(frame, _year(epoch), _year(height_epoch))
    with blame(key("model")):
        model = _model(mountpoint, heights, catalog, (source_frame, frame))
    with blame(key("frame")):
        check_move(source_frame, frame, model)
    receiver_heights = None
    if mountpoint.height_method == "station":
        with blame(key("receiver_heights")):
            receiver_heights = catalog.heights(mountpoint.receiver_heights, mountpoint.grids, frame)
    origin = Reference(source_frame, _year(source.epoch), _year(source.epoch))
    shift = StationShift(origin, target, model, heights, receiver_heights)
    if mountpoint.transforms:
        with blame(f"sources.{source_name}.epoch"):
            shift = _with_datums(shift)
    if mountpoint.transforms and shift.uses_model:
        with blame(key("model")):
            check_link(shift.source.frame, model.frame)
    _check_projection(projection, target, key("projection" if mountpoint.projection else "datum"))
    in_messages = projection or (heights and not receiver_heights)
    messages = HeightMessages(shift, mountpoint, projection) if in_messages else None
    return Correction(
        mountpoint, shift, messages, catalog.frame("CHTRS95"), heights or _lhn95(catalog), counts
    )


def _projection(mountpoint: MountpointSettings) -> Projection | None:
    if not mountpoint.projection:
        return CH1903_PLUS if mountpoint.datum else None
    projection = find_projection(mountpoint.projection)
    if mountpoint.datum and not projection.is_swiss:
        raise TransformError(
            f"{projection.name} is not on the datum {mountpoint.datum}; remove one of the two"
        )
    return projection


def _agreed(sources: list[SourceSettings], value_of: Callable[[SourceSettings], T]) -> T:
    first, *others = {value_of(source) for source in sources}
    if others:
        raise TransformError("the sources differ in this, so there is no default; add this key")
    return first


def _year(epoch: float | str | None) -> float | None:
    return epoch if isinstance(epoch, float) else None


def _with_datums(shift: StationShift) -> StationShift:
    """A datum such as NZGD2000 has one epoch, and baselines fit only the rigid frame that it is tied to."""
    source, target = shift.source, shift.target
    if source.frame.epsg == target.frame.epsg and not (source.epoch or target.epoch):
        return shift
    if datum := find_datum(target.frame, source.frame, shift.model):
        shift = replace(shift, target=Reference(target.frame, datum.epoch, datum.epoch))
    if datum := find_datum(source.frame, target.frame, shift.model):
        if source.epoch is None:
            raise TransformError(f"coordinates in {source.frame.name} are fixed; write {datum.epoch}")
        shift = replace(shift, source=source._replace(frame=datum.base), station_frame=source.frame)
    return shift


def _model(
    mountpoint: MountpointSettings,
    heights: HeightSystem | None,
    catalog: Catalog,
    frames: tuple[Frame, Frame],
) -> KinematicModel:
    if not (heights and heights.model):
        return catalog.model(mountpoint.model or catalog.model_of_datum(*frames) or DEFAULT_MODEL)
    if mountpoint.model and catalog.model(mountpoint.model).sha256 != heights.model.sha256:
        raise TransformError(
            f"{heights.name} is defined with the model {heights.model.label}; remove this key"
        )
    return heights.model


def _check_projection(projection: Projection | None, target: Reference, key: str) -> None:
    if projection and projection.is_swiss and (target.frame.name, target.epoch) != ("CHTRS95", LV95_EPOCH):
        raise SettingsError(f'{key}: LV95 is defined on frame = "CHTRS95" and epoch = 1993.0; set both')


def _lhn95(catalog: Catalog) -> HeightSystem | None:
    with suppress(MissingGridError):
        return catalog.heights("LHN95")
    return None
