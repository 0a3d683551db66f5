"""Where rovers are, at the reference epoch: for the log, the operator's page and MQTT."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ntrip.correction.batches import for_each
from ntrip.correction.correction import Correction
from ntrip.correction.shift import stated_point
from ntrip.protocol.gga import Gga
from transform.epochs import LV95_EPOCH, format_epoch
from transform.geodesy.coordinates import Bounds, Ecef
from transform.geodesy.ellipsoid import to_geodetic
from transform.heights.swiss import NAVIGATION
from transform.kinematics.velocities import move
from transform.swiss.projection import to_lv95

_SWITZERLAND = Bounds(5.85, 45.75, 10.5, 47.85)


class Position(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float | None
    frame: str | None = None
    """None where the position is just as the rover stated it."""
    epoch: float | None = None
    heights: str = "ellipsoidal"
    height_epoch: float | None = None
    east_m: float | None = None
    """In LV95, like `north_m`; None outside Switzerland."""
    north_m: float | None = None
    provisional: bool = False

    def __str__(self) -> str:
        place = f"latitude {self.lat_deg:.8f}, longitude {self.lon_deg:.8f}"
        if self.east_m is not None:
            place = f"LV95 E {self.east_m:.3f} N {self.north_m:.3f}"
        height = "no height" if self.height_m is None else f"{self.height_m:.3f} m {self.heights}"
        if self.frame is None or self.epoch is None or self.height_epoch is None:
            return f"{place}, {height}, as the rover states it"
        if self.height_m is not None:
            height += f" {format_epoch(self.height_epoch)}"
        caveat = " (provisional model)" if self.provisional else ""
        return f"{place}, {height}, frame {self.frame}, epoch {format_epoch(self.epoch)}{caveat}"


def positions(correction: Correction, ggas: Sequence[Gga], now: float) -> list[Position]:
    """In LV95 and national heights; abroad in the mountpoint's frame; failing that, as stated."""
    found: dict[int, Position] = {}
    swiss = [index for index, gga in enumerate(ggas) if _is_swiss(gga)]
    for compute, wanted in ((_in_lv95, swiss), (_as_delivered, range(len(ggas)))) if correction.shift else ():
        left = [index for index in wanted if index not in found]
        results = for_each([ggas[index] for index in left], partial(compute, correction, now))
        found.update(
            (i, result) for i, result in zip(left, results, strict=True) if isinstance(result, Position)
        )
    return [found.get(index) or _as_stated(gga) for index, gga in enumerate(ggas)]


def _is_swiss(gga: Gga) -> bool:
    west, south, east, north = _SWITZERLAND
    return south <= gga.lat_deg <= north and west <= gga.lon_deg <= east


def _as_stated(gga: Gga) -> Position:
    heights = "above sea level" if gga.separation_m is None else "ellipsoidal"
    return Position(gga.lat_deg, gga.lon_deg, gga.height_m, heights=heights)


def _in_lv95(correction: Correction, now: float, ggas: list[Gga]) -> list[Position]:
    shift, frame, heights = correction.shift, correction.swiss_frame, correction.report_heights
    assert shift
    assert frame
    rover = Ecef(*shift.locate(ggas, stated_point(ggas, shift.geoid or heights or NAVIGATION, now), now)[0])
    height_epoch = LV95_EPOCH
    if heights:
        height_epoch = heights.reference_epoch or shift.target.height_epoch or now
    fixed = move(rover, shift.source.frame, now, frame, LV95_EPOCH, shift.model, height_epoch)
    lat_deg, lon_deg, height_m = to_geodetic(fixed)
    if heights:
        epoch = heights.position_epoch or shift.target.epoch or now
        own = to_geodetic(
            move(rover, shift.source.frame, now, heights.frame, epoch, shift.model, height_epoch)
        )
        height_m = own.height_m - heights.separation_m(own, height_epoch)
    east_m, north_m, _ = to_lv95(fixed)
    labels = (frame.name, LV95_EPOCH, heights.name if heights else "ellipsoidal", height_epoch)
    provisional = shift.model.provisional or bool(heights and heights.provisional)
    rows = np.array([lat_deg, lon_deg, height_m, east_m, north_m]).T.tolist()
    return [
        Position(lat, lon, None if gga.height_m is None else height, *labels, east, north, provisional)
        for gga, (lat, lon, height, east, north) in zip(ggas, rows, strict=True)
    ]


def _as_delivered(correction: Correction, now: float, ggas: list[Gga]) -> list[Position]:
    shift = correction.shift
    assert shift
    rover_m, _ = shift.locate(ggas, stated_point(ggas, shift.geoid, now), now)
    point = to_geodetic(shift.delivered(rover_m, now))
    if shift.heights:
        point = point._replace(height_m=point.height_m - shift.separation_m(point, now))
    frame, epoch, height_epoch = shift.target
    return [
        Position(
            *(lat, lon, None if gga.height_m is None else height, frame.name, epoch or now),
            heights=shift.heights.name if shift.heights else _as_stated(gga).heights,
            height_epoch=height_epoch or now,
            provisional=any(model.provisional for model in shift.models),
        )
        for gga, (lat, lon, height) in zip(ggas, np.array(point).T.tolist(), strict=True)
    ]
