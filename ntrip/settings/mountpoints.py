"""[mountpoints.NAME]: what rovers can ask for."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    model_validator,
)

from ntrip.rtcm.constellations import MESSAGES_OF
from ntrip.settings.sources import Place
from ntrip.settings.values import EpochSetting, MessageNumbers, as_list
from transform.settings.definitions import beside_the_file_or_stored
from transform.settings.toml_file import BadKey, ConfigPath, Section

DEFAULT_MODEL = "swiss"

# A key that would be ignored suggests a mountpoint that does less than its operator thinks.
_NEED_HEIGHTS = ("height_method", "grids")
_NEED_TRANSFORMATION = ("model", "tolerance_mm", "on_drift", "gga_max_age_s", "on_doubt")


def _file_beside(name: str, info: ValidationInfo) -> str:
    is_file = name.lower().endswith((".tif", ".tiff", ".gtx", ".json"))
    return str(beside_the_file_or_stored(Path(name), info)) if is_file else name


def _constellation(name: str) -> str:
    for known in MESSAGES_OF:
        if known.lower() == name.lower():
            return known
    raise ValueError(f"should be one of {', '.join(MESSAGES_OF)}")


NameOrFile = Annotated[str, Field(min_length=1), AfterValidator(_file_beside)]
Constellations = Annotated[
    tuple[Annotated[str, AfterValidator(_constellation)], ...], BeforeValidator(as_list)
]


class MountpointSettings(Section):
    source: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]
    select: Literal["failover", "nearest"] = "failover"
    hysteresis_m: NonNegativeFloat = 2000
    failover_s: PositiveFloat = 5
    public: bool = False
    area: ConfigPath | None = None
    chunked: bool | None = None
    place: str | None = None
    record: ConfigPath | None = None
    publish: bool = False
    publish_at: Place | None = None

    frame: Annotated[str, Field(min_length=1)] | None = None
    epoch: EpochSetting | None = None
    height_epoch: EpochSetting | None = None
    model: NameOrFile | None = None
    tolerance_mm: PositiveFloat = 3
    on_drift: Literal["update", "hold", "disconnect"] = "update"
    gga_max_age_s: PositiveFloat = 120
    on_doubt: Literal["warn", "disconnect"] = "warn"
    max_baseline_km: PositiveFloat = 100

    heights: NameOrFile | None = None
    height_method: Literal["messages", "station"] = "messages"
    grids: Literal["auto", "reframe", "proj"] = "auto"
    receiver_heights: NameOrFile = "LHN95"
    datum: Literal["CH1903+"] | None = None
    projection: str | None = None
    repeat_s: PositiveFloat = 10
    companion_flags: Literal["low", "high"] = "low"
    residual_grid_in: Literal["source", "target"] = "source"
    rectification_flag: bool = True

    only_messages: MessageNumbers | None = None
    drop_messages: MessageNumbers = frozenset()
    message_period_s: dict[Annotated[int, Field(ge=0, lt=4096)], PositiveFloat] = Field(default_factory=dict)
    add_1008: bool = False
    msm: Literal[4] | None = None
    drop_constellations: Constellations = ()

    @cached_property
    def dropped(self) -> frozenset[int]:
        return self.drop_messages.union(*(MESSAGES_OF[name] for name in self.drop_constellations))

    @cached_property
    def transforms(self) -> bool:
        return any((self.frame, self.epoch, self.height_epoch, self.heights, self.datum, self.projection))

    def _changed(self, keys: tuple[str, ...]) -> list[str]:
        defaults = {key: type(self).model_fields[key].default for key in keys} | {"model": DEFAULT_MODEL}
        return [key for key in keys if getattr(self, key) not in (None, defaults[key])]

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key in self._changed(_NEED_HEIGHTS):
            if not self.heights:
                raise BadKey(key, 'has no effect without "heights"; add that, or remove this key')
        for key in self._changed(_NEED_TRANSFORMATION):
            if not self.transforms:
                raise BadKey(key, 'has no effect without "frame", "epoch" or "heights"; add one of them')
        if self._changed(("receiver_heights",)) and self.height_method != "station":
            raise BadKey("receiver_heights", 'has no effect without height_method = "station"; remove it')
        for key in self._changed(("datum", "projection")):
            if self.height_method == "station":
                raise BadKey(key, 'goes with height_method = "messages"; remove one of the two')
        if len(set(self.source)) < len(self.source):
            raise BadKey("source", "names a source twice; remove one")
        return self

    @model_validator(mode="after")
    def _holds_for_unknown_listeners(self) -> Self:
        if self.publish_at and not (self.publish and self.transforms):
            raise BadKey("publish_at", "goes with publish = true on a mountpoint that transforms; remove it")
        if self.publish and self.area:
            raise BadKey(
                "publish", 'a topic\'s listeners may be anywhere; publish a mountpoint without "area"'
            )
        if self.publish and self.heights:
            problem = "heights hold only right around a rover, and a topic's listeners may be anywhere"
            raise BadKey("publish", f'{problem}; publish a mountpoint without "heights"')
        if self.publish and self.select == "nearest":
            raise BadKey("publish", "no base is nearest to all of a topic's listeners; publish one a base")
        return self

    @model_validator(mode="after")
    def _station_gets_through(self) -> Self:
        passing = {1005, 1006} - self.drop_messages
        is_needed = self.transforms or self.publish
        if self.only_messages is not None and not passing & self.only_messages and is_needed:
            raise BadKey("only_messages", "rovers need the station coordinate; add 1005 and 1006")
        if not passing and is_needed:
            raise BadKey("drop_messages", "rovers need the station coordinate; keep 1005 or 1006")
        return self
