"""What the demo's rovers received, and what that changes."""

from collections.abc import Iterator

import numpy as np

from ntrip.correction.stations import minus
from ntrip.demo.rover import SimulatedRover
from ntrip.rtcm.station import Vector
from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH
from transform.geodesy.coordinates import Ecef, Geodetic
from transform.geodesy.ellipsoid import ecef_to_enu

_ROW = "{:13}{:18}{:>6}{:>6}{:>7}{:>12}{:>10}  {}"


def moved_m(rover: SimulatedRover, source_m: Vector) -> list[float]:
    """East, north and up, from `source_m` to the station that the rover was given. Its result moves alike."""
    assert rover.station
    step_m = Ecef(*np.array(minus(rover.station.position_m, source_m)))
    return list(map(float, ecef_to_enu(rover.place.lat_deg, rover.place.lon_deg, step_m)))


def table(rovers: list[SimulatedRover], source_m: Vector, catalog: Catalog) -> Iterator[str]:
    yield f"{'station moved, mm':>50}{'height, m':>17}"
    yield _ROW.format("Rover", "Mountpoint", "east", "north", "up", "ellipsoidal", "shown", "by")
    last_place = None
    for rover in rovers:
        name, lat_deg, lon_deg, height_m = rover.place
        moved = moved_m(rover, source_m)
        separation_m, by = rover.separation_m, "1021, 1023"
        if rover.url.mountpoint.endswith("_STATION"):
            place = Geodetic(*np.array([lat_deg, lon_deg, height_m]))
            separation_m, by = (
                float(catalog.heights("LHN95").separation_m(place, LV95_EPOCH)),
                "its own geoid",
            )
        yield _ROW.format(
            name if rover.place != last_place else "",
            rover.url.mountpoint,
            *(f"{1000 * axis_m:+z.0f}" for axis_m in moved),
            f"{height_m + moved[2]:.3f}",
            *(("", "") if separation_m is None else (f"{height_m + moved[2] - separation_m:.3f}", by)),
        ).rstrip()
        last_place = rover.place
