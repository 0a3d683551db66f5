"""From scattered free-air anomalies to cell means.

Free-air anomalies follow the terrain, and are measured in the valleys. So the terrain is removed at each
point, the smooth Bouguer anomaly is interpolated, and the mean terrain of each cell is restored.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from transform.errors import TransformError
from transform.fitting.covariance import on_sphere_m
from transform.fitting.quasigeoid.cells import Cells
from transform.fitting.quasigeoid.files import Points
from transform.fitting.quasigeoid.terrain import PLATE_MGAL_M
from transform.geodesy.coordinates import Floats, Mask

_NEIGHBOURS = 8
_BLUNDER_MGAL = 20.0
_BLUNDER_SPREADS = 5  # times the scatter among the neighbours


class Gridded(NamedTuple):
    anomaly_mgal: Floats
    distance_m: Floats
    """From each cell to the nearest point."""
    notes: list[str]


def grid_anomalies(points: Points, elevation: Cells, correction: Cells, cells: Cells) -> Gridded:
    inside = cells.bounds.contains(points.lat_deg, points.lon_deg)
    if inside.sum() <= _NEIGHBOURS:
        raise TransformError(f"the gravity data do not cover the area: it has only {inside.sum()} points")
    lat_deg, lon_deg = points.lat_deg[inside], points.lon_deg[inside]
    notes = [f"Gridded from {inside.sum()} points."]
    if points.height_m is None:
        height_m = elevation.at(lat_deg, lon_deg)
        notes.append(
            "Warning: the points have no heights, so those of the elevation grid are assumed. Each metre by "
            'which they differ is 0.11 mGal; add a column "height".'
        )
    else:
        height_m = points.height_m[inside]
    bouguer_mgal = points.values[inside] - PLATE_MGAL_M * height_m + correction.at(lat_deg, lon_deg)

    wrong = _blunders(on_sphere_m(lat_deg, lon_deg), bouguer_mgal)
    if wrong.any():
        places = [f"{lat:.5f} {lon:.5f}" for lat, lon in zip(lat_deg[wrong], lon_deg[wrong], strict=True)]
        listed = ", ".join(places[:10]) + ", ..." * (len(places) > 10)
        notes.append(f"Left out, far off their neighbours ({len(places)}): {listed}")
    lat_deg, lon_deg, bouguer_mgal = _by_cell(cells, lat_deg[~wrong], lon_deg[~wrong], bouguer_mgal[~wrong])

    centres = cells.centres()
    distance_m, nearest = map(np.asarray, KDTree(on_sphere_m(lat_deg, lon_deg)).query(on_sphere_m(*centres)))
    cosine = np.cos(np.radians(cells.lat_deg.mean()))
    try:
        triangles = LinearNDInterpolator(np.column_stack([lat_deg, lon_deg * cosine]), bouguer_mgal)
    except QhullError:
        raise TransformError("the gravity data do not cover the area: the points lie on one line") from None
    means_mgal = triangles(centres[0], centres[1] * cosine)
    means_mgal = np.where(np.isnan(means_mgal), bouguer_mgal[nearest].reshape(means_mgal.shape), means_mgal)
    terrain_mgal = PLATE_MGAL_M * elevation.means_over(cells) - correction.means_over(cells)
    return Gridded(means_mgal + terrain_mgal, distance_m.reshape(means_mgal.shape), notes)


def _blunders(places_m: Floats, bouguer_mgal: Floats) -> Mask:
    nearby = bouguer_mgal[np.asarray(KDTree(places_m).query(places_m, k=_NEIGHBOURS + 1)[1])]
    usual = np.median(nearby, axis=1)
    spread = 1.5 * np.median(abs(nearby - usual[:, None]), axis=1)
    return np.asarray(abs(bouguer_mgal - usual) > np.maximum(_BLUNDER_MGAL, _BLUNDER_SPREADS * spread))


def _by_cell(cells: Cells, lat_deg: Floats, lon_deg: Floats, values: Floats) -> list[Floats]:
    """The mean place and value of the points in each cell, so that all of a dense survey counts."""
    places = np.column_stack([lat_deg - cells.bounds.south, lon_deg - cells.bounds.west]) // cells.steps_deg
    cell = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return [np.bincount(cell, column) / np.bincount(cell) for column in (lat_deg, lon_deg, values)]
