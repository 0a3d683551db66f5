"""Benchmarks, and the sections levelled between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from transform.geodesy.coordinates import Floats, Mask

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Benchmarks:
    names: NDArray[np.str_]
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
    """The reference height for the datum; NaN if there is none."""
    datum_weight: Floats
    """Zero for a benchmark that is not part of the datum."""


@dataclass(frozen=True)
class Sections:
    """One entry each time that a section was levelled."""

    start: Indices
    end: Indices
    epoch: Floats
    height_difference_m: Floats
    gravity_m_s2: Floats
    length_km: Floats
    sigma_mm: Floats

    @property
    def gpu_per_m(self) -> Floats:
        return self.gravity_m_s2 / 10

    @property
    def potential_difference_gpu(self) -> Floats:
        """Equation 3.1."""
        return self.gpu_per_m * self.height_difference_m


@dataclass(frozen=True)
class Network:
    benchmarks: Benchmarks
    sections: Sections
    modelled_gravity: int = 0
    """How many benchmarks took their gravity from a grid."""

    def __len__(self) -> int:
        return len(self.benchmarks.names)

    def parts(self) -> Indices:
        """For each benchmark, the number of the connected part that it is in."""
        start, end = self.sections.start, self.sections.end
        links = coo_array((np.ones(len(start)), (start, end)), shape=(len(self), len(self)))
        return connected_components(links, directed=False)[1].astype(np.intp)

    def only(self, chosen: Mask) -> "Network":
        """`chosen` holds whole parts."""
        new_index, kept = np.cumsum(chosen) - 1, chosen[self.sections.start]
        sections = {name: column[kept] for name, column in vars(self.sections).items()}
        sections |= {side: new_index[sections[side]] for side in ("start", "end")}
        benchmarks = {name: column[chosen] for name, column in vars(self.benchmarks).items()}
        return Network(Benchmarks(**benchmarks), Sections(**sections))

    def pairs(self) -> tuple[Indices, Indices, Indices]:
        """The lower and the higher index of each pair of neighbours, and the pair of each section."""
        start, end = self.sections.start, self.sections.end
        keys, pair = np.unique(
            np.minimum(start, end) * len(self) + np.maximum(start, end), return_inverse=True
        )
        return keys // len(self), keys % len(self), pair

    def visits(self) -> tuple[Floats, Floats]:
        """For each benchmark, the mean and the standard deviation of the epochs at which it was levelled."""
        benchmark = np.concatenate([self.sections.start, self.sections.end])
        epoch, count = np.tile(self.sections.epoch, 2), np.bincount(benchmark)
        mean = np.bincount(benchmark, epoch) / count
        return mean, np.sqrt(np.bincount(benchmark, (epoch - mean[benchmark]) ** 2) / count)
