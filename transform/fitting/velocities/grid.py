"""A velocity grid from fitted components, with its datum."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from transform.errors import TransformError
from transform.fitting.methods import Field
from transform.fitting.progress import Progress, unshown
from transform.fitting.velocities.stations import COMPONENTS, Stations, local_axes
from transform.geodesy.coordinates import Bounds, Floats
from transform.grids.geotiff import ACCURACY_BANDS, VELOCITY_BANDS
from transform.grids.grid import Lattice

UNMEASURED_SIGMA_MM_YR = 10.0
"""Stated beside the zeros of a component without data, so that no result takes them for knowledge."""

_MOST_NODES = 1_000_000
_PARTS = 10
_ROUND_STEPS_DEG = (1, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01, 0.005, 0.0025, 0.001, 0.0005, 0.00025, 0.0001)


def empty_lattice(stations: Stations, bounds: Bounds | None, step_deg: float | None) -> Lattice:
    """By default the stations and a tenth around them, in a round step that gives 80 cells or more across."""
    if bounds is None:
        west, east = stations.lon_deg.min(), stations.lon_deg.max()
        south, north = stations.lat_deg.min(), stations.lat_deg.max()
        margin = max(east - west, north - south, 0.01) / 10
        bounds = Bounds(west - margin, max(south - margin, -90), east + margin, min(north + margin, 90))
    west, south, east, north = bounds
    if step_deg is None:
        wanted = max(east - west, north - south) / 80
        step_deg = next((step for step in _ROUND_STEPS_DEG if step <= wanted), _ROUND_STEPS_DEG[-1])
    left, bottom = (math.floor(edge / step_deg + 1e-6) for edge in (west, south))
    right, top = (math.ceil(edge / step_deg - 1e-6) for edge in (east, north))
    shape = top - bottom + 1, right - left + 1
    if math.prod(shape) > _MOST_NODES:
        raise TransformError(f"{shape[1]} by {shape[0]} nodes are too many; widen --step or narrow --area")
    bands = {band: np.zeros(shape) for band in VELOCITY_BANDS}
    bands |= {band: np.full(shape, UNMEASURED_SIGMA_MM_YR) for band in ACCURACY_BANDS}
    return Lattice(round(left * step_deg, 9), round(top * step_deg, 9), step_deg, step_deg, bands)


def fill_lattice(
    lattice: Lattice,
    fields: Mapping[str, Field],
    datum: tuple[Floats, Floats] | None,
    progress: Progress = unshown,
) -> tuple[Lattice, Floats]:
    """The fields at the nodes, and the geocentric translation in mm/yr that was taken off them.

    With a `datum` (latitudes, longitudes), the grid has no net translation at those places, and its
    uncertainties are relative to them.
    """
    rows, columns = np.indices(lattice.shape)
    lat_deg = lattice.north_deg - rows * lattice.step_lat_deg
    lon_deg = lattice.west_deg + columns * lattice.step_lon_deg
    fitted = [COMPONENTS.index(component) for component in fields]
    bands = {name: band.astype(np.float64) for name, band in lattice.bands.items()}
    for row, field in zip(fitted, fields.values(), strict=True):
        parts = [
            field.predict(lat_deg[some], lon_deg[some], datum)
            for some in progress(
                np.array_split(np.arange(len(lat_deg)), min(len(lat_deg), _PARTS)),
                f"Grid of {COMPONENTS[row]} velocities",
            )
        ]
        velocities, sigmas = np.concatenate(parts, axis=1)
        if datum is not None:
            velocities = velocities + field.predict(*datum)[0].mean()
        # Rounding hides the last digits, which differ from one linear algebra library to the next.
        bands[VELOCITY_BANDS[row]], bands[ACCURACY_BANDS[row]] = velocities.round(4), sigmas.round(4)
    if datum is None:
        return replace(lattice, bands=bands), np.zeros(3)

    def at_datum(nodes: Floats) -> Floats:
        """Read as every user reads the grid, so that the zero holds between the nodes too."""
        return replace(lattice, bands={"": nodes}).interpolate(*datum, [""])[0]

    axes = local_axes(lat_deg, lon_deg)
    design = np.vstack(
        [np.column_stack([at_datum(axes[row, ..., xyz]) for xyz in range(3)]) for row in fitted]
    )
    observed = np.concatenate([at_datum(bands[VELOCITY_BANDS[row]]) for row in fitted])
    # The cut-off keeps up velocities alone from tilting the field through a huge horizontal translation.
    translation = np.linalg.lstsq(design, observed, rcond=0.5)[0]
    for row in fitted:
        bands[VELOCITY_BANDS[row]] = bands[VELOCITY_BANDS[row]] - axes[row] @ translation
    return replace(lattice, bands=bands), translation
