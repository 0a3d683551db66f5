"""What rovers need where they stand, and how far they may go before that is worked out again."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ntrip.correction.batches import for_each
from ntrip.correction.correction import Correction
from ntrip.correction.heights.windows import Window
from ntrip.correction.rover_state import Region
from ntrip.correction.shift import stated_point, vectors
from ntrip.protocol.gga import METRES_PER_DEGREE, Gga
from ntrip.rtcm.station import Vector

# Each reach is worth about a tenth of the default tolerance where the Swiss models are steepest:
# 0.2 mm/m in LN02, across or up, and 0.005 mm/m in 35 years of motion.
_REACH_ON_SURFACE_M = 2.0
_REACH_M = 50.0
_DEFAULT_TOLERANCE_MM = 3


class Placement(NamedTuple):
    shift_m: Vector
    window: Window | None
    region: Region


def place(correction: Correction, ggas: list[Gga], now: float) -> list[Placement | str]:
    """For each position what it needs, or in words why it cannot be served."""
    return for_each(ggas, partial(_place, correction, now))


def _place(correction: Correction, now: float, ggas: list[Gga]) -> list[Placement | str]:
    shift, messages = correction.shift, correction.messages
    assert shift
    point = stated_point(ggas, shift.geoid, now)
    shifts_m = vectors(shift.locate(ggas, point, now)[1])
    regions = [region_around(correction, gga) for gga in ggas]
    if not (messages and shift.heights):
        return [Placement(shift_m, None, region) for shift_m, region in zip(shifts_m, regions, strict=True)]
    on_lattice = messages.on_lattice(point)
    offsets_deg = (np.array(on_lattice) - np.array(point))[:2].T.tolist()
    windows = messages.windows(on_lattice, now)
    return [
        window if isinstance(window, str) else Placement(shift_m, window, _within(region, window, *offset))
        for shift_m, region, window, offset in zip(shifts_m, regions, windows, offsets_deg, strict=True)
    ]


def region_around(correction: Correction, gga: Gga) -> Region:
    shift = correction.shift
    assert shift
    scale = min(1.0, correction.settings.tolerance_mm / _DEFAULT_TOLERANCE_MM)
    across_m = scale * (_REACH_ON_SURFACE_M if shift.receiver_heights else _REACH_M)
    up_m = scale * (_REACH_ON_SURFACE_M if shift.heights and shift.heights.depends_on_height else _REACH_M)
    lat_deg = across_m / METRES_PER_DEGREE
    lon_deg = lat_deg / math.cos(math.radians(gga.lat_deg))
    height_m = gga.height_m or 0.0
    return Region(
        *(gga.lat_deg - lat_deg, gga.lat_deg + lat_deg, gga.lon_deg - lon_deg, gga.lon_deg + lon_deg),
        *(height_m - up_m, height_m + up_m, gga.is_corrected),
    )


def _within(region: Region, window: Window, lattice_north_deg: float, lattice_east_deg: float) -> Region:
    south_deg, north_deg, west_deg, east_deg = window.cell_deg
    # A rover on the very edge of its cell must not fall out of it by rounding.
    region.south_deg = max(region.south_deg, south_deg - lattice_north_deg - 1e-10)
    region.north_deg = min(region.north_deg, north_deg - lattice_north_deg + 1e-10)
    region.west_deg = max(region.west_deg, west_deg - lattice_east_deg - 1e-10)
    region.east_deg = min(region.east_deg, east_deg - lattice_east_deg + 1e-10)
    return region
