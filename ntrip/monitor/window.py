"""The latest solutions of a monitor, by the observations' own time."""

from collections import deque

from ntrip.monitor.engine.messages import Solution, Triple
from ntrip.monitor.results import State, Summary, judge, summarise, why_unfixed
from ntrip.settings.monitors import MonitorSettings


class Window:
    def __init__(self, settings: MonitorSettings) -> None:
        self.last: Solution | None = None
        self._settings = settings
        self._times_s: deque[float] = deque()
        self._misfits_mm: deque[Triple | None] = deque()
        self._fixed_s = 0.0

    def add(self, solution: Solution, misfit_mm: Triple | None) -> None:
        time_s, settings = solution.time_s, self._settings
        if not (self.last and 0 < time_s - self.last.time_s <= settings.timeout_s):
            self.clear()  # an antenna may have been moved during the gap
        if misfit_mm or not self._times_s:
            self._fixed_s = time_s
        self.last = solution
        self._times_s.append(time_s)
        self._misfits_mm.append(misfit_mm)
        while self._times_s[0] <= time_s - settings.window_s:
            self._times_s.popleft()
            self._misfits_mm.popleft()

    def clear(self) -> None:
        self.last = None
        self._times_s.clear()
        self._misfits_mm.clear()

    def judge(self) -> tuple[State, str, Summary]:
        last, settings, summary = self.last, self._settings, summarise(self._misfits_mm)
        without_mean = summary._replace(mean_mm=None)
        if last and last.time_s - self._fixed_s > settings.timeout_s:
            return *why_unfixed(last, f"RTK has not fixed for {settings.timeout_s:g} s or more"), without_mean
        if not last or last.time_s - self._times_s[0] < settings.window_s / 2:
            return State.STARTING, f"a result needs {settings.window_s / 2:g} s of data", without_mean
        state, text = judge(summary, last, settings)
        return state, text, summary if state in (State.OK, State.MISFIT) else without_mean
