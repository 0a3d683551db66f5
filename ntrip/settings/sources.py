"""[sources.NAME]: where corrections come from."""

import datetime
import re
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from ntrip.protocol.client import StreamUrl
from ntrip.settings.mqtt import BrokerSettings, Topic
from ntrip.settings.values import EpochSetting, HostAndPort, Secret, as_list
from transform.settings.toml_file import BadKey, ConfigPath, Section


def _url(text: Any) -> StreamUrl:
    url = StreamUrl.parse(str(text))
    if url.login:
        raise ValueError('holds a login; give that as "user" and "password"')
    return url


def _table_url(text: Any) -> StreamUrl:
    if not re.fullmatch(r"(?:ntrip|http)s?://[^/?#]+/?", str(text)):
        raise ValueError("should look like ntrip://host:2101, without a mountpoint; ntrips:// for TLS")
    return replace(_url(f"{text}/any"), mountpoint="")


def _plausible(day: datetime.date) -> datetime.date:
    if not 1980 <= day.year < 2150:
        raise ValueError("should be a day between 1980 and 2149")
    return day


def _not_a_number(value: Any) -> Any:
    # pydantic would read 2021 as seconds since 1970.
    if isinstance(value, int | float) or (isinstance(value, str) and "-" not in value[1:]):
        raise ValueError("should be a day such as 2021-03-19")
    return value


Place = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)], float]
CasterUrl = Annotated[StreamUrl, PlainValidator(_url)]
Day = Annotated[datetime.date, BeforeValidator(_not_a_number), AfterValidator(_plausible)]


class CommonSourceSettings(Section):
    frame: str | None = None
    epoch: EpochSetting | None = None
    format: str = "RTCM 3.3"
    date: Day | None = None
    timeout_s: PositiveFloat = 15
    resume_s: NonNegativeFloat = 60
    surveyed_m: tuple[float, float, float] | None = None
    surveyed: tuple[float, float, float] | None = None
    surveyed_system: str = "LV95+LN02"
    max_stray_mm: PositiveFloat = 20
    max_jump_mm: PositiveFloat | None = None
    record: ConfigPath | None = None

    @cached_property
    def is_rtcm3(self) -> bool:
        return bool(re.match(r"rtcm[ _]?3", self.format, re.IGNORECASE))

    @model_validator(mode="after")
    def _surveyed_on_earth(self) -> Self:
        if self.surveyed_m and not 6.3e6 < sum(c * c for c in self.surveyed_m) ** 0.5 < 6.4e6:
            raise BadKey("surveyed_m", "is not on the earth's surface; give geocentric [X, Y, Z] in metres")
        if self.surveyed and self.surveyed_m:
            raise BadKey("surveyed", 'says the same as "surveyed_m"; remove one of the two')
        if self.surveyed and not (self.frame and self.epoch):
            raise BadKey("surveyed", 'is compared in the source\'s frame and epoch; add "frame" and "epoch"')
        if "surveyed_system" in self.model_fields_set and not self.surveyed:
            raise BadKey("surveyed_system", 'has no effect without "surveyed"; add that, or remove this key')
        return self


class PushSettings(CommonSourceSettings):
    type: Literal["push"]
    password: Secret
    user: str | None = None


class PulledSettings(CommonSourceSettings):
    """A source that the caster opens. In a cluster one node does, and sends it to the others."""

    nodes: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    per_node: bool = False

    @model_validator(mode="after")
    def _one_node_or_all(self) -> Self:
        if self.nodes and self.per_node:
            raise BadKey("per_node", 'has every node open the source, and "nodes" only one; remove either')
        return self


class ReplaySettings(PulledSettings):
    type: Literal["replay"]
    path: ConfigPath
    speed: PositiveFloat = 1
    loop: bool = False


class UpstreamSettings(CommonSourceSettings):
    url: CasterUrl
    user: str | None = None
    password: Secret | None = None
    version: Literal[1, 2] = 2
    ca_file: ConfigPath | None = None

    @property
    def start_s(self) -> float:
        """How long a network may take over its first observations."""
        return 8 * self.timeout_s

    @property
    def login(self) -> tuple[str, str] | None:
        if self.user is None and self.password is None:
            return None
        return self.user or "", self.password.get_secret_value() if self.password else ""


class RelaySettings(UpstreamSettings, PulledSettings):
    type: Literal["relay"]
    on_demand: bool = False
    gga: Place | None = None


class VrsSettings(UpstreamSettings):
    type: Literal["vrs"]
    pass_login: bool = False

    @model_validator(mode="after")
    def _fits_a_virtual_station(self) -> Self:
        if self.pass_login and self.login:
            raise BadKey("pass_login", 'the rover\'s login goes upstream, so remove "user" and "password"')
        for key in ("surveyed_m", "surveyed", "max_jump_mm"):
            if getattr(self, key):
                raise BadKey(key, "a virtual station follows its rover; remove this key")
        if self.record:
            raise BadKey("record", "each rover has its own stream here; put this key on the mountpoint")
        return self


class NetworkSettings(UpstreamSettings):
    type: Literal["network"]
    url: Annotated[StreamUrl, PlainValidator(_table_url)]
    only_bases: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] = ("*",)
    drop_bases: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    countries: Annotated[tuple[Annotated[str, AfterValidator(str.upper)], ...], BeforeValidator(as_list)] = ()
    within: tuple[float, float, float, float] | None = None
    max_distance_km: PositiveFloat = 100
    max_open: PositiveInt = 50
    refresh_s: Annotated[float, Field(ge=5)] = 900

    @model_validator(mode="after")
    def _fits_many_bases(self) -> Self:
        west, south, east, north = self.within or (0, 0, 0, 1)
        if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180):
            raise BadKey("within", "should be [west, south, east, north] in degrees")
        for key in ("surveyed_m", "surveyed"):
            if getattr(self, key):
                raise BadKey(key, "a network has many bases; remove this key")
        if self.record:
            raise BadKey("record", "a network has many streams; put this key on the mountpoint")
        if not self.is_rtcm3:
            raise BadKey("format", "only bases that send RTCM 3 are taken; remove this key")
        return self


class SerialSettings(PulledSettings):
    type: Literal["serial"]
    device: str
    baud: PositiveInt = 115_200


class TcpSettings(PulledSettings):
    type: Literal["tcp"]
    address: HostAndPort


class MqttSourceSettings(CommonSourceSettings, BrokerSettings):
    type: Literal["mqtt"]
    topic: Topic


SourceSettings = Annotated[
    PushSettings
    | ReplaySettings
    | RelaySettings
    | VrsSettings
    | NetworkSettings
    | SerialSettings
    | TcpSettings
    | MqttSourceSettings,
    Field(discriminator="type"),
]


def is_shared(source: SourceSettings) -> bool:
    """Whether, in a cluster, one node receives this source for all."""
    return isinstance(source, PushSettings) or (isinstance(source, PulledSettings) and not source.per_node)
