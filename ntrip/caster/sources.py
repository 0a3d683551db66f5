"""The caster's sources as they run: a stream each, with the task or the base that fills it."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from ntrip.caster.config import Driver, LoadedConfig
from ntrip.caster.mountpoints.mountpoint import describe
from ntrip.recordings.recorder import Archive, Recorder
from ntrip.recordings.records import Kind
from ntrip.settings.file import Settings
from ntrip.settings.sources import NetworkSettings, SourceSettings, is_shared
from ntrip.sources.network import Network
from ntrip.sources.push import Base
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.guard import StationGuard
from ntrip.sources.stream.stream import Stream, Tap

log = logging.getLogger(__name__)

_MEANING = ("type", "frame", "epoch", "format", "date")
_GUARD = ("surveyed_m", "surveyed", "surveyed_system", "max_stray_mm", "max_jump_mm")
_AFTER_A_FAULT_S = 5.0


class Sharing:
    """How sources are shared with other nodes. These are the answers of a caster that stands alone."""

    def adopt(self, stream: Stream) -> None:
        """Is shown each stream whenever the settings are applied."""

    def may_open(self, stream: Stream) -> bool:
        return True

    def is_remote(self, stream: Stream) -> bool:
        """Whether its data comes by way of another node."""
        return False

    def is_taken(self, stream: Stream) -> bool:
        """Whether another node has a live base for it."""
        return False


class Sources:
    def __init__(self, archive: Archive, clock: Clock) -> None:
        self.streams: dict[str, Stream] = {}
        self.bases: dict[str, Base] = {}
        """The last base that pushed to each source, on this node."""
        self.on_new_stream: list[Callable[[Stream], None]] = []
        self.sharing = Sharing()
        self._archive, self._clock = archive, clock
        self._drivers: dict[str, Driver] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._recorders: dict[str, Tap] = {}

    def apply(self, loaded: LoadedConfig) -> None:
        """A stream lives on for as long as its coordinates mean the same, so that its rovers can stay."""
        wanted = loaded.settings.sources
        for name, stream in list(self.streams.items()):
            is_other_network = isinstance(stream, Network) and stream.settings != wanted.get(name)
            if name not in wanted or is_other_network or _differ(stream.settings, wanted[name], _MEANING):
                self._stop(name, "its settings have changed")
                del self.streams[name]
        for name, settings in wanted.items():
            if name in self.streams:
                self._update(self.streams[name], settings)
            else:
                self.streams[name] = _make(name, settings, self._clock)
                for callback in self.on_new_stream:
                    callback(self.streams[name])
            stream = self.streams[name]
            self.sharing.adopt(stream)
            self._record(stream, loaded.settings)
        self._drivers = loaded.drivers
        self.attend()

    def attend(self) -> None:
        """Open the sources that are this node's to open, and no others."""
        for name, driver in self._drivers.items():
            stream = self.streams[name]
            if not self.sharing.may_open(stream):
                if name in self._tasks:
                    self._stop(name, "another node opens it")
            elif name not in self._tasks:
                if stream.peer:
                    stream.close("this node opens it", expected=True)
                self._tasks[name] = asyncio.create_task(_drive(driver, stream))

    def drop_silent_bases(self) -> None:
        for name, base in self.bases.items():
            timeout_s = self.streams[name].settings.timeout_s
            if base.is_open and base.silence_s > timeout_s:
                base.close(f"silent for {timeout_s:g} s")

    async def stop(self) -> None:
        tasks, self._drivers = list(self._tasks.values()), {}
        for name in self.streams:
            self._stop(name, "the caster is stopping")
        await asyncio.gather(*tasks, return_exceptions=True)

    def _update(self, stream: Stream, settings: SourceSettings) -> None:
        before, stream.settings = stream.settings, settings
        if _differ(
            before, settings, tuple(set(type(settings).model_fields) - {*_GUARD, "record", "resume_s"})
        ):
            self._stop(stream.name, "its settings have changed")
            if stream.vrs:
                stream.vrs.allow_attempts()
        if _differ(before, settings, _GUARD):
            former, stream.guard = stream.guard, StationGuard(stream.name, settings)
            stream.guard.inherit(former)
            stream.forget_bursts()
            stream.guard.check([stream.station_message] if stream.station_message else [], stream.now)
        is_moved = before.record != settings.record or is_shared(before) != is_shared(settings)
        if is_moved and (recorder := self._recorders.pop(stream.name, None)):
            stream.remove_tap(recorder)

    def _record(self, stream: Stream, settings: Settings) -> None:
        folder = stream.settings.record
        if folder and self._recorders.get(stream.name) not in stream.taps:
            folder /= stream.name
            each_has_its_own = (
                not is_shared(stream.settings) if settings.is_cluster else settings.caster.reuse_port
            )
            if each_has_its_own:
                folder /= quote(settings.caster.node, safe="")
            self._recorders[stream.name] = self._recorder(stream, folder)
            stream.add_tap(self._recorders[stream.name])

    def _recorder(self, stream: Stream, folder: Path) -> Tap:
        """Only the node that receives a source records it, so a folder that nodes share holds it once."""
        recorder: Recorder | None = None

        def record(kind: Kind, data: bytes) -> None:
            nonlocal recorder
            if self.sharing.is_remote(stream):
                recorder = None  # our next turn gets a new file, which sorts behind the other node's
                return
            recorder = recorder or Recorder(
                self._archive, folder, describe(stream), lambda: stream.now().observed_s
            )
            recorder(kind, data)

        return record

    def _stop(self, name: str, reason: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()
        self.streams[name].close(reason, expected=True)
        if base := self.bases.pop(name, None):
            base.close(reason)


def _make(name: str, settings: SourceSettings, clock: Clock) -> Stream:
    if isinstance(settings, NetworkSettings):
        return Network(name, settings, clock)
    return Stream(name, settings, clock=clock)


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
