"""A monitor on two recordings."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from ntrip.caster.offline import Lookup, OfflineRover
from ntrip.correction.shift import year_of
from ntrip.monitor.engine.messages import Block, Origin, Solution, Triple
from ntrip.monitor.engine.solver import Solver
from ntrip.monitor.known import Known
from ntrip.monitor.mistakes import explain
from ntrip.monitor.results import FEWEST_FIXES, State, Verdict, judge, summarise
from ntrip.recordings.records import Kind, Record
from ntrip.settings.monitors import StationSettings
from transform.catalog import Catalog
from transform.errors import TransformError

_DAY_S = 86_400
_STRETCHES = 10
_FAR_OFF = 3
"""Times the limits, which the noise of a short stretch does not reach."""


class Recordings(NamedTuple):
    base: Iterator[Record]
    station: Iterator[Record]
    ephemerides: Iterable[Record]


def verify(known: Known, recordings: Recordings, lookup: Lookup, source: str, catalog: Catalog) -> Verdict:
    """The window is all that the recordings have in common."""
    expected = cache(lambda day: known.at(year_of(day * _DAY_S)))
    solver, solutions, received = Solver(known.job), list[Solution](), list[bytes]()
    first = list(islice(recordings.base, 1))
    if not first:
        raise TransformError("the base's recording is empty")
    rover = OfflineRover(received.append, lookup, source, expected(first[0].at_s // _DAY_S).gga)
    ephemerides = deque(one for one in recordings.ephemerides if one.kind is Kind.SOURCE)

    def take(origin: Origin, at_s: float, data: bytes) -> None:
        solutions.extend(solver.take(Block(origin, at_s, data)))

    def in_step() -> Iterator[Record]:
        """By the observations' own times, since the recordings' clocks may differ."""
        for record in chain(first, recordings.base):
            yield record
            while ephemerides and ephemerides[0].at_s <= record.at_s:
                take(Origin.EPHEMERIDES, record.at_s, ephemerides.popleft().data)
            for data in filter(None, received):
                take(Origin.MOUNTPOINT, record.at_s, data)
            received.clear()
            while solver.station_lags and (own := next(recordings.station, None)):
                if own.kind is Kind.SOURCE:
                    take(Origin.STATION, own.at_s, own.data)

    rover.play(in_step())
    misfits_mm = [one.shown and expected(one.time_s // _DAY_S).misfit_mm(one.shown) for one in solutions]
    summary = summarise(misfits_mm)
    counts = Counter(text for one in solutions for text in one.warnings)
    warnings = [*expected(first[0].at_s // _DAY_S).warnings]
    warnings += [text for text, count in counts.items() if count > len(solutions) / 4]  # fewer move no mean
    if rover.dismissal:
        return Verdict(State.NO_DATA, f"the rover was disconnected: {rover.dismissal}", summary, [], warnings)
    if not solutions:
        problem = "the recordings have no GPS or Galileo epoch in common, or the base has no 1005 or 1006"
        return Verdict(State.NO_DATA, problem, summary, [], warnings)
    last = solutions[-1]
    state, text = judge(summary, last, known.settings)
    if state is State.NO_EPHEMERIDES:
        text += ", and check the date"
    if state is State.OK:
        warnings += _stretches_off(misfits_mm, known.settings)
    suspects = []
    if state is State.MISFIT and summary.mean_mm:
        suspects = explain(summary.mean_mm, last, expected(last.time_s // _DAY_S), lookup(source)[1], catalog)
    return Verdict(state, text, summary, suspects, warnings)


def _stretches_off(misfits_mm: list[Triple | None], settings: StationSettings) -> Iterator[str]:
    """The robust mean hides a base that was wrong for up to a quarter of the time."""
    size = max(len(misfits_mm) // _STRETCHES, FEWEST_FIXES)
    for end in range(len(misfits_mm), 0, -size):
        part = summarise(misfits_mm[max(end - size, 0) : end])
        if part.mean_mm and part.share_of_limits(settings) > _FAR_OFF:
            where = (
                f"up to epoch {end} of {len(misfits_mm)}, a stretch is {math.hypot(*part.mean_mm):.0f} mm off"
            )
            yield f"{where}, which the mean hides; the base may have changed, or RTK has fixed wrongly"
            return
