"""Remove, compute, restore: Molodensky's problem to first order, after the CHVRS study (2024), 3.3.2.

    residual = anomaly - the global model's at the surface + the terrain correction within the cell
    T = the global model's at the surface + Stokes(residual - (H - H at the point) ∂residual/∂H)
    height anomaly = (T + (GM - GRS80's) / R - (W0 - U0)) / normal gravity

The second term in the integral carries the anomalies from the terrain to the level of the point.
"""

import math
from dataclasses import dataclass

import numpy as np

from transform.errors import TransformError
from transform.fitting.covariance import EARTH_RADIUS_M, M_PER_DEG
from transform.fitting.progress import Progress, unshown
from transform.fitting.quasigeoid import checks
from transform.fitting.quasigeoid.cells import Cells, margin_deg, widened
from transform.fitting.quasigeoid.files import LEAST_MARGIN_DEG, Points
from transform.fitting.quasigeoid.global_model import GRS80_GM_M3_S2, MGAL, GlobalModel
from transform.fitting.quasigeoid.gridding import grid_anomalies
from transform.fitting.quasigeoid.stokes import stokes
from transform.fitting.quasigeoid.terrain import PLATE_MGAL_M, terrain_correction_mgal
from transform.geodesy.coordinates import Bounds, Floats, Geodetic, Mask
from transform.geodesy.ellipsoid import to_ecef, to_geodetic
from transform.geodesy.frames import ITRF2020, Frame, change_frame
from transform.gravity import normal_gravity_at_height

IHRS_POTENTIAL_M2_S2 = 62_636_853.4
FRAME_EPOCH = 2021.0
_GRS80_POTENTIAL_M2_S2 = 62_636_860.850
_TAPER_END = 200
_GOOD_MARGIN_DEG = 0.9
_FINEST_FOR_POINTS_DEG = 0.01
_MOST_CELLS = 2_000_000
_WIDEST_GAP_M = 25_000


@dataclass(frozen=True)
class Sources:
    anomalies: Cells | Points
    elevation: Cells
    terrain_correction: Cells | None
    model: GlobalModel


@dataclass(frozen=True)
class Quasigeoid:
    """All on the cells that enclose the area."""

    height_anomaly: Cells
    elevation: Cells
    anomaly_mgal: Floats
    taper: tuple[int, int]
    notes: list[str]

    @property
    def bouguer_mgal(self) -> Floats:
        """Without the plate alone; the terrain's shape stays in."""
        return self.anomaly_mgal - PLATE_MGAL_M * self.elevation.values

    def deflections_arcsec(self) -> tuple[Floats, Floats]:
        """Astronomical minus ellipsoidal direction at the surface: ξ to the north, η to the east."""
        lat_deg, height_m = self.elevation.lat_deg[:, None], self.elevation.values
        # Along a slope the height anomaly also changes with height, which deflects nothing.
        per_m = self.anomaly_mgal * MGAL / normal_gravity_at_height(lat_deg, height_m)
        xi, eta = (
            -3600 * np.degrees(own + per_m * terrain)
            for own, terrain in zip(self.height_anomaly.slopes(), self.elevation.slopes(), strict=True)
        )
        return xi + 0.17e-3 * height_m * np.sin(np.radians(2 * lat_deg)), eta  # the normal plumb line bends


def compute_quasigeoid(
    sources: Sources,
    area: Bounds,
    frame: Frame,
    *,
    step_deg: float | None = None,
    taper: tuple[int, int] | None = None,
    potential_m2_s2: float = IHRS_POTENTIAL_M2_S2,
    progress: Progress = unshown,
) -> Quasigeoid:
    model, elevation = sources.model, _working_cells(sources, step_deg)
    taper = taper or (min(model.degree, _TAPER_END) // 2, min(model.degree, _TAPER_END))
    if taper[1] > model.degree:
        raise TransformError(f"--taper: the global model is used to degree {model.degree} only; end it there")
    part = elevation.around(area)
    lat_deg, height_m = elevation.lat_deg[:, None], elevation.values
    frame_shift_m = _frame_shift_m(elevation[part], frame)
    correction = sources.terrain_correction or sources.elevation.holding(
        terrain_correction_mgal(sources.elevation)
    )
    anomaly_mgal, measured, notes = _anomalies(sources, correction, elevation, area)

    # The ellipsoidal height of the surface is known well enough from one value of the height anomaly.
    middle = elevation[part].lat_deg.mean(keepdims=True), elevation[part].lon_deg.mean(keepdims=True)
    above_m = height_m + model.on_surface(*middle, np.zeros((1, 1)))[0] / 9.8
    potential, global_mgal = model.on_surface(elevation.lat_deg, elevation.lon_deg, above_m)
    gradient = elevation.holding(anomaly_mgal - global_mgal).upward_gradient() * measured
    whole_mgal, between_cells_mgal = correction.means_over(elevation), terrain_correction_mgal(elevation)
    residual_mgal = (anomaly_mgal - global_mgal + whole_mgal - between_cells_mgal) * measured
    on_level_mgal = residual_mgal - height_m * gradient
    notes += checks.against_model(elevation.holding(on_level_mgal), measured, model)
    notes += checks.against_terrain(elevation, anomaly_mgal, measured)
    notes += checks.for_steps(elevation, anomaly_mgal + whole_mgal, measured)
    notes += checks.of_correction(whole_mgal, between_cells_mgal)

    layers = np.array([on_level_mgal, gradient]) * MGAL
    at_sea_level, upward = stokes(elevation, layers, part, taper, progress)
    degree_zero = (
        (model.gm_m3_s2 - GRS80_GM_M3_S2) / EARTH_RADIUS_M - potential_m2_s2 + _GRS80_POTENTIAL_M2_S2
    )
    total = potential[part] + at_sea_level + height_m[part] * upward + degree_zero
    height_anomaly_m = total / normal_gravity_at_height(lat_deg, height_m)[part] + frame_shift_m

    if (margin := margin_deg(area, elevation.bounds)) < _GOOD_MARGIN_DEG:
        notes.append(
            f"Warning: the data reach only {margin * M_PER_DEG / 1000:.0f} km beyond the area. Within "
            f"{_GOOD_MARGIN_DEG * M_PER_DEG / 1000:.0f} km of their edge, errors grow to centimetres."
        )
    return Quasigeoid(
        elevation[part].holding(height_anomaly_m), elevation[part], anomaly_mgal[part], taper, notes
    )


def _working_cells(sources: Sources, step_deg: float | None) -> Cells:
    """The elevations where all sources have data, on the anomalies' cells unless those are too fine."""
    given = [one for one in (sources.anomalies, sources.elevation, sources.terrain_correction) if one]
    edges = np.array([one.bounds for one in given])
    (west, south), (east, north) = edges[:, :2].max(axis=0), edges[:, 2:].min(axis=0)
    is_grid = isinstance(sources.anomalies, Cells)
    pattern = sources.anomalies if isinstance(sources.anomalies, Cells) else sources.elevation
    finest = step_deg or (0 if is_grid else _FINEST_FOR_POINTS_DEG)
    axes = []
    for index, (low, high) in enumerate([(south, north), (west, east)]):
        own = pattern.steps_deg[index]
        # Whole multiples of the pattern's cells, since splitting cells blurs them.
        step = own * math.ceil(max(own, finest, sources.elevation.steps_deg[index]) / own - 0.01)
        origin = pattern.bounds.west if index else pattern.bounds.south
        first, last = math.ceil((low - origin) / step - 0.05), math.floor((high - origin) / step + 0.05)
        axes.append(origin + (np.arange(first, last) + 0.5) * step)
    if min(map(len, axes)) < 8 or math.prod(map(len, axes)) > _MOST_CELLS:
        raise TransformError(
            f"the data make {len(axes[1])} by {len(axes[0])} cells, and it takes from 8 by 8 to "
            f"{_MOST_CELLS:,} in all; change --step or --area"
        )
    cells = Cells(axes[0], axes[1], np.empty(0))
    return cells.holding(sources.elevation.means_over(cells))


def _anomalies(
    sources: Sources, correction: Cells, cells: Cells, area: Bounds
) -> tuple[Floats, Mask, list[str]]:
    """The cell means, and where they rest on measurements."""
    if isinstance(sources.anomalies, Cells):
        return sources.anomalies.means_over(cells), np.ones(cells.values.shape, dtype=bool), []
    anomaly_mgal, distance_m, notes = grid_anomalies(sources.anomalies, sources.elevation, correction, cells)
    lat_deg, lon_deg = cells.centres()
    needed_m = distance_m * widened(area, LEAST_MARGIN_DEG).contains(lat_deg, lon_deg)
    worst = np.unravel_index(needed_m.argmax(), needed_m.shape)
    gap = f"{needed_m[worst] / 1000:.1f} km, at latitude {lat_deg[worst]:.2f}, longitude {lon_deg[worst]:.2f}"
    if needed_m[worst] > _WIDEST_GAP_M:
        raise TransformError(
            f"the gravity data do not cover the area and its rim: the way to the nearest point reaches {gap};"
            f" add points until it is under {_WIDEST_GAP_M / 1000:g} km, or narrow --area"
        )
    measured = distance_m <= _WIDEST_GAP_M
    notes.append(f"The way to the nearest point reaches {gap}.")
    if not measured.all():
        notes.append(
            f"Warning: around the area, the global model stands in for {(~measured).sum()} empty cells."
        )
    return anomaly_mgal, measured, notes


def _frame_shift_m(cells: Cells, frame: Frame) -> Floats:
    """A global model is geocentric, and a frame such as NAD83 is not."""
    place = to_ecef(Geodetic(*cells.centres(), np.zeros_like(cells.values)))
    return to_geodetic(change_frame(place, ITRF2020, frame, FRAME_EPOCH)).height_m
