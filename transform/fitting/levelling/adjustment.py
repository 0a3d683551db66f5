"""From a levelling network to geopotential numbers, normal heights and velocities in a datum.

The datum is equation 3.3: the weighted mean of normal height minus reference height is zero on the datum's
benchmarks, and so is that of their velocities. One benchmark alone is a fixed point.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from transform.errors import TransformError
from transform.fitting.levelling.equations import Solution, solve
from transform.fitting.levelling.network import Benchmarks, Network
from transform.geodesy.coordinates import Floats, Mask
from transform.gravity import geopotential_gpu, normal_height_m

MAX_HEIGHT_SIGMA_MM = 50.0
"""For a benchmark without a velocity. Beyond it, its height hangs on velocities that are not known."""
_LEAST_REDUNDANCY = 0.001


@dataclass(frozen=True)
class Adjustment:
    """NaN marks what the data do not determine."""

    network: Network
    """The part that is connected to the datum."""
    disconnected: list[NDArray[np.str_]]
    """The names in each other part."""
    reference_epoch: float
    epoch: Floats
    """Of each height: the reference epoch, or for a benchmark without a velocity that of its levelling."""
    geopotential_gpu: Floats
    geopotential_sigma_gpu: Floats
    height_m: Floats
    height_sigma_mm: Floats
    velocity_mm_yr: Floats
    velocity_sigma_mm_yr: Floats
    rate_gpu_yr: Floats
    residual_mm: Floats
    """Adjusted minus measured."""
    standardised_residual: Floats
    """Over its own stated standard deviation; NaN where nothing checks the section."""
    redundancy: float
    unit_sigma: float
    """The scatter found over the scatter stated. Where it exceeds 1, all sigmas include it."""


def adjust(
    network: Network, reference_epoch: float | None = None, max_sigma_mm_yr: float = 5.0
) -> Adjustment:
    """Velocities that are known worse than `max_sigma_mm_yr` count as not determined."""
    network, disconnected = _part_with_the_datum(network)
    marks, sections = network.benchmarks, network.sections
    if reference_epoch is None:
        reference_epoch = round(float(sections.epoch.mean()), 1)
    in_datum = marks.datum_weight > 0
    held = int(np.argmax(np.where(in_datum, network.visits()[1], -1)))
    limit_gpu_yr = max_sigma_mm_yr / 1000 * float(sections.gpu_per_m.mean())
    solution = solve(network, held, limit_gpu_yr)

    determined = _determined(marks, solution.covariances[:, 1, 1] <= limit_gpu_yr**2)
    datum = _Datum(marks, solution, reference_epoch, determined)
    potential_gpu, potential_sigma_gpu = datum.potentials()
    rate_gpu_yr, rate_sigma_gpu_yr = datum.rates()
    height_m = normal_height_m(potential_gpu, marks.lat_deg)
    mm_per_gpu = 1000 * _metres_per_gpu(potential_gpu, marks.lat_deg)

    redundancy = float(solution.redundancies.sum())
    unit_sigma = float(np.sqrt((solution.residuals**2).sum() / redundancy)) if redundancy >= 0.5 else np.nan
    scale = np.fmax(unit_sigma, 1.0)
    has_velocity = np.where(determined, 1.0, np.nan)
    has_height = np.where(determined | (potential_sigma_gpu * mm_per_gpu <= MAX_HEIGHT_SIGMA_MM), 1.0, np.nan)
    checked = np.where(solution.redundancies > _LEAST_REDUNDANCY, solution.redundancies, np.nan)
    return Adjustment(
        network=network,
        disconnected=disconnected,
        reference_epoch=reference_epoch,
        epoch=has_height * datum.epoch,
        geopotential_gpu=has_height * potential_gpu,
        geopotential_sigma_gpu=has_height * scale * potential_sigma_gpu,
        height_m=has_height * height_m,
        height_sigma_mm=has_height * scale * potential_sigma_gpu * mm_per_gpu,
        velocity_mm_yr=has_velocity * rate_gpu_yr * mm_per_gpu,
        velocity_sigma_mm_yr=has_velocity * scale * rate_sigma_gpu_yr * mm_per_gpu,
        rate_gpu_yr=has_velocity * rate_gpu_yr,
        residual_mm=solution.residuals * sections.sigma_mm,
        standardised_residual=solution.residuals / np.sqrt(checked),
        redundancy=redundancy,
        unit_sigma=unit_sigma,
    )


def some(names: Sequence[str] | NDArray[np.str_], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _part_with_the_datum(network: Network) -> tuple[Network, list[NDArray[np.str_]]]:
    names, part = network.benchmarks.names, network.parts()
    datum = np.flatnonzero(network.benchmarks.datum_weight > 0)
    main = np.bincount(part[datum]).argmax()
    if len(apart := datum[part[datum] != main]):
        raise TransformError(
            f"no levelling connects {some(names[apart])} to the rest of the datum; adjust each part by itself"
        )
    sizes = np.bincount(part)
    if sizes[main] == 1:
        raise TransformError(f"the datum, {names[datum[0]]}, is in no section; choose a levelled benchmark")
    by_part = np.split(names[np.argsort(part, kind="stable")], np.cumsum(sizes)[:-1])
    return network.only(part == main), [members for one, members in enumerate(by_part) if one != main]


def _determined(marks: Benchmarks, against_held: Mask) -> Mask:
    """Which velocities are known in the datum, from which are known against one of its benchmarks."""
    loose = (marks.datum_weight > 0) & ~against_held
    if not loose.any():
        return against_held
    if against_held.sum() == 1:  # a single campaign: heights alone
        return np.zeros_like(against_held)
    raise TransformError(
        f"the levelling does not determine how {some(marks.names[loose])} moved against the rest of the"
        " datum; leave them out of it, or raise --max-sigma"
    )


def _metres_per_gpu(potential_gpu: Floats, lat_deg: Floats) -> Floats:
    return normal_height_m(potential_gpu + 0.5, lat_deg) - normal_height_m(potential_gpu - 0.5, lat_deg)


class _Datum:
    """Takes a weighted mean over the datum's benchmarks off a solution, and carries the variances along."""

    def __init__(
        self, marks: Benchmarks, solution: Solution, reference_epoch: float, determined: Mask
    ) -> None:
        self.epoch = np.where(determined, reference_epoch, solution.own_epoch)
        self._solution, self._years = solution, self.epoch - reference_epoch
        self._at_epoch = np.column_stack([np.ones_like(self.epoch), self.epoch - solution.own_epoch])
        datum = marks.datum_weight > 0
        weights, lat_deg, reference_m = marks.datum_weight[datum], marks.lat_deg[datum], marks.height_m[datum]
        self._relative_gpu = (self._at_epoch * solution.unknowns).sum(axis=1)
        relative_gpu = self._relative_gpu[datum]

        self._offset_gpu = np.mean(geopotential_gpu(reference_m, lat_deg) - relative_gpu)
        for _ in range(2):  # Newton's method; the condition is almost linear.
            potential_gpu = relative_gpu + self._offset_gpu
            slopes = weights * _metres_per_gpu(potential_gpu, lat_deg)
            self._offset_gpu -= (
                weights @ (normal_height_m(potential_gpu, lat_deg) - reference_m) / slopes.sum()
            )

        shares = np.zeros((len(datum), 1))
        shares[datum, 0] = slopes / slopes.sum()
        # The datum's mean potential and mean rate, as sums of the unknowns.
        means = np.array([shares * self._at_epoch, shares * determined[:, None] * [0.0, 1.0]])
        self._mean_rate_gpu_yr = (means[1] * solution.unknowns).sum()
        self._with_means = np.array([solution.covariances_with(mean) for mean in means])
        self._of_means = np.einsum("abi,cbi->ac", means, self._with_means)

    def potentials(self) -> tuple[Floats, Floats]:
        values = self._relative_gpu + self._offset_gpu - self._years * self._mean_rate_gpu_yr
        return values, self._sigmas(self._at_epoch, np.column_stack([np.ones_like(self._years), self._years]))

    def rates(self) -> tuple[Floats, Floats]:
        rate = np.tile([0.0, 1.0], (len(self._solution.unknowns), 1))
        return self._solution.unknowns[:, 1] - self._mean_rate_gpu_yr, self._sigmas(rate, rate)

    def _sigmas(self, own: Floats, of_datum: Floats) -> Floats:
        """Of `own` times each benchmark's unknowns, minus `of_datum` times the datum's two means."""
        variances = (
            np.einsum("bi,bij,bj->b", own, self._solution.covariances, own)
            - 2 * np.einsum("bi,abi,ba->b", own, self._with_means, of_datum)
            + np.einsum("ba,ac,bc->b", of_datum, self._of_means, of_datum)
        )
        return np.asarray(np.sqrt(np.maximum(variances, 0)))
