"""A base's surveyed coordinate, and what it costs to take a fixed coordinate for today's."""

import math
from contextlib import suppress

import numpy as np

from ntrip.correction.correction import Correction
from ntrip.correction.shift import StationShift
from ntrip.rtcm.station import Vector
from ntrip.settings.file import Settings, blame
from ntrip.settings.sources import CommonSourceSettings
from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH
from transform.errors import TransformError
from transform.geodesy.coordinates import Ecef
from transform.geodesy.ellipsoid import ecef_to_enu, to_geodetic
from transform.kinematics.velocities import move
from transform.transformer import Transformer

_RECEIVERS = ("push", "serial", "tcp", "network")
_NEGLIGIBLE_MM = 1.0


def with_surveyed_m(settings: Settings, catalog: Catalog, now: float) -> Settings:
    """The settings, with each `surveyed` worked out as `surveyed_m`, in its source's frame and epoch."""
    sources = dict(settings.sources)
    for name, source in sources.items():
        if source.surveyed:
            models = (one.model for one in settings.mountpoints.values() if name in one.source and one.model)
            with blame(f"sources.{name}.surveyed"):
                surveyed_m = _surveyed_m(source, next(models, None), catalog, now)
            sources[name] = source.model_copy(update={"surveyed_m": surveyed_m})
    return settings.model_copy(update={"sources": sources})


def _surveyed_m(source: CommonSourceSettings, model: str | None, catalog: Catalog, now: float) -> Vector:
    assert source.surveyed
    transformer = Transformer(source.surveyed_system, f"{source.frame}-XYZ", model=model, catalog=catalog)
    if transformer.source.default_epoch is None:
        raise TransformError(f"{source.surveyed_system} has no epoch of its own; use surveyed_m")
    epoch = source.epoch if isinstance(source.epoch, float) else now
    return transformer.transform(*source.surveyed, to_epoch=epoch)


def epoch_caution(
    name: str, source: CommonSourceSettings, correction: Correction, station_m: Vector | None, now: float
) -> str | None:
    """Why this source's "observation" is not to be believed. `station_m` is the coordinate that it sends."""
    shift, kind = correction.shift, getattr(source, "type", None)
    if not (shift and correction.settings.transforms) or shift.source.epoch or kind == "replay":
        return None
    is_receiver = kind in _RECEIVERS or source.surveyed_m
    if not (is_receiver or station_m):
        return None  # it may be a caster that keeps its coordinates up to date
    problem = (
        '"observation" cannot be true of a base with a fixed coordinate'
        if is_receiver
        else '"observation" is true only if the upstream keeps this coordinate up to date'
    )
    cost: str | None = "each year costs up to 2 mm in the Alps, and centimetres in a global frame"
    if station_m := station_m or source.surveyed_m:
        with suppress(TransformError):
            cost = _cost(shift, station_m, now)
    return cost and f"sources.{name}.epoch: {problem}; {cost}; write the year that the coordinate holds for"


def _cost(shift: StationShift, station_m: Vector, now: float) -> str | None:
    """None for a base that stays where it is, as Zimmerwald does in CHTRS95."""
    frame, station = shift.source.frame, Ecef(*np.array(station_m))
    is_swiss = frame.name == "CHTRS95"
    then = move(station, frame, now, frame, LV95_EPOCH if is_swiss else now - 1, shift.model)
    lat_deg, lon_deg, _ = to_geodetic(station)
    east_mm, north_mm, up_mm = 1000 * np.array(
        ecef_to_enu(lat_deg, lon_deg, Ecef(*np.subtract(then, station)))
    )
    side_mm, direction = math.hypot(east_mm, north_mm), "low" if up_mm < 0 else "high"
    if not is_swiss:
        size = f"{abs(up_mm):.1f} mm too {direction} and {side_mm:.1f} mm sideways"
        return f"for each year since its survey, rovers are {size}"
    size = f"{abs(up_mm):.0f} mm too {direction} and {side_mm:.0f} mm sideways"
    if math.hypot(side_mm, up_mm) < _NEGLIGIBLE_MM:
        return None
    return f"if it is an official LV95 coordinate, whose epoch is 1993.0, rovers are {size}"
