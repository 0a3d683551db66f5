"""A residual surface: a grid that bends a height system onto levelled control points.

    H = H(base) - grid

On HTRANS this is the residual transformation of swisstopo's CHVRS study (2024), section 6.2, and on a
quasigeoid its hybrid solution, section 3.3.2.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from transform.errors import TransformError
from transform.fitting.covariance import M_PER_DEG, on_sphere_m
from transform.fitting.methods import METHODS
from transform.fitting.sites import Measurements, fit_sites, rms
from transform.fitting.surfaces.points import Points
from transform.geodesy.coordinates import Bounds, Floats, Mask
from transform.grids.geotiff import HEIGHT_BAND, write_height_grid
from transform.grids.grid import Lattice
from transform.heights.surfaces import HeightSystem

SAME_POINT_M = 10.0
MARGIN_M = 2000.0
"""Room for the nodes that a 1023 needs around a rover at the outermost point."""
MAX_NODES = 2_000_000
_USUAL_NODES = 100_000


@dataclass(frozen=True)
class Surface:
    """Errors are the surface's height minus the levelled one."""

    points: Points
    method: str
    lattice: Lattice
    is_outlier: Mask
    error_m: Floats
    """Of the grid as it is written; NaN outside it."""
    independent_error_m: Floats
    """At a check point the same; at a control point, that of a fit without it."""
    independent_sigma_m: Floats
    leave_one_out_rms_m: dict[str, float]
    """For each method, over all control points, outliers too."""

    @property
    def accuracy_m(self) -> float:
        return rms(self.independent_error_m[~self.points.is_check & ~self.is_outlier])

    def write(self, path: Path, base: HeightSystem, metadata: Mapping[str, str]) -> None:
        items = {
            **metadata,
            "base": base.name,
            "base_grids": base.grids,
            "base_sha256": base.sha256,
            "frame": base.frame.name,
            "method": self.method,
            "accuracy_m": f"{self.accuracy_m:.4f}",
        }
        nodes = self.lattice
        steps = nodes.step_lon_deg, nodes.step_lat_deg
        stated = {key: text for key, text in items.items() if text}
        write_height_grid(path, nodes.west_deg, nodes.north_deg, *steps, nodes.bands[HEIGHT_BAND], stated)


def fit_surface(
    points: Points,
    method: str = "collocation",
    outlier_sigmas: float = 3.5,
    bounds: Bounds | None = None,
    step_deg: float | None = None,
) -> Surface:
    """Check points have no part in the surface, nor in its extent."""
    is_control = ~points.is_check
    control, check = points.only(is_control), points.only(points.is_check)
    _check_layout(control, check, bounds)
    fit = fit_sites(
        Measurements(control.lat_deg, control.lon_deg, control.residual_m, control.sigma_m),
        SAME_POINT_M,
        outlier_sigmas,
    )
    field = fit.field(method)
    bounds = bounds or _around(control)
    step_deg = step_deg or _usual_step_deg(fit.sites, bounds)
    lat_deg, lon_deg = _nodes(bounds, step_deg)
    values_m = field.predict(lat_deg, lon_deg)[0].astype(np.float32)
    lattice = Lattice(lon_deg[0, 0].item(), lat_deg[0, 0].item(), step_deg, step_deg, {HEIGHT_BAND: values_m})

    error_m = points.residual_m - lattice.interpolate(points.lat_deg, points.lon_deg, [HEIGHT_BAND])[0]
    independent_m, is_outlier = error_m.copy(), np.zeros_like(is_control)
    noise_m = fit.covariance.noise_factor * points.sigma_m
    sigma_m = np.hypot(field.predict(points.lat_deg, points.lon_deg)[1], noise_m)
    left_out = {name: fit.leave_one_out(name) for name in METHODS}
    independent_m[is_control], sigma_m[is_control] = left_out[method]
    is_outlier[is_control] = ~fit.kept[fit.site_of_station]
    by_method = {name: rms(errors_m) for name, (errors_m, _) in left_out.items()}
    return Surface(points, method, lattice, is_outlier, error_m, independent_m, sigma_m, by_method)


def _check_layout(control: Points, check: Points, bounds: Bounds | None) -> None:
    places = KDTree(on_sphere_m(control.lat_deg, control.lon_deg))
    if places.n < 4:
        raise TransformError(f"a surface needs at least 4 control points, and there are {places.n}; add some")
    distances_m, nearest = map(np.asarray, places.query(on_sphere_m(check.lat_deg, check.lon_deg)))
    for twin in np.flatnonzero(distances_m <= SAME_POINT_M)[:1]:
        raise TransformError(
            f'the check point "{check.names[twin]}" is within {SAME_POINT_M:g} m of the control point'
            f' "{control.names[nearest[twin]]}", so it checks nothing; remove one of them'
        )
    if bounds and not bounds.contains(control.lat_deg, control.lon_deg).any():
        raise TransformError(f"--area: no control point lies in {bounds}; the order is west,south,east,north")


def _around(points: Points) -> Bounds:
    # Counted from one point, so that a network across the date line stays in one piece.
    lon_deg = points.lon_deg[0] + (points.lon_deg - points.lon_deg[0] + 180) % 360 - 180
    south, north = points.lat_deg.min(), points.lat_deg.max()
    margin_deg = MARGIN_M / M_PER_DEG
    sideways_deg = margin_deg / max(math.cos(math.radians(max(-south, north))), 0.01)
    west, east = lon_deg.min() - sideways_deg, lon_deg.max() + sideways_deg
    return Bounds(west, max(south - margin_deg, -90), east, min(north + margin_deg, 90))


def _usual_step_deg(sites: Measurements, bounds: Bounds) -> float:
    """A tenth of the usual distance between neighbours, unless the grid would grow large."""
    places_m = on_sphere_m(sites.lat_deg, sites.lon_deg)
    spacing_m = np.median(np.asarray(KDTree(places_m).query(places_m, k=2)[0])[:, 1])
    finest_deg = math.sqrt((bounds.east - bounds.west) * (bounds.north - bounds.south) / _USUAL_NODES)
    return float(f"{max(spacing_m / 10 / M_PER_DEG, finest_deg):.1g}")


def _nodes(bounds: Bounds, step_deg: float) -> tuple[Floats, Floats]:
    west, south = (math.floor(edge / step_deg + 1e-6) for edge in bounds[:2])
    east, north = (math.ceil(edge / step_deg - 1e-6) for edge in bounds[2:])
    if (count := (east - west + 1) * (north - south + 1)) > MAX_NODES:
        raise TransformError(f"the grid would have {count} nodes, over {MAX_NODES}; give a larger --step")
    lon_deg, lat_deg = np.meshgrid(np.arange(west, east + 1), np.arange(north, south - 1, -1))
    return np.asarray(lat_deg * step_deg), np.asarray(lon_deg * step_deg)
