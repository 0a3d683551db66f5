"""What the demo's rovers received, and what that changes."""

from collections.abc import Iterator

import numpy as np

from ntrip.correction.stations import minus
from ntrip.demo.rover import SimulatedRover
from ntrip.rtcm.station import Vector
from transform.epochs import LV95_EPOCH
from transform.geodesy.coordinates import Ecef, Geodetic
from transform.geodesy.ellipsoid import ecef_to_enu
from transform.heights.surfaces import HeightSystem

_ROW = "{:13} {:18} {:14} {:>7} {:>7} {:>7} {:>10} {:>8}"


def table(rovers: list[SimulatedRover], source_m: Vector, geoid: HeightSystem) -> Iterator[str]:
    """`geoid` is what a receiver subtracts on its own when it gets no 1023."""
    yield _ROW.format("", "", "", "station", "moved,", "mm", "height", "change")
    yield _ROW.format("Rover", "Mountpoint", "Received", "east", "north", "up", "shown, m", "mm")
    last_place = None
    for rover in rovers:
        assert rover.station
        name, lat_deg, lon_deg, height_m = rover.place
        moved_m = ecef_to_enu(lat_deg, lon_deg, Ecef(*np.array(minus(rover.station.position_m, source_m))))
        own_m = float(geoid.separation_m(Geodetic(*np.array([lat_deg, lon_deg, height_m])), LV95_EPOCH))
        shown_m = height_m + float(moved_m[2]) - (rover.separation_m or own_m)
        received = " ".join(
            str(number) for number in (rover.station.number, 1021, 1023) if number in rover.last
        )
        yield _ROW.format(
            name if rover.place != last_place else "",
            rover.url.mountpoint,
            received,
            *(f"{1000 * axis_m:+z.1f}" for axis_m in moved_m),
            f"{shown_m:.3f}",
            f"{1000 * (shown_m - height_m + own_m):+z.0f}",
        )
        last_place = rover.place
    yield ""
    yield f"Without a 1023, the receiver subtracts its own {geoid.name} surface."
    yield '"change" is against that same receiver on the uncorrected stream.'
