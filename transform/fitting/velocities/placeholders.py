"""Zeros that fill a column where nothing was measured, as in "0.00 ± 3.00"."""

from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from transform.fitting.velocities.stations import Stations
from transform.geodesy.coordinates import Floats, Mask

_FEWEST = 3
_VAGUE = 5  # times the usual sigma
_ZERO_IS_LIKELIER = 10  # than the commonest other value, at most, among rounded measurements
_CHANCE = 1e-3


def without_placeholders(stations: Stations) -> Stations:
    velocities, notes = stations.velocities_mm_yr.copy(), list(stations.notes)
    for kind, rows in ("horizontal", slice(0, 2)), ("up", slice(2, 3)):
        measured = np.flatnonzero(np.isfinite(velocities[rows][0]))
        found = measured[_are_placeholders(velocities[rows, measured], stations.sigmas_mm_yr[rows, measured])]
        velocities[rows, found] = np.nan
        if len(found) == len(measured) > 0:
            notes.append(
                f"No {kind} velocities: all {len(found)} are exactly zero, so they are placeholders."
            )
        elif len(found):
            names = ", ".join(stations.names[found[:10]]) + ", ..." * (len(found) > 10)
            notes.append(f"No {kind} velocity, only a zero as a placeholder ({len(found)}): {names}")
    cleaned = replace(stations, velocities_mm_yr=velocities, notes=tuple(notes))
    return cleaned.only(cleaned.measured("east") | cleaned.measured("up"))


def _are_placeholders(velocities: Floats, sigmas: Floats) -> Mask:
    zero, sigma = np.asarray((velocities == 0).all(axis=0)), sigmas.max(axis=0)
    if zero.all() or not zero.any():
        return np.asarray(zero & (len(zero) >= _FEWEST))
    usual = np.median(sigma[~zero])
    found = np.zeros_like(zero)
    if usual > 0:
        # One zero without any uncertainty is a fixed point.
        exact = zero & (sigma == 0)
        found = zero & (sigma >= _VAGUE * usual) | exact & (exact.sum() >= _FEWEST)
    # Rounding makes true zeros too, but not far more of them than of any other value.
    likeliest = _ZERO_IS_LIKELIER * np.unique(velocities[:, ~zero], axis=1, return_counts=True)[1].max()
    chance_of_zero = likeliest / (likeliest + (~zero).sum())
    for shared in np.unique(sigma[zero]):
        group = sigma == shared
        if bdtrc((zero & group).sum() - 1, group.sum(), chance_of_zero) < _CHANCE:
            found |= zero & group
    return found
