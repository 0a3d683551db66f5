"""The 4 x 4 heights of a 1023, cut around a rover from a fixed lattice."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ntrip.correction.batches import for_each
from ntrip.rtcm.station import Vector
from ntrip.rtcm.transformation import MAX_RESIDUAL_M
from transform.geodesy.coordinates import Floats, Geodetic

# 15" halves the official 30" grids, whose residuals would overflow; each finer lattice nests in the last.
SPACINGS_ARCSEC = (15, 5, 1)

_NORTH_STEPS = np.repeat([2, 1, 0, -1], 4)
_EAST_STEPS = np.tile([-1, 0, 1, 2], 4)
_NOTICEABLE_M = 0.0005  # half a unit of the residual field

Surface = Callable[[Geodetic], Floats]


class Window(NamedTuple):
    spacing_arcsec: int
    row: int
    column: int
    """With `row`, the south-west node of the middle cell, counted from the equator and Greenwich."""
    mean_m: float
    residuals_m: Floats

    @property
    def cell_deg(self) -> tuple[float, float, float, float]:
        """South, north, west and east of the middle cell: the only one that every receiver uses."""
        step_deg = self.spacing_arcsec / 3600
        south_deg, west_deg = self.row * step_deg, self.column * step_deg
        return south_deg, south_deg + step_deg, west_deg, west_deg + step_deg

    def differs_from(self, other: "Window") -> bool:
        if self[:3] != other[:3]:
            return True
        change_m: list[float] = (self.residuals_m - other.residuals_m).tolist()
        middle_m, mean_m = change_m[5:7] + change_m[9:11], self.mean_m - other.mean_m
        return max(middle_m) + mean_m > _NOTICEABLE_M or min(middle_m) + mean_m < -_NOTICEABLE_M


def cut_windows(places: Sequence[Vector], surface: Surface) -> list[Window | str]:
    """For each latitude, longitude and height, the widest window that fits, or why there is none."""
    results = for_each(places, partial(_cut, surface, SPACINGS_ARCSEC[0]))
    for spacing_arcsec in SPACINGS_ARCSEC[1:]:
        left = [index for index, result in enumerate(results) if isinstance(result, str)]
        windows = for_each([places[index] for index in left], partial(_cut, surface, spacing_arcsec))
        for index, window in zip(left, windows, strict=True):
            results[index] = window
    return results


def _cut(surface: Surface, spacing_arcsec: int, places: list[Vector]) -> list[Window | str]:
    lat_deg, lon_deg, height_m = np.array(places).T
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
        Window(spacing_arcsec, row, column, mean_m, residuals.copy())
        if fit
        else "the height surface is too steep here for message 1023"
        for row, column, mean_m, residuals, fit in zip(
            rows.tolist(), columns.tolist(), means_m.tolist(), residuals_m, fits, strict=True
        )
    ]
