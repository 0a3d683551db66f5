"""How alike a field is at two places, estimated from its own measurements.

    measurement = constant + signal + local part + noise
    cov(signal) = signal² (1 + d / length) exp(-d / length)      Matérn 3/2, d the chord in metres
    var(local part) = local²                                     unrelated from one place to the next
    var(noise) = (noise_factor * stated sigma)²

The four parameters maximise the restricted likelihood, which allows for the unknown constant.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsymm, dsyrk
from scipy.linalg.lapack import dpotri
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtr, stdtrit

from transform.geodesy.coordinates import Floats

EARTH_RADIUS_M = 6_371_000.0
M_PER_DEG = math.radians(EARTH_RADIUS_M)
_SAMPLE = 800  # the estimate costs the cube of this
_FEWEST_FOR_NEWTON = 100  # with fewer points, one more or less may lead to another minimum

# Wide log-normal priors on signal, length, local and noise_factor. They keep a handful of points from
# claiming a perfect fit, and hardly count once there are dozens.
_PRIOR_WIDTHS = np.array([1.5, 1.5, 1.5, 0.5])


def on_sphere_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """One row of x, y, z for each place. Chords between these keep the covariance positive definite."""
    lat, lon = np.radians(np.ravel(lat_deg)), np.radians(np.ravel(lon_deg))
    directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.asarray(EARTH_RADIUS_M * directions)


@dataclass(frozen=True)
class Covariance:
    """`signal` and `local` are standard deviations in the unit of the field."""

    signal: float
    length_m: float
    local: float
    noise_factor: float

    def between(self, places_m: Floats, others_m: Floats) -> Floats:
        exponent = cdist(places_m, others_m)
        exponent /= -self.length_m
        covariances = 1 - exponent
        covariances *= np.exp(exponent, out=exponent)  # in place: new arrays cost more than the arithmetic
        covariances *= self.signal**2
        return np.asarray(covariances)

    def of_measurements(self, places_m: Floats, sigmas: Floats) -> Floats:
        return self.between(places_m, places_m) + np.diag(self.local**2 + (self.noise_factor * sigmas) ** 2)


def estimate_covariance(
    places_m: Floats, values: Floats, sigmas: Floats, near: Covariance | None = None
) -> Covariance:
    """`near`, the estimate from nearly the same measurements, only saves time."""
    chosen = _sample(places_m)
    places_m, values, sigmas = places_m[chosen], values[chosen], sigmas[chosen]
    unit = float(np.hypot(values.std(), np.median(sigmas))) or 1e-12
    # A scale estimated from few points is unsure, so two sigma must reach as far as Student's t does.
    wider = float(stdtrit(len(values) - 1, ndtr(2))) / 2
    scales = np.array([wider * unit, 1, wider * unit, wider])
    distances_m = cdist(places_m, places_m)
    prior = np.log([1.0, max(distances_m.mean() / 2, 1.0), 0.2, 1.0])
    likelihood = _Likelihood(distances_m, (values - values.mean()) / unit, sigmas / unit, prior)
    # The bounds keep local / signal above 1e-5, so that the matrix can always be factorised.
    bounds = Bounds(prior - np.array([7, 7, 5, 3]), prior + np.array([4, 4, 3, 4]))
    logs = None
    if near and len(values) >= _FEWEST_FOR_NEWTON:
        logs = _newton(likelihood, np.log(astuple(near) / scales), bounds)
    if logs is None:
        logs = minimize(
            likelihood.cost, prior, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-11}
        ).x
    return Covariance(*(np.exp(logs) * scales).tolist())


def _newton(likelihood: "_Likelihood", logs: Floats, bounds: Bounds) -> Floats | None:
    """The minimum in a third of the steps, or None if it is not close to `logs`."""
    for _ in range(15):
        if np.min(bounds.residual(logs)) < 0:
            break
        gradient = likelihood.cost(logs)[1]
        step = np.linalg.solve(likelihood.curvature(), gradient)
        logs = logs - step
        if abs(step).max() < 3e-4:
            return logs
        if abs(step).max() > 1:
            break
    return None


def _sample(places_m: Floats) -> list[int]:
    """All points, or evenly drawn ones with their neighbours, which tell the signal from the local part."""
    if len(places_m) <= _SAMPLE:
        return list(range(len(places_m)))
    from_west = np.lexsort((places_m[:, 2], places_m[:, 1]))
    seeds = from_west[np.linspace(0, len(places_m) - 1, _SAMPLE // 2).astype(int)]
    return list(np.unique(KDTree(places_m).query(places_m[seeds], k=2)[1]))


class _Likelihood:
    """Nearly all of a fit's time is spent here, so it works on one triangle of the matrices, in place."""

    def __init__(self, distances_m: Floats, values: Floats, sigmas: Floats, prior: Floats) -> None:
        self._values, self._sigmas, self._prior = values, sigmas, prior
        self._pairs = np.triu(np.ones(distances_m.shape, dtype=bool), 1)
        self._distances_m = distances_m[self._pairs]
        self._matrix = np.zeros((len(values), len(values)))

    def cost(self, logs: Floats) -> tuple[float, Floats]:
        """The negative logarithm of likelihood times prior, and its gradient."""
        signal, length_m, local, noise_factor = np.exp(logs)
        noise = (noise_factor * self._sigmas) ** 2
        ratio = self._distances_m / length_m
        decay = signal**2 * np.exp(-ratio)
        between = (1 + ratio) * decay
        self._matrix[self._pairs] = between
        np.fill_diagonal(self._matrix, signal**2 + local**2 + noise)

        # LAPACK reads by columns: its lower triangle of the transpose is our upper one, with no copy.
        factor = cho_factor(self._matrix.T, lower=True, overwrite_a=True, check_finite=False)
        sides = np.column_stack([np.ones_like(self._values), self._values])
        sums, weighted = cho_solve(factor, sides, check_finite=False).T
        weighted = weighted - sums * weighted.sum() / sums.sum()
        offsets = (logs - self._prior) / _PRIOR_WIDTHS
        cost = np.log(np.diag(factor[0])).sum()
        cost += (np.log(sums.sum()) + self._values @ weighted + offsets @ offsets) / 2

        # slope = inverse - sums sums' / sum(sums) - weighted weighted'
        inverse = dpotri(factor[0], lower=True, overwrite_c=True)[0]
        columns = np.column_stack([sums / np.sqrt(sums.sum()), weighted])
        slope = dsyrk(-1.0, columns, beta=1.0, c=inverse, lower=True, overwrite_c=True).T
        of_pairs, of_points = slope[self._pairs], np.diag(slope)
        gradient = [
            2 * (of_pairs @ between) + of_points.sum() * signal**2,
            np.einsum("i,i,i,i", of_pairs, ratio, ratio, decay),
            of_points.sum() * local**2,
            of_points @ noise,
        ]
        self._last = slope, weighted, ratio, decay, local**2 * weighted, noise * weighted
        return float(cost), np.array(gradient) + offsets / _PRIOR_WIDTHS

    def curvature(self) -> Floats:
        """Where the cost was last taken: the average information of Gilmour, Thompson and Cullis (1995)."""
        slope, weighted, ratio, decay, by_local, by_noise = self._last
        by_length = np.zeros_like(slope)
        by_length[self._pairs] = ratio * ratio * decay
        # The whole matrix times `weighted` is the values less a constant, which the projector removes.
        by_signal = self._values - by_local - by_noise
        halves = [by_signal, (by_length @ weighted + weighted @ by_length) / 2, by_local, by_noise]
        changes = 2 * np.column_stack(halves)
        projected = dsymm(1.0, slope.T, changes, lower=True) + np.outer(weighted, weighted @ changes)
        return np.asarray(changes.T @ projected / 2 + np.diag(_PRIOR_WIDTHS**-2))
