"""[monitors.NAME]: a reference station as the rover of a mountpoint."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FiniteFloat

from ntrip.settings.mountpoints import MountpointSettings, NameOrFile
from ntrip.settings.sources import NetworkSettings, SourceSettings, VrsSettings
from ntrip.settings.values import Secret
from transform.settings.definitions import Year
from transform.settings.toml_file import BadKey, ConfigPath, Section


def _up_alone(value: Any) -> Any:
    return (0, 0, value) if isinstance(value, int | float) else value


Limit = Annotated[FiniteFloat, Field(gt=0)]
Offset = Annotated[float, Field(ge=-500, le=500)]


class StationSettings(Section):
    """What a result is held against. `epochcaster verify` has these as options."""

    mountpoint: str
    system: str
    known: tuple[FiniteFloat, FiniteFloat, FiniteFloat]
    epoch: Year | None = None
    model: NameOrFile | None = None
    antenna_height_m: Annotated[float, Field(ge=-100, le=100)] = 0
    antenna_offset_mm: Annotated[tuple[Offset, Offset, Offset], BeforeValidator(_up_alone)] | None = None
    antex: ConfigPath | None = None
    antenna: str | None = None
    base_antenna: str | None = None
    horizontal_limit_mm: Limit = 10
    vertical_limit_mm: Limit = 20
    min_fix_rate: Annotated[float, Field(gt=0, le=1)] = 0.5


class MonitorSettings(StationSettings):
    source: str
    ephemerides: str | None = None
    window_s: Annotated[float, Field(ge=10, le=3600)] = 600
    timeout_s: Annotated[FiniteFloat, Field(ge=1)] = 60
    stop_serving: Literal["never", "on_misfit", "unless_green"] = "never"
    user: str | None = None
    password: Secret | None = None

    @property
    def login(self) -> tuple[str, str] | None:
        """For the network behind a `vrs` source that passes rovers' logins on."""
        return (self.user or "", self.password.get_secret_value()) if self.password else None

    def check_names(
        self, key: str, sources: Mapping[str, SourceSettings], mountpoints: Mapping[str, MountpointSettings]
    ) -> None:
        if self.mountpoint not in mountpoints:
            problem = f'there is no mountpoint "{self.mountpoint}"'
            raise BadKey(f"{key}.mountpoint", f"{problem}; use one of {', '.join(mountpoints)}")
        for own, name in (("source", self.source), ("ephemerides", self.ephemerides or self.source)):
            if name not in sources:
                raise BadKey(f"{key}.{own}", f'there is no source "{name}"; add [sources.{name}]')
            if isinstance(sources[name], VrsSettings | NetworkSettings) or not sources[name].is_rtcm3:
                raise BadKey(f"{key}.{own}", f'"{name}" is not one stream of RTCM 3; name a source that is')
        base = sources.get(mountpoints[self.mountpoint].source[0])
        passes_login = isinstance(base, VrsSettings) and base.pass_login
        if passes_login and not self.password:
            problem = "the mountpoint passes its rovers' logins to a network"
            raise BadKey(f"{key}.password", f'{problem}; give the monitor a "user" and a "password" there')
        if not passes_login and (self.user or self.password):
            problem = 'a monitor needs a login only for a vrs source with "pass_login"'
            raise BadKey(f"{key}.password", f'{problem}; remove "user" and "password"')
