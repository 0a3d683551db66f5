"""Measured velocities of stations."""

import difflib
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from transform.errors import TransformError
from transform.fitting.sites import Measurements
from transform.geodesy.coordinates import Ecef, Floats, Geodetic, Mask
from transform.geodesy.ellipsoid import ecef_to_enu, to_ecef
from transform.geodesy.frames import Frame, change_frame

COMPONENTS = ("east", "north", "up")
_SAME_PLACE_DEG = 0.001


@dataclass(frozen=True)
class Stations:
    """Velocities and sigmas have one row for each of `COMPONENTS`; NaN marks what was not measured."""

    names: NDArray[np.str_]
    lat_deg: Floats
    lon_deg: Floats
    velocities_mm_yr: Floats
    sigmas_mm_yr: Floats

    def only(self, chosen: Mask) -> "Stations":
        return Stations(**{name: column[..., chosen] for name, column in vars(self).items()})

    def measured(self, component: str) -> Mask:
        return np.asarray(np.isfinite(self.velocities_mm_yr[COMPONENTS.index(component)]))

    @property
    def components(self) -> list[str]:
        return [component for component in COMPONENTS if self.measured(component).any()]

    def component(self, component: str) -> Measurements:
        row = COMPONENTS.index(component)
        everyone = Measurements(
            self.lat_deg, self.lon_deg, self.velocities_mm_yr[row], self.sigmas_mm_yr[row]
        )
        return everyone.only(self.measured(component))

    def place_of(self, name: str) -> tuple[float, float]:
        """Latitude and longitude of the station with this name."""
        name = name.strip()
        named = self.only(np.char.upper(self.names) == name.upper())
        if not len(named.names):
            alike = difflib.get_close_matches(name.upper(), self.names.tolist(), n=1)
            remedy = f'did you mean "{alike[0]}"?' if alike else "check the name"
            raise TransformError(f'there is no station "{name}"; {remedy}')
        if max(np.ptp(named.lat_deg), np.ptp(named.lon_deg)) > _SAME_PLACE_DEG:
            raise TransformError(f'{len(named.names)} stations are called "{name}"; rename all but one')
        return float(named.lat_deg[0]), float(named.lon_deg[0])

    def in_frame(self, source: Frame, target: Frame) -> "Stations":
        """Add the velocity that a point at rest in `source` has in `target`."""
        at_rest = to_ecef(Geodetic(self.lat_deg, self.lon_deg, np.zeros_like(self.lat_deg)))
        before, after = (np.array(change_frame(at_rest, source, target, year)) for year in (2000.0, 2020.0))
        drift_mm_yr = ecef_to_enu(self.lat_deg, self.lon_deg, Ecef(*(after - before) * 1000 / 20))
        return replace(self, velocities_mm_yr=self.velocities_mm_yr + drift_mm_yr)


def local_axes(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Shape (east/north/up, places..., x/y/z): times a geocentric vector, it gives the local one."""
    return np.stack([ecef_to_enu(lat_deg, lon_deg, Ecef(*axis)) for axis in np.eye(3)], axis=-1)
