"""Least squares for equation 3.2, with one benchmark held at zero:

    potential difference + residual = C(end) - C(start),   C = C0 + rate (epoch - own epoch)

Each benchmark has its own epoch, the mean of its visits, so that C0 is well determined even where the rate
is not. The unknowns are C0 and the rate of benchmark 0, then of benchmark 1, and so on, in gpu and years.

Which rates the data determine is no simple matter of the graph, and is a matter of degree when dates are
days apart. So neighbours' rates are tied by a very loose condition, which makes every network solvable. An
undetermined rate then shows by a standard deviation of the order of that tie.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from transform.fitting.levelling.inverse import Factor
from transform.fitting.levelling.network import Indices, Network
from transform.geodesy.coordinates import Floats

TIE_OVER_LIMIT = 20


@dataclass(frozen=True)
class Solution:
    own_epoch: Floats
    unknowns: Floats
    """For each benchmark: C0 and rate."""
    covariances: Floats
    """For each benchmark, the 2 by 2 matrix of these."""
    residuals: Floats
    """For each section: adjusted minus measured, over its sigma."""
    redundancies: Floats
    """For each section: the share of its error that shows in its residual."""
    factor: Factor
    free: Indices

    def covariances_with(self, weights: Floats) -> Floats:
        """Of each unknown with a weighted sum of the unknowns. Both are shaped as `unknowns`."""
        result = np.zeros(weights.size)
        result[self.free] = self.factor.solve(weights.ravel()[self.free])
        return result.reshape(weights.shape)


def solve(network: Network, held: int, limit_gpu_yr: float) -> Solution:
    """`limit_gpu_yr` is the largest sigma of a rate that is of any use."""
    sections, size = network.sections, 2 * len(network)
    own_epoch, _ = network.visits()
    sigma_gpu = sections.sigma_mm / 1000 * sections.gpu_per_m
    start, end, one = sections.start, sections.end, np.ones(len(sigma_gpu))
    columns = np.column_stack([2 * start, 2 * start + 1, 2 * end, 2 * end + 1])
    slopes = np.column_stack([-one, own_epoch[start] - sections.epoch, one, sections.epoch - own_epoch[end]])
    slopes /= sigma_gpu[:, None]
    # Where a benchmark's visits are too close in time to show its motion, they count as one. Else its
    # unknown rate would cut a line that took some days to level.
    seen_once = np.bincount(columns.ravel(), slopes.ravel() ** 2) < limit_gpu_yr**-2
    slopes[:, 1::2] *= ~seen_once[columns[:, 1::2]]

    tied = 2 * np.column_stack(network.pairs()[:2]) + 1
    ties = _rows(tied, np.tile([-1.0, 1.0], (len(tied), 1)) / (TIE_OVER_LIMIT * limit_gpu_yr), size)
    free = np.flatnonzero(np.arange(size) // 2 != held)
    design = csc_array(vstack([_rows(columns, slopes, size), ties]))[:, free]
    measured = np.concatenate([sections.potential_difference_gpu / sigma_gpu, np.zeros(len(tied))])

    factor = Factor(csc_array(design.T @ design))
    unknowns = np.zeros(size)
    for _ in range(3):  # Later rounds remove the rounding errors: heights are millions of sigmas.
        unknowns[free] += factor.solve(design.T @ (measured - design @ unknowns[free]))

    cofactors = _cofactors(factor, free, columns, size)
    covariances = np.empty((len(network), 2, 2))
    covariances[start], covariances[end] = cofactors[:, :2, :2], cofactors[:, 2:, 2:]
    return Solution(
        own_epoch=own_epoch,
        unknowns=unknowns.reshape(-1, 2),
        covariances=covariances,
        residuals=(design @ unknowns[free] - measured)[: len(start)],
        redundancies=np.clip(1 - np.einsum("si,sij,sj->s", slopes, cofactors, slopes), 0, 1),
        factor=factor,
        free=free,
    )


def _rows(columns: Indices, values: Floats, size: int) -> csr_array:
    count, width = columns.shape
    return csr_array((values.ravel(), (np.arange(count).repeat(width), columns.ravel())), shape=(count, size))


def _cofactors(factor: Factor, free: Indices, columns: Indices, size: int) -> Floats:
    """For each section, the covariance matrix of its four unknowns."""
    place = np.full(size, -1)
    place[free] = np.arange(len(free))
    first, second = np.broadcast_arrays(place[columns][:, :, None], place[columns][:, None, :])
    estimated = (first >= 0) & (second >= 0)
    cofactors = np.zeros(first.shape)
    cofactors[estimated] = factor.inverse_entries(first[estimated], second[estimated])
    return cofactors
