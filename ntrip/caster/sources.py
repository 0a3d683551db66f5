"""The caster's sources as they run: a stream each, with the task or the base that fills it."""

import asyncio
import logging
from collections.abc import Callable

from ntrip.caster.blueprint import Blueprint, Driver
from ntrip.caster.mountpoint import describe
from ntrip.settings.sources import SourceSettings
from ntrip.sources.guard import StationGuard
from ntrip.sources.push import Base
from ntrip.sources.recorder import Archive, Recorder
from ntrip.sources.stream import Stream

log = logging.getLogger(__name__)

_MEANING = ("type", "frame", "epoch", "format", "date")
_GUARD = ("surveyed_m", "max_stray_mm", "max_jump_mm")
_AFTER_A_FAULT_S = 5.0


class Sources:
    def __init__(self, archive: Archive) -> None:
        self.streams: dict[str, Stream] = {}
        self.bases: dict[str, Base] = {}
        """The last base that pushed to each source, on this node."""
        self.on_new_stream: list[Callable[[Stream], None]] = []
        self._archive = archive
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._recorders: dict[str, Recorder] = {}

    def apply(self, blueprint: Blueprint) -> None:
        """A stream lives on for as long as its coordinates mean the same, so that its rovers can stay."""
        wanted = blueprint.settings.sources
        for name, stream in list(self.streams.items()):
            if name not in wanted or _differ(stream.settings, wanted[name], _MEANING):
                self._stop(name, "its settings have changed")
                del self.streams[name]
        for name, settings in wanted.items():
            if name in self.streams:
                self._update(self.streams[name], settings)
            else:
                self.streams[name] = Stream(name, settings)
                for callback in self.on_new_stream:
                    callback(self.streams[name])
            stream = self.streams[name]
            self._record(stream)
            if name in blueprint.drivers and name not in self._tasks:
                self._tasks[name] = asyncio.create_task(_drive(blueprint.drivers[name], stream))

    def drop_silent_bases(self) -> None:
        for name, base in self.bases.items():
            timeout_s = self.streams[name].settings.timeout_s
            if base.is_open and base.silence_s > timeout_s:
                base.close(f"silent for {timeout_s:g} s")

    async def stop(self) -> None:
        tasks = list(self._tasks.values())
        for name in self.streams:
            self._stop(name, "the caster is stopping")
        await asyncio.gather(*tasks, return_exceptions=True)

    def _update(self, stream: Stream, settings: SourceSettings) -> None:
        before, stream.settings = stream.settings, settings
        if _differ(before, settings, tuple(set(type(settings).model_fields) - {*_GUARD, "record"})):
            self._stop(stream.name, "its settings have changed")
        if _differ(before, settings, _GUARD):
            stream.guard = StationGuard(stream.name, settings)
            stream.guard.check([stream.station_message] if stream.station_message else [])
        if before.record != settings.record and (recorder := self._recorders.pop(stream.name, None)):
            stream.taps.remove(recorder)

    def _record(self, stream: Stream) -> None:
        folder = stream.settings.record
        if folder and self._recorders.get(stream.name) not in stream.taps:
            recorder = Recorder(
                self._archive, folder / stream.name, describe(stream), lambda: stream.now().observed_s
            )
            self._recorders[stream.name] = recorder
            stream.taps.append(recorder)

    def _stop(self, name: str, reason: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()
        self.streams[name].close(reason, expected=True)
        if base := self.bases.pop(name, None):
            base.close(reason)


def _differ(one: SourceSettings, other: SourceSettings, keys: tuple[str, ...]) -> bool:
    return any(getattr(one, key) != getattr(other, key) for key in keys)


async def _drive(driver: Driver, stream: Stream) -> None:
    """A fault of ours must not silence a source until somebody notices."""
    while True:
        try:
            return await driver(stream)
        except Exception:
            log.exception("source %s failed, and starts again", stream.name)
            stream.close("an internal error")
            await asyncio.sleep(_AFTER_A_FAULT_S)
