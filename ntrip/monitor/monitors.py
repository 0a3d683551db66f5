"""All monitors of a node: starting and reloading them, and what follows from their verdicts."""

import asyncio
import logging
import math
import time
from collections import deque
from typing import Any, Self

from ntrip.caster.caster import Caster
from ntrip.caster.config import LoadedConfig
from ntrip.caster.periodic import repeat
from ntrip.correction.shift import year_of
from ntrip.monitor.engine.messages import require_rtklib
from ntrip.monitor.known import Known
from ntrip.monitor.monitor import LoadedMonitor, Monitor
from ntrip.monitor.results import State, Verdict
from ntrip.monitor.session import MonitorRover
from ntrip.recordings.playback import midnight_s
from ntrip.settings.file import blame

log = logging.getLogger(__name__)

_TEND_S = 0.5
_POINTS = 1440
_POINTS_A_WINDOW = 10
_STOPPED = "this mountpoint has not passed its check on a known point"
_WRONG = (State.MISFIT, State.BAD_MESSAGES)
_SERVES_AGAIN_AT = 0.8
"""Of the limits, so that a result at a limit does not drop the rovers again and again."""


def load_monitors(loaded: LoadedConfig) -> dict[str, LoadedMonitor]:
    """Slow, and changes nothing."""
    found = {}
    for name, settings in loaded.settings.monitors.items():
        with blame(f"monitors.{name}"):
            require_rtklib()
        correction = next(iter(loaded.corrections[settings.mountpoint].values()))
        known = Known(settings, correction, loaded.catalog, f"monitors.{name}.")
        day = loaded.settings.sources[correction.settings.source[0]].date
        with blame(f"monitors.{name}.known"):
            found[name] = LoadedMonitor(
                settings, known, known.at(year_of(midnight_s(day) if day else time.time()))
            )
    return found


class _Track:
    """What outlasts a reload, which must not turn a red monitor into a quiet one."""

    def __init__(self, mountpoint: str) -> None:
        self.mountpoint = mountpoint
        self.points: deque[list[float | None]] = deque(maxlen=_POINTS)
        self.state = State.STARTING
        self.since_s = time.monotonic()
        self.has_alarm = self.was_wrong = False
        self.plotted_s = self.journalled_s = -math.inf


class Monitors:
    """An asynchronous context manager, to be entered once the caster runs."""

    def __init__(self, caster: Caster, loaded: dict[str, LoadedMonitor]) -> None:
        self.running: dict[str, Monitor] = {}
        self._caster, self._loaded = caster, loaded
        self._tracks: dict[str, _Track] = {}
        self._stopped: set[str] = set()
        caster.alarms.add(self._alarms)

    async def __aenter__(self) -> Self:
        await self.apply(self._loaded)
        self._task = asyncio.create_task(repeat(self._tend, _TEND_S))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.gather(*(monitor.stop() for monitor in self.running.values()))

    async def apply(self, wanted: dict[str, LoadedMonitor]) -> None:
        """Right after the caster has taken on the same configuration."""
        before, tracks, self.running, self._tracks = self.running, self._tracks, {}, {}
        for name, loaded in wanted.items():
            if name in before and before[name].fits(loaded):
                self.running[name] = before.pop(name)
                self.running[name].take_on(loaded)
            else:
                self.running[name] = Monitor(name, loaded, self._caster)
                self.running[name].start()
                for warning in loaded.expected.warnings:
                    log.warning("monitors.%s: %s", name, warning)
            track, mountpoint = tracks.get(name), loaded.settings.mountpoint
            self._tracks[name] = track if track and track.mountpoint == mountpoint else _Track(mountpoint)
        await self._tend()
        await asyncio.gather(*(monitor.stop() for monitor in before.values()))

    def statuses(self) -> list[dict[str, Any]]:
        return [self._status(monitor, monitor.verdict) for monitor in self.running.values()]

    def history(self, name: str) -> list[list[float | None]]:
        """Rows of the time, east, north, up and the fix rate."""
        return list(self._tracks[name].points)

    def _status(self, monitor: Monitor, verdict: Verdict) -> dict[str, Any]:
        settings = monitor.settings
        return {
            "name": monitor.name,
            "mountpoint": settings.mountpoint,
            "source": settings.source,
            "base": monitor.base,
            **verdict.as_data(),
            "window_s": settings.window_s,
            "horizontal_limit_mm": settings.horizontal_limit_mm,
            "vertical_limit_mm": settings.vertical_limit_mm,
            "stops_serving": self._stops(monitor, verdict),
        }

    def _stops(self, monitor: Monitor, verdict: Verdict) -> bool:
        choice, was_wrong = monitor.settings.stop_serving, self._tracks[monitor.name].was_wrong
        return choice != "never" and (
            was_wrong or (choice == "unless_green" and verdict.state is not State.OK)
        )

    async def _tend(self) -> None:
        before, self._stopped = self._stopped, set()
        for name, monitor in self.running.items():
            verdict = monitor.verdict
            self._follow(monitor, verdict, self._tracks[name])
            if self._stops(monitor, verdict):
                self._stopped.add(monitor.settings.mountpoint)
        for name in before ^ self._stopped:
            log.warning(
                "mountpoint %s %s", name, "serves again" if name in before else "is stopped by a monitor"
            )
        for mountpoint in self._caster.mountpoints.all() if before or self._stopped else ():
            mountpoint.stopped = _STOPPED if mountpoint.name in self._stopped else None
            for rover in list(mountpoint.rovers) if mountpoint.stopped else ():
                if not isinstance(rover, MonitorRover):
                    rover.expel(f"No service: {_STOPPED}")

    def _follow(self, monitor: Monitor, verdict: Verdict, track: _Track) -> None:
        settings, state, last = monitor.settings, verdict.state, monitor.window.last
        if has_changed := state is not track.state:
            track.state, track.since_s = state, time.monotonic()
            if state is State.OK:
                log.info("monitor %s is green: %s", monitor.name, verdict.text)
        if state is not State.STARTING:
            track.has_alarm = state is not State.OK
        elif time.monotonic() - track.since_s > settings.window_s + settings.timeout_s:
            track.has_alarm = True
        if state in _WRONG:
            track.was_wrong = True
        elif state is State.OK and verdict.summary.share_of_limits(settings) <= _SERVES_AGAIN_AT:
            track.was_wrong = False
        time_s, figures = last.time_s if last else -math.inf, verdict.summary.figures()
        if time_s < track.plotted_s and last:  # a recording has begun again
            track.points.clear()
        if verdict.summary.epochs and abs(time_s - track.plotted_s) >= settings.window_s / _POINTS_A_WINDOW:
            track.plotted_s = time_s
            track.points.append(
                [time_s, *(figures[key] for key in ("east_mm", "north_mm", "up_mm", "fix_rate"))]
            )
        is_due = last and abs(time_s - track.journalled_s) >= settings.window_s
        if has_changed or (is_due and state is not State.STARTING):
            track.journalled_s = time_s
            if state is State.MISFIT and not has_changed:  # its alarm began while the mean was still moving
                log.warning("monitor %s: %s", monitor.name, verdict)
            if journal := self._caster.journal:
                status = self._status(monitor, verdict)
                journal.event(time.time(), "monitor", monitor.name, str(verdict), data=status)

    def _alarms(self) -> dict[str, str]:
        """The state is part of the key, so that each new kind of trouble is told."""
        found = {}
        for name, monitor in self.running.items():
            verdict = monitor.verdict
            stops = self._stops(monitor, verdict)
            is_quiet = verdict.state is State.OK or (
                verdict.state is State.STARTING and not self._tracks[name].has_alarm
            )
            if stops or not is_quiet:
                base = f", from source {monitor.base}" if monitor.base else ""
                text = f"Monitor {name} of mountpoint {monitor.settings.mountpoint}{base}: {verdict}"
                found[f"monitor/{name}/{verdict.state}"] = text + ". The mountpoint is stopped" * stops
        return found
