"""Coordinates as named triples of equally shaped arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Epoch = float | Floats
"""A Gregorian decimal year: one for all points, or one for each."""


class Ecef(NamedTuple):
    x_m: Floats
    y_m: Floats
    z_m: Floats


class Geodetic(NamedTuple):
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
