"""The configuration file as a whole, and the rules that span its sections."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from ntrip.settings.alerts import AlertSettings
from ntrip.settings.caster import (
    AccountSettings,
    CasterSettings,
    JournalSettings,
    LimitSettings,
    RecordingSettings,
)
from ntrip.settings.monitors import MonitorSettings
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.settings.mqtt import MqttSettings
from ntrip.settings.sources import (
    NetworkSettings,
    PulledSettings,
    SerialSettings,
    SourceSettings,
    VrsSettings,
)
from ntrip.settings.uploads import UploadSettings, check_uploads
from ntrip.settings.values import Name
from ntrip.settings.web import Token, WebSettings
from transform.errors import SettingsError, TransformError
from transform.settings.definitions import Definitions
from transform.settings.toml_file import BadKey, read_settings


class Settings(Definitions):
    format_version: Literal[1] = 1
    caster: CasterSettings = Field(default_factory=CasterSettings)
    limits: LimitSettings = LimitSettings()
    accounts: AccountSettings | None = None
    journal: JournalSettings | None = None
    recording: RecordingSettings = RecordingSettings()
    web: WebSettings | None = None
    api_tokens: dict[Name, Token] = Field(default_factory=dict)
    mqtt: MqttSettings | None = None
    alerts: dict[Name, AlertSettings] = Field(default_factory=dict)
    sources: dict[Name, SourceSettings] = Field(default_factory=dict)
    mountpoints: dict[Name, MountpointSettings] = Field(default_factory=dict)
    uploads: dict[Name, UploadSettings] = Field(default_factory=dict)
    monitors: dict[Name, MonitorSettings] = Field(default_factory=dict)

    @property
    def is_cluster(self) -> bool:
        return bool(self.mqtt and self.mqtt.cluster)

    @model_validator(mode="after")
    def _sources_fit_the_nodes(self) -> Self:
        for name, source in self.sources.items():
            if isinstance(source, PulledSettings) and source.nodes and not self.is_cluster:
                raise BadKey(f"sources.{name}.nodes", "has no effect without cluster = true in [mqtt]")
            if isinstance(source, SerialSettings) and self.is_cluster and not source.nodes:
                problem = (
                    "one device name may be another receiver on each machine, so say which nodes have it"
                )
                raise BadKey(f"sources.{name}.nodes", f'{problem}, such as nodes = ["{self.caster.node}"]')
        return self

    @model_validator(mode="after")
    def _mountpoints_fit_their_sources(self) -> Self:
        for name, mountpoint in self.mountpoints.items():
            for source_name in mountpoint.source:
                self._check_pair(name, mountpoint, source_name)
            sources = [self.sources[source_name] for source_name in mountpoint.source]
            if (
                len({(str(one.frame).upper(), one.epoch) for one in sources}) > 1
                and not mountpoint.transforms
            ):
                problem = "the sources differ in frame or epoch, so rovers would jump between them"
                raise BadKey(f"mountpoints.{name}.source", f'{problem}; add "frame" and "epoch"')
        return self

    @model_validator(mode="after")
    def _uploads_fit(self) -> Self:
        check_uploads(self.uploads, self.mountpoints, self.sources)
        if self.uploads and self.caster.reuse_port and not self.is_cluster:
            raise BadKey("uploads", "each process on this port would send them; add cluster = true to [mqtt]")
        return self

    @model_validator(mode="after")
    def _monitors_fit(self) -> Self:
        for name, monitor in self.monitors.items():
            monitor.check_names(f"monitors.{name}", self.sources, self.mountpoints)
        return self

    def _check_pair(self, name: str, mountpoint: MountpointSettings, source_name: str) -> None:
        key = f"mountpoints.{name}.source"
        source = self.sources.get(source_name)
        if source is None:
            known = f"use one of {', '.join(self.sources)}, or " if self.sources else ""
            raise BadKey(key, f'there is no source "{source_name}"; {known}add [sources.{source_name}]')
        if isinstance(source, VrsSettings | NetworkSettings) and len(mountpoint.source) > 1:
            kind = "vrs source" if isinstance(source, VrsSettings) else "network"
            raise BadKey(key, f'"{source_name}" is a {kind}, which must stand alone; remove the others')
        if isinstance(source, NetworkSettings) and mountpoint.select != "nearest":
            raise BadKey(f"mountpoints.{name}.select", f'"{source_name}" is a network; set this to "nearest"')
        if mountpoint.publish and not self.mqtt:
            raise BadKey(f"mountpoints.{name}.publish", "there is no broker to publish to; add [mqtt]")
        if mountpoint.publish and self.caster.reuse_port and not self.is_cluster:
            problem = "each process on this port would publish it; add cluster = true to [mqtt]"
            raise BadKey(f"mountpoints.{name}.publish", problem)
        if mountpoint.publish and isinstance(source, VrsSettings):
            problem = 'a vrs source has a stream for each rover; publish a "relay" source with "gga" instead'
            raise BadKey(f"mountpoints.{name}.publish", problem)
        if (mountpoint.msm or mountpoint.drop_constellations) and not source.is_rtcm3:
            problem = f'"{source_name}" sends {source.format}, which is relayed without being looked at'
            raise BadKey(key, f'{problem}; remove "msm" and "drop_constellations"')
        if not mountpoint.transforms:
            return
        if not source.is_rtcm3:
            problem = f'"{source_name}" sends {source.format}, and only RTCM 3 can be transformed'
            raise BadKey(key, f'{problem}; remove "frame", "epoch" and "heights" to relay it untouched')
        for needed, example in (("frame", '"CHTRS95"'), ("epoch", '"observation" or a year such as 2016.0')):
            if getattr(source, needed) is None:
                problem = (
                    f"mountpoint {name} transforms this source, so say which {needed} its coordinates have"
                )
                raise BadKey(f"sources.{source_name}.{needed}", f"{problem}, such as {example}")


def load_settings(path: Path) -> Settings:
    return read_settings(path, Settings)


@contextmanager
def blame(where: str | Path) -> Iterator[None]:
    """Put a key or a file name in front of an error that was found while acting on it."""
    try:
        yield
    except TransformError as error:
        raise SettingsError(f"{where}: {error}") from None
