"""Measured velocities of stations."""

import difflib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transform.errors import TransformError
from transform.fitting.sites import Measurements
from transform.geodesy.coordinates import Ecef, Floats, Geodetic, Mask
from transform.geodesy.ellipsoid import ecef_to_enu, to_ecef, to_geodetic
from transform.geodesy.frames import Frame, change_frame
from transform.names import printable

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
    frame: str | None = None
    """The one that their file names."""
    notes: tuple[str, ...] = ()
    """What the reader left out."""

    def only(self, chosen: Mask) -> "Stations":
        columns: dict[str, Any] = {
            name: one[..., chosen] for name, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        return replace(self, **columns)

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
        return replace(self, velocities_mm_yr=self.velocities_mm_yr + drift_mm_yr, frame=target.name)


def local_axes(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Shape (east/north/up, places..., x/y/z): times a geocentric vector, it gives the local one."""
    return np.stack([ecef_to_enu(lat_deg, lon_deg, Ecef(*axis)) for axis in np.eye(3)], axis=-1)


def from_geocentric(
    names: list[str], positions_m: Floats, velocities: Floats, covariances: Floats
) -> Stations:
    """One row for each station, in metres and years. A sigma is NaN where the covariance is none."""
    lat_deg, lon_deg, _ = to_geodetic(Ecef(*positions_m.T))
    axes = local_axes(lat_deg, lon_deg)
    variances = np.einsum("cni,nij,cnj->cn", axes, covariances, axes)
    return Stations(
        np.array(list(map(printable, names))),
        lat_deg,
        lon_deg,
        1000 * np.einsum("cni,ni->cn", axes, velocities),
        1000 * np.sqrt(np.where(variances >= 0, variances, np.nan)),
    )
