"""Whether anomalies, terrain and global model belong together. Each check gives lines for the user."""

import numpy as np

from transform.errors import TransformError
from transform.fitting.covariance import EARTH_RADIUS_M, M_PER_DEG
from transform.fitting.quasigeoid.cells import Cells
from transform.fitting.quasigeoid.global_model import GlobalModel
from transform.fitting.quasigeoid.terrain import PLATE_MGAL_M
from transform.geodesy.coordinates import Floats, Mask

_LONG_WAVE_LIMIT_MGAL = 10
_HILLS_M = 20
_STEP_MGAL, _STEP_MGAL_M = 30, 0.005


def against_model(residual: Cells, measured: Mask, model: GlobalModel) -> list[str]:
    """Waves that the model resolves are the same in any free-air anomalies."""
    long_mgal = residual.smoothed(2.5 * EARTH_RADIUS_M / min(model.degree, 250))[measured]
    mean, size = residual.values[measured].mean(), np.sqrt(np.mean(long_mgal**2))
    if size > _LONG_WAVE_LIMIT_MGAL:
        raise TransformError(
            f"the anomalies miss {model.name} by {size:.0f} mGal in waves that it resolves; give free-air "
            "anomalies, not Bouguer ones, in mGal and against GRS80's normal gravity"
        )
    return [
        f"Anomalies minus the model: mean {mean:+z.1f} mGal; rms {size:.1f} mGal in waves that it resolves."
    ]


def against_terrain(elevation: Cells, anomaly_mgal: Floats, measured: Mask) -> list[str]:
    """Over short distances free-air anomalies rise with the terrain as a Bouguer plate does."""
    sigma_m = 3 * elevation.steps_deg[0] * M_PER_DEG
    hills_m, bumps_mgal = (
        (one.values - one.smoothed(sigma_m))[measured] for one in (elevation, elevation.holding(anomaly_mgal))
    )
    # Low hills tell little, unless large anomalies follow them, as when the heights are in kilometres.
    follow = hills_m @ bumps_mgal > 0.7 * np.linalg.norm(hills_m) * np.linalg.norm(bumps_mgal)
    telling = hills_m.std() > _HILLS_M or (follow and bumps_mgal.std() > _HILLS_M * PLATE_MGAL_M)
    if not telling or 0.6 < (rise := hills_m @ bumps_mgal / (hills_m @ hills_m)) / PLATE_MGAL_M < 1.4:
        return []
    return [
        f"Warning: the anomalies rise by {rise:z.2f} mGal for each metre of terrain, where free-air "
        "anomalies rise by 0.11. Check their kind, and the unit and place of the elevations."
    ]


def for_steps(elevation: Cells, corrected_mgal: Floats, measured: Mask) -> list[str]:
    """Without the terrain, anomalies are smooth. A blunder or a filled gap in either grid is not."""
    bouguer_mgal = np.where(measured, corrected_mgal - PLATE_MGAL_M * elevation.values, np.nan)
    northward, eastward = (abs(np.diff(bouguer_mgal, axis=axis, prepend=np.nan)) for axis in (0, 1))
    steps_mgal = np.nan_to_num(np.fmax(northward, eastward))
    if steps_mgal.max() < _STEP_MGAL + _STEP_MGAL_M * max(elevation.steps_deg) * M_PER_DEG:
        return []
    lat_deg, lon_deg = (axis.flat[steps_mgal.argmax()] for axis in elevation.centres())
    return [
        f"Warning: without the terrain, the anomalies jump by {steps_mgal.max():.0f} mGal from one cell to "
        f"the next at latitude {lat_deg:.2f}, longitude {lon_deg:.2f}. Check them and the elevations there."
    ]


def of_correction(given_mgal: Floats, computed_mgal: Floats) -> list[str]:
    """Finer elevations can only add to the terrain correction."""
    if computed_mgal.mean() < 0.1 or given_mgal.mean() > computed_mgal.mean() / 2:
        return []
    return [
        f"Warning: the terrain correction averages {given_mgal.mean():z.2f} mGal, and the elevations alone "
        f"give {computed_mgal.mean():.2f}. Check its unit and sign."
    ]
