"""The 4 x 4 heights of a 1023, cut around a rover from a fixed lattice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import sub
from struct import Struct

import numpy as np

from ntrip.correction.batches import for_each, packed
from ntrip.rtcm.transformation import MAX_RESIDUAL_M
from transform.geodesy.coordinates import Floats, Geodetic

# 15" halves the official 30" grids, whose residuals would overflow; each finer lattice nests in the last.
SPACINGS_ARCSEC = (15, 5, 1)

_NORTH_STEPS = np.repeat([2, 1, 0, -1], 4)
_EAST_STEPS = np.tile([-1, 0, 1, 2], 4)
_middle = Struct("40x2d16x2d40x").unpack  # the corners of the middle cell
_NOTICEABLE_M = 0.0005  # half a unit of the residual field

Surface = Callable[[Geodetic], Floats]


@dataclass(slots=True)
class Window:
    spacing_arcsec: int
    row: int
    column: int
    """With `row`, the south-west node of the middle cell, counted from the equator and Greenwich."""
    mean_m: float
    residuals: bytes
    """In metres, `packed`."""

    @property
    def residuals_m(self) -> Floats:
        return np.frombuffer(self.residuals)

    @property
    def cell_deg(self) -> tuple[float, float, float, float]:
        """South, north, west and east of the middle cell: the only one that every receiver uses."""
        step_deg = self.spacing_arcsec / 3600
        south_deg, west_deg = self.row * step_deg, self.column * step_deg
        return south_deg, south_deg + step_deg, west_deg, west_deg + step_deg

    def differs_from(self, other: "Window") -> bool:
        if (
            self.row != other.row
            or self.column != other.column
            or self.spacing_arcsec != other.spacing_arcsec
        ):
            return True
        middle_m = list(map(sub, _middle(self.residuals), _middle(other.residuals)))
        mean_m = self.mean_m - other.mean_m
        return bool(max(middle_m) + mean_m > _NOTICEABLE_M or min(middle_m) + mean_m < -_NOTICEABLE_M)


def cut_windows(points: Geodetic, surface: Surface) -> list[Window | str]:
    """For each point the widest window that fits, or why there is none."""
    cut = partial(_cut, surface, np.array(points))
    results = for_each(range(len(points.lat_deg)), partial(cut, SPACINGS_ARCSEC[0]))
    for spacing_arcsec in SPACINGS_ARCSEC[1:]:
        left = [index for index, result in enumerate(results) if isinstance(result, str)]
        for index, window in zip(left, for_each(left, partial(cut, spacing_arcsec)), strict=True):
            results[index] = window
    return results


def _cut(surface: Surface, points: Floats, spacing_arcsec: int, wanted: list[int]) -> list[Window | str]:
    lat_deg, lon_deg, height_m = points[:, wanted]
    step_deg = spacing_arcsec / 3600
    rows, columns = np.floor(lat_deg / step_deg).astype(int), np.floor(lon_deg / step_deg).astype(int)
    nodes = Geodetic(
        (rows[:, None] + _NORTH_STEPS) * step_deg,
        (columns[:, None] + _EAST_STEPS) * step_deg,
        np.repeat(height_m[:, None], 16, axis=1),
    )
    values_m = surface(nodes)
    means_m = np.round((values_m.min(axis=1) + values_m.max(axis=1)) / 2, 2)
    residuals_m = values_m - means_m[:, None]
    fits = np.abs(residuals_m).max(axis=1) <= MAX_RESIDUAL_M
    return [
        Window(spacing_arcsec, row, column, mean_m, residuals)
        if fit
        else "the height surface is too steep here for message 1023"
        for row, column, mean_m, residuals, fit in zip(
            rows.tolist(), columns.tolist(), means_m.tolist(), packed(residuals_m), fits.tolist(), strict=True
        )
    ]
