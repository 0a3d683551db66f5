"""Choosing among a mountpoint's sources."""

import math
import time
from collections.abc import Callable, Iterable
from enum import IntEnum

from ntrip.protocol.gga import Gga, distance_m
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.sources.stream.stream import Stream


class Fitness(IntEnum):
    UNFIT = -1
    """It must not be served at all."""
    SILENT = 0
    TALKING = 1
    """It has a station but no observations, as a base does whose antenna cable is cut."""
    OBSERVING = 2


def fitness(settings: MountpointSettings, stream: Stream) -> Fitness:
    if stream.refusal(settings):
        return Fitness.UNFIT
    since_s = time.monotonic() - settings.failover_s
    framed_s = stream.unframed_s or stream.heard_s or 0.0
    if not (stream.peer and (stream.station_message or stream.is_other_format)) or framed_s < since_s:
        return Fitness.SILENT
    if settings.transforms and stream.complaint:
        return Fitness.SILENT
    return Fitness.OBSERVING if stream.observations_s > since_s else Fitness.TALKING


def choose(
    settings: MountpointSettings,
    streams: Iterable[Stream],
    fitness_of: Callable[[Stream], Fitness],
    current: Stream | None,
    gga: Gga | None = None,
) -> Stream:
    """The fittest; among equals the nearest, the current or the first. A change costs a rover its fix."""

    def remoteness_m(stream: Stream) -> float:
        if not (settings.select == "nearest" and gga):
            return stream is not current
        if stream.guard.place_deg is None:
            return math.inf
        return distance_m(gga, *stream.guard.place_deg) - settings.hysteresis_m * (stream is current)

    # A newcomer without a GGA has nothing to sort by, and there may be hundreds of bases.
    best, *others = sorted(streams, key=remoteness_m) if current or gga else streams
    best_fitness = fitness_of(best)
    for stream in others:
        if best_fitness is Fitness.OBSERVING:
            break
        # A silent source is no gain, unless the rover has none yet.
        if (own := fitness_of(stream)) > best_fitness and (own or not current):
            best, best_fitness = stream, own
    return current if current and best_fitness <= Fitness.SILENT else best
