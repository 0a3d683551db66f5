"""Coordinates as named triples of equally shaped arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transform.errors import OutsideAreaError

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Triple = tuple[Floats, Floats, Floats]


class Ecef(NamedTuple):
    x_m: Floats
    y_m: Floats
    z_m: Floats


class Geodetic(NamedTuple):
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats


class Bounds(NamedTuple):
    """An area in degrees. One that crosses the date line has an eastern edge beyond 180."""

    west: float
    south: float
    east: float
    north: float

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Mask:
        east_of_edge = degrees_east_of(self.west, lon_deg)
        return (lat_deg >= self.south) & (lat_deg <= self.north) & (east_of_edge <= self.east - self.west)

    def __str__(self) -> str:
        return f"latitude {self.south:.2f} to {self.north:.2f}, longitude {self.west:.2f} to {self.east:.2f}"


def degrees_east_of(meridian_deg: float, lon_deg: Floats) -> Floats:
    """From 0 to 360."""
    difference = lon_deg - meridian_deg
    turns: Floats = np.floor(difference / 360)
    return difference - 360 * turns


def refuse(faulty: Mask, cause: str) -> None:
    """The cause names no point, since a caller may show it to the owner of each one."""
    if faulty.any():
        raise OutsideAreaError(cause, np.asarray(faulty))
