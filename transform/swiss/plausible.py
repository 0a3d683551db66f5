"""Numbers that cannot be what the user says they are, and the likely reason."""

from typing import NamedTuple

import numpy as np

from transform.geodesy.coordinates import Ecef, Floats, Mask, refuse
from transform.geodesy.ellipsoid import GRS80, to_geodetic
from transform.swiss.projection import SURROUNDINGS

LOWEST_M, HIGHEST_M = -9_000, 50_000  # above -9999, which files use for "no height"


class Extent(NamedTuple):
    """Where the numbers of a plane are. But for BONNE, none overlaps another or its own mirror image."""

    name: str
    west_m: int
    east_m: int
    south_m: int
    north_m: int

    def contains(self, east: Floats, north: Floats) -> Mask:
        return (
            (east >= self.west_m) & (east <= self.east_m) & (north >= self.south_m) & (north <= self.north_m)
        )

    def check_input(self, east: Floats, north: Floats) -> None:
        if not (inside := self.contains(east, north)).all():
            refuse(
                ~inside & self.contains(north, east),
                "east and north are swapped; east comes first (in Switzerland y is east and x is north)",
            )
            for other in (LV03, LV95, UTM32):
                if other is not self:
                    cause = (
                        f"these are {other.name} numbers, not {self.name}; name {other.name} as the source"
                    )
                    refuse(~inside & (other.contains(east, north) | other.contains(north, east)), cause)
            degrees = SURROUNDINGS.contains(east, north) | SURROUNDINGS.contains(north, east)
            refuse(
                ~inside & (np.abs(east) + np.abs(north) < 100) & degrees,
                f"these are degrees, not {self.name} metres",
            )
            self.check_output(east, north)

    def check_output(self, east: Floats, north: Floats) -> None:
        if not (inside := self.contains(east, north)).all():
            area = f"E {self.west_m} to {self.east_m}, N {self.south_m} to {self.north_m}"
            refuse(~inside, f"the position is outside the area of {self.name} ({area})")


LV03 = Extent("LV03", 420_000, 900_000, 10_000, 380_000)
LV95 = Extent("LV95", 2_250_000, 3_050_000, 850_000, 1_550_000)
BONNE = Extent("BONNE", -180_000, 300_000, -190_000, 180_000)
UTM32 = Extent("UTM32", 100_000, 900_000, 4_850_000, 5_550_000)


def check_finite(a: Floats, b: Floats, c: Floats) -> None:
    refuse(~(np.isfinite(a) & np.isfinite(b) & np.isfinite(c)), "a coordinate is not a finite number")


def check_height(height_m: Floats) -> None:
    cause = f"the height is not between {LOWEST_M} and {HIGHEST_M} m; it must be in metres"
    refuse((height_m < LOWEST_M) | (height_m > HIGHEST_M), cause)


def check_degrees(lat_deg: Floats, lon_deg: Floats) -> None:
    refuse(
        np.abs(lat_deg) > 90, "the latitude is beyond 90 degrees; give latitude, then longitude, in degrees"
    )
    refuse((lon_deg < -180) | (lon_deg > 360), "the longitude is not between -180 and 360 degrees")


def check_not_swapped(lat_deg: Floats, lon_deg: Floats) -> None:
    """For points that should be in Switzerland."""
    if (lat_deg < SURROUNDINGS.south).any():
        refuse(
            SURROUNDINGS.contains(lon_deg, lat_deg),
            "latitude and longitude are swapped; latitude comes first",
        )


def check_x_comes_first(x_m: Floats, y_m: Floats, z_m: Floats) -> None:
    """For points that should be in Switzerland, where y comes before x in the plane."""
    if (x_m < y_m).any():
        lat_deg, lon_deg, _ = to_geodetic(Ecef(y_m, x_m, z_m))
        refuse(SURROUNDINGS.contains(lat_deg, lon_deg), "X and Y are swapped; X, the larger, comes first")


def check_geocentric(x_m: Floats, y_m: Floats, z_m: Floats) -> None:
    a, b = GRS80
    height_m = (np.sqrt((x_m * x_m + y_m * y_m) / a**2 + z_m * z_m / b**2) - 1) * a
    # The margin covers this rough height.
    far = (height_m < 1.01 * LOWEST_M) | (height_m > 1.01 * HIGHEST_M)
    refuse(far, "X, Y, Z is far from the Earth's surface; give geocentric coordinates in metres")
