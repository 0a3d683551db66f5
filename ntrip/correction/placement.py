"""What rovers need where they stand, and how far they may go before that is worked out again."""

from functools import partial

import numpy as np

from ntrip.correction.batches import for_each, packed
from ntrip.correction.correction import Correction
from ntrip.correction.heights.windows import Window
from ntrip.correction.rover_state import Region
from ntrip.correction.shift import stated_point, vectors
from ntrip.protocol.gga import METRES_PER_DEGREE, Gga
from ntrip.rtcm.station import Vector
from transform.geodesy.coordinates import Floats

# Each reach is worth about a tenth of the default tolerance where the Swiss models are steepest:
# 0.2 mm/m in LN02, across or up, and 0.005 mm/m in 35 years of motion.
_REACH_ON_SURFACE_M = 2.0
_REACH_M = 50.0
_DEFAULT_TOLERANCE_MM = 3


Placement = tuple[Vector, Window | None, Region]
"""The shift, the heights for a 1023, and where both hold."""


def place(correction: Correction, ggas: list[Gga], now: float) -> list[Placement | str]:
    """For each position what it needs, or in words why it cannot be served."""
    return for_each(ggas, partial(_place, correction, now))


def _place(correction: Correction, now: float, ggas: list[Gga]) -> list[Placement | str]:
    shift, messages = correction.shift, correction.messages
    assert shift
    point = stated_point(ggas, shift.geoid, now)
    shifts_m = vectors(shift.locate(ggas, point, now)[1])
    if not (messages and shift.heights):
        return list(zip(shifts_m, [None] * len(ggas), regions_around(correction, ggas), strict=True))
    on_lattice = messages.on_lattice(point)
    windows = messages.windows(on_lattice, now)
    cells_deg = np.array([(0, 0, 0, 0) if isinstance(one, str) else one.cell_deg for one in windows]).T
    regions = regions_around(correction, ggas, cells_deg - np.subtract(on_lattice, point)[[0, 0, 1, 1]])
    return [
        window if isinstance(window, str) else (shift_m, window, region)
        for shift_m, window, region in zip(shifts_m, windows, regions, strict=True)
    ]


def regions_around(correction: Correction, ggas: list[Gga], cells_deg: Floats | None = None) -> list[Region]:
    """Each reaches no further than its cell, whose rows are south, north, west and east."""
    shift = correction.shift
    assert shift
    scale = min(1.0, correction.settings.tolerance_mm / _DEFAULT_TOLERANCE_MM)
    across_m = scale * (_REACH_ON_SURFACE_M if shift.receiver_heights else _REACH_M)
    up_m = scale * (_REACH_ON_SURFACE_M if shift.heights and shift.heights.depends_on_height else _REACH_M)
    lat_deg, lon_deg, height_m = stated_point(ggas, None, 0)
    north_deg = across_m / METRES_PER_DEGREE
    east_deg = north_deg / np.cos(np.radians(lat_deg))
    sides_deg = np.array([lat_deg - north_deg, lat_deg + north_deg, lon_deg - east_deg, lon_deg + east_deg])
    if cells_deg is not None:
        # A rover on the very edge of its cell must not fall out of it by rounding.
        sides_deg[::2] = np.maximum(sides_deg[::2], cells_deg[::2] - 1e-10)
        sides_deg[1::2] = np.minimum(sides_deg[1::2], cells_deg[1::2] + 1e-10)
    limits = [*sides_deg, height_m - up_m, height_m + up_m, [gga.is_corrected for gga in ggas]]
    return list(map(Region, packed(np.array(limits).T)))
