"""The attraction of the terrain, at a density of 2,670 kg/m³."""

import math

from transform.fitting.quasigeoid.cells import Cells
from transform.geodesy.coordinates import Floats

PLATE_MGAL_M = 2 * math.pi * 6.6743e-11 * 2670 * 1e5
"""Of a Bouguer plate, for each metre of its thickness."""


def terrain_correction_mgal(elevation: Cells) -> Floats:
    """Moritz's linear form, G rho / 2 ∬ (H - H at the point)² / distance³, by Fourier transform."""
    height_m = elevation.values
    of_squares = elevation.holding(height_m**2).upward_gradient()
    return PLATE_MGAL_M * (of_squares / 2 - height_m * elevation.upward_gradient())
