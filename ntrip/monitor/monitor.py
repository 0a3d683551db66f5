"""One monitor as it runs."""

import asyncio
import math
import time
from functools import partial
from typing import NamedTuple

from ntrip.caster.caster import Caster
from ntrip.caster.periodic import repeat
from ntrip.correction.shift import year_of
from ntrip.monitor.engine.messages import Block, Origin, Solution, Triple
from ntrip.monitor.engine.process import Worker, WorkerFailed
from ntrip.monitor.known import Expected, Known
from ntrip.monitor.mistakes import explain
from ntrip.monitor.results import State, Summary, Verdict
from ntrip.monitor.session import Session
from ntrip.monitor.window import Window
from ntrip.recordings.records import Kind
from ntrip.settings.monitors import MonitorSettings
from ntrip.sources.stream.stream import Stream
from transform.errors import TransformError

_BATCH_S = 2.0
_RETRY_S = 5.0
_LEAST_PATIENCE_S = 5.0
_DAY_S = 86_400
_EXPLAIN_AGAIN_MM = 1.0


class LoadedMonitor(NamedTuple):
    settings: MonitorSettings
    known: Known
    expected: Expected


class Monitor:
    """It belongs to one mountpoint and to its streams. A reload that changes them makes a new one."""

    def __init__(self, name: str, loaded: LoadedMonitor, caster: Caster) -> None:
        self.name, self.settings, self._caster = name, loaded.settings, caster
        self.take_on(loaded)
        settings, streams = self.settings, caster.sources.streams
        self.mountpoint = caster.mountpoints.current[settings.mountpoint]
        self.worker = Worker(loaded.known.job, max(settings.timeout_s / 2, _LEAST_PATIENCE_S))
        self.window = Window(settings)
        self._station = streams[settings.source]
        self._taps = {self._station: partial(self._tap, Origin.STATION, self._station)}
        if settings.ephemerides not in (None, settings.source):
            stream = streams[settings.ephemerides]
            self._taps[stream] = partial(self._tap, Origin.EPHEMERIDES, stream)
        self._session: Session | None = None
        self._session_trouble: str | None = None
        self._measured = Verdict(State.STARTING, "waiting for data")
        self._explained: tuple[Triple, list[str]] | None = None
        self._solved_s, self._served_s = time.monotonic(), -math.inf
        self._tasks: list[asyncio.Task[None]] = []

    def fits(self, loaded: LoadedMonitor) -> bool:
        """Whether it can go on after a reload."""
        caster = self._caster
        return (
            (loaded.settings, loaded.known.basis) == (self.settings, self._known.basis)
            and caster.mountpoints.current[self.settings.mountpoint] is self.mountpoint
            and all(caster.sources.streams[stream.name] is stream for stream in self._taps)
        )

    def take_on(self, loaded: LoadedMonitor) -> None:
        self._known, self._expected, self._expected_day = loaded.known, loaded.expected, -1.0

    def start(self) -> None:
        for stream, tap in self._taps.items():
            stream.add_tap(tap)
            stream.want(self, True)
        self._tasks = [
            asyncio.create_task(repeat(*job)) for job in ((self._run_session, _RETRY_S), (self._solve, 0))
        ]

    async def stop(self) -> None:
        for stream, tap in self._taps.items():
            stream.remove_tap(tap)
            stream.want(self, False)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.worker.stop()

    @property
    def base(self) -> str | None:
        """The source that it is served from."""
        return self._session.stream.name if self._session and self._session.stream else None

    @property
    def verdict(self) -> Verdict:
        """Its age is judged on every reading, so that nothing which hangs can leave it green."""
        verdict, last = self._measured, self.window.last
        is_old = time.monotonic() - self._solved_s > self.settings.timeout_s
        if is_old and verdict.state is not State.WORKER_FAILED:
            verdict = Verdict(State.NO_DATA, self._why_no_data())
        return verdict._replace(warnings=[*self._expected.warnings, *(last.warnings if last else ())])

    def _why_no_data(self) -> str:
        timeout_s, age_s = self.settings.timeout_s, self._station.age_s
        if self._session_trouble:
            return f"the mountpoint does not serve it: {self._session_trouble}"
        if age_s is None or age_s > timeout_s / 2:
            return f"source {self._station.name}, its station, is silent"
        if time.monotonic() - self._served_s > timeout_s / 2:
            return "the mountpoint sends nothing"
        return "the mountpoint and the station have no GPS or Galileo epoch in common, or one is far behind"

    def _tap(self, origin: Origin, stream: Stream, kind: Kind, data: bytes) -> None:
        self.worker.put(Block(origin, stream.now().observed_s, data if kind is Kind.SOURCE else b""))

    async def _run_session(self) -> None:
        session = self._session = Session(self.name, self.settings, self._caster, self.mountpoint)

        def receive(data: bytes) -> None:
            self._session_trouble, self._served_s = None, time.monotonic()
            self._tap(Origin.MOUNTPOINT, session.stream or self._station, Kind.SOURCE, data)

        self._session_trouble = await session.run(lambda: self._expected.gga, receive)
        self._tap(Origin.MOUNTPOINT, self._station, Kind.RESTART, b"")

    async def _solve(self) -> None:
        try:
            solutions, came_s = await self.worker.solve()
        except WorkerFailed as failure:
            self.window.clear()
            self._measured = Verdict(State.WORKER_FAILED, str(failure))
            await asyncio.sleep(_RETRY_S)
            return
        if self._measured.state is State.WORKER_FAILED:
            self._measured = Verdict(State.STARTING, "waiting for data")
        if solutions:
            self._measured, self._solved_s = await self._measure(solutions, came_s), came_s
        await asyncio.sleep(0 if self.worker.is_behind else _BATCH_S)

    async def _measure(self, solutions: list[Solution], came_s: float) -> Verdict:
        if came_s - self._solved_s > self.settings.timeout_s:
            self.window.clear()
        for solution in solutions:
            if (day := solution.time_s // _DAY_S) != self._expected_day:
                try:
                    self._expected = await asyncio.to_thread(self._known.at, year_of((day + 0.5) * _DAY_S))
                except TransformError as error:
                    return Verdict(State.NO_DATA, f"the known coordinate cannot be had for today: {error}")
                self._expected_day = day
            self.window.add(solution, solution.shown and self._expected.misfit_mm(solution.shown))
        state, text, summary = self.window.judge()
        suspects = await self._suspects(summary, solutions[-1]) if state is State.MISFIT else []
        return Verdict(state, text, summary, suspects)

    async def _suspects(self, summary: Summary, last: Solution) -> list[str]:
        assert summary.mean_mm
        if not self._explained or math.dist(self._explained[0], summary.mean_mm) > _EXPLAIN_AGAIN_MM:
            correction = self.mountpoint.corrections.get(self.base or "", self.mountpoint.correction)
            arguments = summary.mean_mm, last, self._expected, correction, self._caster.loaded.catalog
            self._explained = summary.mean_mm, await asyncio.to_thread(explain, *arguments)
        return self._explained[1]
