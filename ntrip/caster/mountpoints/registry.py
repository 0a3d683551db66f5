"""The caster's mountpoints, and what a reload does to them."""

import logging

from ntrip.caster.config import LoadedConfig
from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.caster.mountpoints.network import NetworkMountpoint
from ntrip.caster.mountpoints.shared import SharedMountpoint
from ntrip.caster.mountpoints.virtual import VirtualMountpoint
from ntrip.correction.correction import Correction
from ntrip.correction.geodesy_queue import GeodesyQueue
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.settings.sources import NetworkSettings, VrsSettings
from ntrip.sources.stream.stream import Stream

log = logging.getLogger(__name__)

# After a change to one of these, a connected rover is not getting what the mountpoint's name stands for.
_MEANING = (
    "frame",
    "epoch",
    "height_epoch",
    "heights",
    "height_method",
    "receiver_heights",
    "datum",
    "projection",
)


class Mountpoints:
    def __init__(self, queue: GeodesyQueue) -> None:
        self._queue = queue
        self.current: dict[str, Mountpoint] = {}
        self._retired: list[Mountpoint] = []
        """They take no new rovers, and keep the models and settings that theirs began with."""

    def all(self) -> list[Mountpoint]:
        return [*self.current.values(), *self._retired]

    def reap(self) -> None:
        for mountpoint in [one for one in self._retired if not one.rovers]:
            self._retired.remove(mountpoint)
            mountpoint.close()

    def apply(self, loaded: LoadedConfig, streams: dict[str, Stream]) -> None:
        before, self.current = self.current, {}
        for name, corrections in loaded.corrections.items():
            own = {source: streams[source] for source in corrections}
            old = before.get(name)
            if (
                old
                and old.streams == own
                and _compared_on_reload(old.corrections) == _compared_on_reload(corrections)
            ):
                self.current[name] = before.pop(name)
            else:
                self.current[name] = _make(name, corrections, own, self._queue)
                _announce(self.current[name])
            if isinstance(mountpoint := self.current[name], VirtualMountpoint):
                mountpoint.context = loaded.client_contexts[next(iter(own))]
        self._retired += before.values()
        for old in self._retired:
            new = self.current.get(old.name)
            is_same = new and _meaning(new.settings) == _meaning(old.settings)
            old.choices = [stream for stream in old.choices if new and is_same and stream in new.choices]
            for rover in [one for one in old.rovers if one.stream.source not in old.choices]:
                rover.expel(
                    f"Mountpoint {old.name} has been {'changed; connect again' if new else 'removed'}"
                )


def _make(
    name: str, corrections: dict[str, Correction], streams: dict[str, Stream], queue: GeodesyQueue
) -> Mountpoint:
    source = next(iter(streams.values())).settings
    if isinstance(source, NetworkSettings):
        return NetworkMountpoint(name, corrections, streams, queue)
    is_virtual = isinstance(source, VrsSettings)
    return (VirtualMountpoint if is_virtual else SharedMountpoint)(name, corrections, streams, queue)


def _announce(mountpoint: Mountpoint) -> None:
    correction = mountpoint.correction
    log.info(
        "mountpoint %s: %s%s",
        mountpoint.name,
        correction.summary(),
        correction.models and f"; {correction.models}",
    )


def _meaning(settings: MountpointSettings) -> list[object]:
    return [getattr(settings, key) for key in _MEANING]


def _compared_on_reload(corrections: dict[str, Correction]) -> list[object]:
    return [
        (
            source,
            one.settings,
            one.models,
            one.shift and (one.shift.source, one.shift.target),
            bool(one.report_heights),
        )
        for source, one in corrections.items()
    ]
