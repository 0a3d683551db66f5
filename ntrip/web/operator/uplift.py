"""The uplift of the models in use, as rasters for the map."""

from typing import Any

import numpy as np

from ntrip.caster.config import LoadedConfig
from transform.errors import OutsideAreaError
from transform.geodesy.coordinates import Floats
from transform.kinematics.velocities import KinematicModel

_CELLS = 140
_LAST_LATITUDE_DEG = 85


def models_in_use(loaded: LoadedConfig) -> dict[str, KinematicModel]:
    """By hash: those that move coordinates, or else those that rovers' positions are reported with."""
    corrections = [correction for own in loaded.corrections.values() for correction in own.values()]
    moving = [correction for correction in corrections if correction.needs_gga]
    return {one.shift.model.sha256: one.shift.model for one in moving or corrections if one.shift}


def uplift_field(model: KinematicModel, now: float) -> dict[str, Any]:
    """Over the year before `now`, at the middle of cells that are even on a Mercator map, from the north."""
    west, south, east, north = model.bounds
    south, north = max(south, -_LAST_LATITUDE_DEG), min(north, _LAST_LATITUDE_DEG)
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    top, bottom = np.arcsinh(np.tan(np.radians([north, south])))
    lon_deg, lat_deg = np.meshgrid(
        west + middles * (east - west), np.degrees(np.arctan(np.sinh(top + middles * (bottom - top))))
    )
    rates_mm_yr = _rates_mm_yr(model, lat_deg.ravel(), lon_deg.ravel(), now).round(2)
    return {
        "name": f"{model.name} {model.version}".strip(),
        "frame": model.frame.name,
        "provisional": model.provisional,
        "bounds_deg": [[south, west], [north, east]],
        "cells": _CELLS,
        "rates_mm_yr": np.where(np.isnan(rates_mm_yr), np.array(None), rates_mm_yr).tolist(),
    }


def _rates_mm_yr(model: KinematicModel, lat_deg: Floats, lon_deg: Floats, now: float) -> Floats:
    """NaN where the model does not hold."""
    rates_mm_yr = np.full(lat_deg.shape, np.nan)
    left = np.arange(lat_deg.size)
    while left.size:
        try:
            rates_mm_yr[left] = 1000 * model.displacement_m(lat_deg[left], lon_deg[left], now - 1, now)[2]
            break
        except OutsideAreaError as error:
            left = left[~error.mask]
    return rates_mm_yr
