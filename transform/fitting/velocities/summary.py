"""A fit in words and figures."""

from typing import NamedTuple

import numpy as np

from transform.fitting.sites import SiteFit, rms
from transform.fitting.velocities.fit import LOCAL, VelocityFit
from transform.fitting.velocities.grid import UNMEASURED_SIGMA_MM_YR
from transform.fitting.velocities.stations import COMPONENTS, Stations
from transform.geodesy.coordinates import Floats
from transform.geodesy.frames import CHTRS95
from transform.grids.grid import Grid
from transform.kinematics.velocities import VelocityGrid


class Outlier(NamedTuple):
    station: str
    component: str
    lat_deg: float
    lon_deg: float
    error_mm_yr: float
    sigmas: float


def within_two_sigma(errors: Floats, sigmas: Floats) -> float:
    return float(np.mean(abs(errors) <= 2 * sigmas))


def grid_label(grid: Grid) -> str:
    return VelocityGrid(grid, CHTRS95).label  # A label does not depend on the frame.


def outliers(stations: Stations, fits: dict[str, SiteFit]) -> list[Outlier]:
    """The stations of every site that was left out, against the collocation of the rest."""
    found = []
    for component, fit in fits.items():
        names = stations.names[stations.measured(component)]
        errors, sigmas = fit.leave_one_out("collocation")
        for i in np.flatnonzero(~fit.kept[fit.site_of_station]):
            place = fit.stations.lat_deg[i], fit.stations.lon_deg[i]
            found.append(Outlier(str(names[i]), component, *place, errors[i], abs(errors[i]) / sigmas[i]))
    return found


def describe_fit(fit: VelocityFit, written: Grid) -> list[str]:
    lines = [
        f"Model  {grid_label(written)}, by {fit.settings.method}",
        f"Frame  {fit.frame}",
        f"Grid   {written.bounds}, every {fit.lattice.step_lat_deg:g} degrees",
        "",
        "                                  covariance                  leave-one-out",
        "mm/yr  stations  sites  outliers  signal  length/km  local    rms  within 2 sigma",
    ]
    for component, sites in fit.components.items():
        errors, sigmas = sites.leave_one_out(fit.settings.method)
        covariance = sites.covariance
        lines.append(
            f"{component:5}  {len(errors):8}  {len(sites.kept):5}  {(~sites.kept).sum():8}  "
            f"{covariance.signal:6.2f}  {covariance.length_m / 1000:9.1f}  {covariance.local:5.2f}  "
            f"{rms(errors):5.2f}  {within_two_sigma(errors, sigmas):14.0%}"
        )
    if left_out := outliers(fit.stations, fit.components):
        lines += ["", "Left out as outliers, each with its whole site:"]
        lines += [
            f"  {one.station:10} {one.lat_deg:8.4f} {one.lon_deg:9.4f}  {one.component:5} "
            f"{one.error_mm_yr:+7.2f} mm/yr  {one.sigmas:4.1f} sigma"
            for one in left_out
        ]
    if missing := [component for component in COMPONENTS if component not in fit.components]:
        lines += [
            "",
            f"Warning: there are no {' or '.join(missing)} velocities. The grid holds zero for them, with an "
            f"uncertainty of {UNMEASURED_SIGMA_MM_YR:g} mm/yr.",
        ]
    if fit.frame == LOCAL:
        lines += [
            "",
            "Warning: these velocities are relative to your own datum, so the grid names no frame. To serve "
            'it, set frame = "..." under [models.NAME], and only if your datum stands still in that frame.',
        ]
    return lines
