"""Loop closures: a short, independent set of loops, each closed once for every time that it was levelled."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from transform.fitting.levelling.network import Network
from transform.geodesy.coordinates import Floats

_ONE_CAMPAIGN_YEARS = 0.5


class Closure(NamedTuple):
    benchmarks: list[int]
    first_epoch: float
    last_epoch: float
    length_km: float
    misclosure_mm: float
    """The sum of the potential differences, as a height."""
    without_motion_mm: float
    """The same, less what the ground's motion between the epochs explains; NaN if that is not known."""
    sigma_mm: float


class _Run(NamedTuple):
    """One levelling of a section, in one direction."""

    epoch: float
    difference_gpu: float
    variance_mm2: float
    length_km: float
    gpu_per_m: float


def closures(network: Network, rate_gpu_yr: Floats) -> list[Closure]:
    """The network is connected."""
    sections, rates = network.sections, rate_gpu_yr.tolist()
    runs: dict[tuple[int, int], list[_Run]] = {}
    columns = (
        sections.potential_difference_gpu,
        sections.sigma_mm**2,
        sections.length_km,
        sections.gpu_per_m,
    )
    for start, end, epoch, difference_gpu, *rest in zip(
        *(column.tolist() for column in (sections.start, sections.end, sections.epoch, *columns)), strict=True
    ):
        runs.setdefault((start, end), []).append(_Run(epoch, difference_gpu, *rest))
        runs.setdefault((end, start), []).append(_Run(epoch, -difference_gpu, *rest))

    found = []
    for loop in _loops(network):
        steps = list(zip(loop, loop[1:] + loop[:1], strict=True))
        years = sorted({round(run.epoch, 1) for step in steps for run in runs[step]})
        for chosen in dict.fromkeys(tuple(_nearest(runs[step], year) for step in steps) for year in years):
            found.append(_close(loop, chosen, [rates[end] - rates[start] for start, end in steps]))
    return found


def _nearest(runs: list[_Run], epoch: float) -> _Run:
    """The run nearest in time, averaged with those of its campaign, such as the way back."""
    best = min(runs, key=lambda run: abs(run.epoch - epoch))
    together = [run for run in runs if abs(run.epoch - best.epoch) < _ONE_CAMPAIGN_YEARS]
    if len(together) == 1:
        return best
    weight = sum(1 / run.variance_mm2 for run in together)
    means = (sum(run[field] / run.variance_mm2 for run in together) / weight for field in range(len(best)))
    return _Run(*means)._replace(variance_mm2=1 / weight)


def _close(loop: list[int], runs: tuple[_Run, ...], rates_gpu_yr: list[float]) -> Closure:
    epochs, differences_gpu, variances_mm2, lengths_km, gpu_per_m = zip(*runs, strict=True)
    first, last, mm_per_gpu = min(epochs), max(epochs), 1000 * len(runs) / sum(gpu_per_m)
    measured_gpu = math.fsum(differences_gpu)
    motion_gpu = sum(rate * (epoch - first) for rate, epoch in zip(rates_gpu_yr, epochs, strict=True))
    if math.isnan(motion_gpu) and last - first < _ONE_CAMPAIGN_YEARS:
        motion_gpu = 0.0
    misclosures_mm = measured_gpu * mm_per_gpu, (measured_gpu - motion_gpu) * mm_per_gpu
    return Closure(loop, first, last, sum(lengths_km), *misclosures_mm, math.sqrt(sum(variances_mm2)))


def _loops(network: Network) -> Iterator[list[int]]:
    """Grow the network outwards. A link to a benchmark that is in it already closes the shortest way back."""
    low, high, pair = network.pairs()
    length_km = np.empty(len(low))
    length_km[pair] = network.sections.length_km
    graph = csr_array((length_km, (low, high)), shape=(len(network), len(network)))
    rank = np.argsort(breadth_first_order(graph, 0, directed=False, return_predecessors=False))
    order = np.argsort(np.maximum(rank[low], rank[high]), kind="stable")

    links: dict[int, list[tuple[int, float]]] = {}
    for one, other, length in zip(
        *(column[order].tolist() for column in (low, high, length_km)), strict=True
    ):
        if one in links and other in links:
            yield _shortest_way(links, one, other)
        links.setdefault(one, []).append((other, length))
        links.setdefault(other, []).append((one, length))


def _shortest_way(links: dict[int, list[tuple[int, float]]], start: int, goal: int) -> list[int]:
    """Dijkstra's search. SciPy's cannot stop at a goal, and would cost the whole network for each loop."""
    came_from: dict[int, int] = {}
    front = [(0.0, goal, goal)]
    while start not in came_from:
        distance, here, before = heapq.heappop(front)
        if here not in came_from:
            came_from[here] = before
            for there, length in links[here]:
                if there not in came_from:
                    heapq.heappush(front, (distance + length, there, here))
    way = [start]
    while way[-1] != goal:
        way.append(came_from[way[-1]])
    return way
