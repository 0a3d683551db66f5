"""The usual mistakes, each with the misfit that it would cause."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ntrip.correction.correction import Correction, epoch_in_words
from ntrip.correction.shift import StationShift, year_of
from ntrip.monitor.engine.messages import Solution, Triple
from ntrip.monitor.known import Expected
from transform.catalog import Catalog
from transform.errors import TransformError
from transform.geodesy.coordinates import Ecef, Floats, Geodetic
from transform.geodesy.ellipsoid import enu_to_ecef, to_geodetic
from transform.geodesy.frames import change_frame
from transform.kinematics.velocities import move

_NOISE_MM = np.array([5.0, 5.0, 8.0])
"""What RTK leaves in a mean on a short baseline."""
_FIRST_EPOCH = 1985
_YEARS_AHEAD = 15  # a reference epoch may lie in the future
_USUAL_FRAMES = ("ITRF2020", "CHTRS95")


def explain(
    misfit_mm: Triple, last: Solution, expected: Expected, correction: Correction, catalog: Catalog
) -> list[str]:
    """Every mistake that fits: where the ground only rises, an epoch and an antenna look alike."""
    misfit, now = np.array(misfit_mm), year_of(last.time_s)
    suspects = list(_antennas(last, expected))
    if shift := correction.shift:
        base = Ecef(*np.array(last.base.position_m))
        for more in (_epochs(shift, base, misfit, now), _frames(shift, base, now, catalog)):
            with suppress(TransformError):  # outside the model
                suspects += more
        suspects += _heights(shift, expected.place, now, catalog)
    found = [text for text, effect in suspects if _fits(misfit - effect) and not _fits(effect)]
    if not found and _fits(misfit * [1, 1, 0]):
        found.append("an antenna's height or calibration, since only the height is off")
    return found or ["a wrong coordinate of the base or of the station, or an antenna that has moved"]


def _fits(rest_mm: Floats) -> bool:
    return bool(np.all(np.abs(rest_mm) <= _NOISE_MM))


def _up(height_m: float) -> Floats:
    return np.array([0, 0, 1000 * height_m])


def _local_mm(base: Ecef, moved: Ecef) -> Floats:
    lat_deg, lon_deg, _ = to_geodetic(base)
    axes = np.array([enu_to_ecef(lat_deg, lon_deg, *unit) for unit in np.eye(3)])
    return np.asarray(1000 * axes @ np.subtract(moved, base))


def _epochs(shift: StationShift, base: Ecef, misfit_mm: Floats, now: float) -> Iterator[tuple[str, Floats]]:
    """A coordinate that holds for a later epoch than stated is carried too far along its velocity."""
    frame, stated = shift.source.frame, shift.source.epoch or now
    velocity = _local_mm(base, move(base, frame, now - 1, frame, now, shift.model))
    weighted = velocity / _NOISE_MM**2
    if (weight := float(weighted @ velocity)) > 0:
        years = float(weighted @ misfit_mm) / weight
        if _FIRST_EPOCH <= stated + years <= now + _YEARS_AHEAD:
            fitting = f"its coordinate fits {stated + years:.1f}"
            yield f"the source's epoch: {fitting}, not {epoch_in_words(shift.source.epoch)}", years * velocity


def _frames(shift: StationShift, base: Ecef, now: float, catalog: Catalog) -> Iterator[tuple[str, Floats]]:
    stated = shift.source.frame
    for name in _USUAL_FRAMES:
        there = change_frame(base, stated, catalog.frame(name), shift.source.epoch or now)
        yield f"the source's frame: its coordinate fits {name}, not {stated.name}", _local_mm(base, there)


def _heights(shift: StationShift, place: Triple, now: float, catalog: Catalog) -> list[tuple[str, Floats]]:
    point, separations_m = Geodetic(*map(np.asarray, place)), {}
    systems = [one for one in (shift.heights, shift.receiver_heights) if one]
    for name in catalog.height_names():
        with suppress(TransformError):  # no grid
            systems += [] if name == "NAVIGATION" else [catalog.heights(name, frame=shift.target.frame)]
    for system in systems:
        with suppress(TransformError):  # not here
            separations_m[system.name] = float(system.separation_m(point, now))
    found = []
    for name, separation_m in separations_m.items():
        if shift.heights and name != shift.heights.name:
            continue
        problem = "heights applied twice" if shift.heights else "heights in the source"
        text = f"{problem}: the base has its {name} height in place of the ellipsoidal one"
        found.append((text, _up(-separation_m)))
        others = {other: value_m for other, value_m in separations_m.items() if other != name}
        for other, other_m in others.items():
            text = f"{problem}: the source's station has {name} minus {other} in it already"
            found.append((f"{text}, or the known height is in {other}", _up(other_m - separation_m)))
    return found


def _antennas(last: Solution, expected: Expected) -> Iterator[tuple[str, Floats]]:
    base_m, own_m = last.base.antenna_height_m, last.antenna_height_m
    yield f"the base's antenna height of {base_m:.3f} m is missing in its coordinate", _up(-base_m)
    yield f"the base's antenna height of {base_m:.3f} m is twice in its coordinate", _up(base_m)
    yield f"the station's antenna height of {own_m:.3f} m is missing in antenna_height_m", _up(own_m)
    stated_m = expected.offset_mm[2] / 1000
    yield f"the stated antenna height of {stated_m:.3f} m is in the known height already", _up(-stated_m)
