"""The geodesy of one mountpoint on one source.

An RTK rover finds itself at the broadcast station plus the baseline that it measures today, so

    broadcast = B + (F(R) - R)

B is the station, carried to the epoch of observation. R is the rover, in the source's frame at that
epoch. F takes a point from there to the mountpoint's frame and epoch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ntrip.protocol.gga import Gga
from ntrip.rtcm.station import Vector
from transform.epochs import decimal_year
from transform.geodesy.coordinates import Ecef, Floats, Geodetic
from transform.geodesy.ellipsoid import enu_to_ecef, to_ecef, to_geodetic
from transform.geodesy.frames import Frame, change_frame
from transform.heights.surfaces import HeightSystem
from transform.kinematics.velocities import KinematicModel, find_datum, move


@lru_cache
def year_of(unix_s: float) -> float:
    return decimal_year(datetime.fromtimestamp(unix_s, UTC))


def vectors(columns: Floats) -> list[Vector]:
    return [(x, y, z) for x, y, z in columns.T.tolist()]


class Reference(NamedTuple):
    """A frame and its epochs; None stands for the epoch of observation."""

    frame: Frame
    epoch: float | None
    height_epoch: float | None


@dataclass(frozen=True)
class StationShift:
    """Points and vectors are arrays of shape (3, n), in metres. `now` is the epoch of observation."""

    source: Reference
    target: Reference
    model: KinematicModel
    heights: HeightSystem | None = None
    receiver_heights: HeightSystem | None = None
    """What the receiver subtracts on its own; set only where heights go in the station coordinate."""
    station_frame: Frame | None = None
    """That of the source's coordinates, if it is a datum such as NZGD2000; `source` then has its base."""

    @property
    def models(self) -> list[KinematicModel | HeightSystem]:
        """What the coordinates depend on."""
        surfaces = [heights for heights in (self.heights, self.receiver_heights) if heights]
        return [self.model, *surfaces] if self.uses_model else [*surfaces]

    @property
    def has_epoch_or_heights(self) -> bool:
        return any((self.source.epoch, self.target.epoch, self.target.height_epoch, self.heights))

    @cached_property
    def uses_model(self) -> bool:
        """A datum such as SWEREF99 has an epoch, but its link brings its own velocities."""
        ends = (self.station_frame or self.source.frame, self.source), (self.target.frame, self.target)
        for (frame, reference), (other, _) in (ends, ends[::-1]):
            datum = find_datum(frame, other, self.model)
            if (reference.epoch or reference.height_epoch) and datum in (None, self.model.datum):
                return True
        return bool(self.heights and (self.heights.position_epoch or self.model.datum))

    @property
    def geoid(self) -> HeightSystem | None:
        """What a rover's altitude is counted from, if its GGA does not say."""
        return self.receiver_heights or self.heights

    def carry_m(self, station_m: Floats, now: float) -> Floats:
        """B minus the coordinate that the source sends."""
        frame = self.source.frame
        carried = move(
            Ecef(*station_m), self.station_frame or frame, self.source.epoch or now, frame, now, self.model
        )
        return np.subtract(carried, station_m)

    def shift_m(self, rover_m: Floats, now: float) -> Floats:
        """F(R) - R, and for the station method the rise that turns the receiver's height into ours."""
        delivered = self.delivered(rover_m, now)
        shift_m: Floats = np.array(delivered) - rover_m
        if self.receiver_heights:
            point = to_geodetic(delivered)
            its_own_m = self.receiver_heights.separation_m(point, self.target.height_epoch or now)
            rise_m = its_own_m - self.separation_m(point, now)
            level = np.zeros_like(rise_m)
            shift_m += np.array(enu_to_ecef(point.lat_deg, point.lon_deg, level, level, rise_m))
        return shift_m

    def delivered(self, rover_m: Floats, now: float) -> Ecef:
        """F(R)."""
        frame, epoch, height_epoch = self.target
        rover = Ecef(*rover_m)
        return move(rover, self.source.frame, now, frame, epoch or now, self.model, height_epoch or now)

    def locate(self, ggas: Sequence[Gga], point: Geodetic, now: float) -> tuple[Floats, Floats]:
        """R and the shift there, for the `point` that these sentences state.

        A position computed from our corrections has the shift in it already, which is taken off here.
        Any other is good to metres only, and counts as R itself.
        """
        stated_m = np.array(to_ecef(point))
        shift_m = self.shift_m(stated_m, now)
        is_corrected = np.array([gga.is_corrected for gga in ggas])
        if is_corrected.any():
            shift_m = self.shift_m(stated_m - shift_m * is_corrected, now)
        return stated_m - shift_m * is_corrected, shift_m

    def separation_m(self, point: Geodetic, now: float) -> Floats:
        """Ellipsoidal height minus the mountpoint's height, for a point as the mountpoint delivers it."""
        heights = self.heights
        assert heights
        frame, epoch, height_epoch = (
            self.target.frame,
            self.target.epoch or now,
            self.target.height_epoch or now,
        )
        position_epoch = heights.position_epoch or epoch
        if heights.frame == frame and position_epoch == epoch:
            return heights.separation_m(point, height_epoch)
        given = to_ecef(point)
        lat_deg, lon_deg, _ = to_geodetic(
            move(given, frame, epoch, heights.frame, position_epoch, self.model)
        )
        height_m = to_geodetic(change_frame(given, frame, heights.frame, height_epoch)).height_m
        own_m = heights.separation_m(Geodetic(lat_deg, lon_deg, height_m), height_epoch)
        return own_m + point.height_m - height_m

    def upstream_offsets(self, now: float, ggas: list[Gga]) -> list[Vector]:
        """Degrees north and east, and metres up, that take each position to the source's frame and epoch."""
        stated, frame = stated_point(ggas, self.geoid, now), self.source.frame
        rover = Ecef(*self.locate(ggas, stated, now)[0])
        point = to_geodetic(
            move(rover, frame, now, self.station_frame or frame, self.source.epoch or now, self.model)
        )
        return vectors(np.subtract(point, stated))


def stated_point(ggas: Sequence[Gga], geoid: HeightSystem | None, now: float) -> Geodetic:
    """The sentences' positions. Where one omits its geoid's height, that of `geoid` stands in."""
    lat_deg, lon_deg = [gga.lat_deg for gga in ggas], [gga.lon_deg for gga in ggas]
    point = Geodetic(*np.array([lat_deg, lon_deg, [gga.height_m or 0.0 for gga in ggas]]))
    if geoid is None or not (omits := np.array([gga.separation_m is None for gga in ggas])).any():
        return point
    altitude_m = point.height_m
    for _ in range(2):  # LN02's separation depends on the ellipsoidal height that is sought
        point = point._replace(height_m=altitude_m + omits * geoid.separation_m(point, now))
    return point
