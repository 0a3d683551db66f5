"""The tables of a configuration file that define models, height systems, planes and frames."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from transform.epochs import FIRST_YEAR, LAST_YEAR
from transform.grids import store
from transform.settings.toml_file import BadKey, Section, beside_the_file

FRENCH_HEIGHTS = {"RAN95": "LHN95", "NF02": "LN02"}
_RESERVED_HEIGHTS = ("LHN95", "LN02", "NAVIGATION", *FRENCH_HEIGHTS)
_PLANE_NAME = re.compile(r"LV03|(?!(LV|MN)-?(95|03)|UTM32|BONNE$|CH1903|CHTR|[IE]TR[FS]|WGS|EPSG)[\w-]+")


def beside_the_file_or_stored(path: Path, info: ValidationInfo) -> Path:
    beside = beside_the_file(path, info)
    stored = len(path.parts) == 1 and (store.has(path.name) or path.name in store.OFFICIAL)
    return store.data_folder() / path if stored and not beside.exists() else beside


GridPath = Annotated[Path, AfterValidator(beside_the_file_or_stored)]
Year = Annotated[float, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
Offset = Annotated[float, Field(ge=-1, le=1)]


class ModelSettings(Section):
    path: GridPath
    """A velocity GeoTIFF, or the .json of a PROJ deformation model."""
    frame: str | None = None
    """The frame that its velocities are in; needed unless the file states it."""


class HeightSettings(Section):
    """An operator's surface (`path`), or a CHVRF frame (`quasigeoid`, `reference_epoch` and `model`)."""

    path: GridPath | None = None
    quasigeoid: GridPath | None = None
    quasigeoid_rate: GridPath | None = None
    model: str | None = None
    frame: str | None = None
    reference_epoch: Year | None = None
    position_epoch: Year | None = None
    accuracy_m: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.path is None) == (self.quasigeoid is None):
            raise BadKey("path", 'give either "path", for a surface, or "quasigeoid", for a CHVRF frame')
        for key in ("reference_epoch", "model") if self.quasigeoid else ():
            if getattr(self, key) is None:
                raise BadKey(key, "a CHVRF frame needs this key; add it")
        for key in ("quasigeoid_rate", "model") if self.path else ():
            if getattr(self, key) is not None:
                raise BadKey(
                    key, 'belongs to a CHVRF frame; remove it, or give "quasigeoid" instead of "path"'
                )
        return self


class FrameSettings(Section):
    offset_m: tuple[Offset, Offset, Offset]
    """CHTRS95 minus ETRF2000 at 1993.0, in X, Y and Z."""


class PlaneSettings(Section):
    path: GridPath
    """From `epochcaster model plane`, or a mesh of FINELTRA's or tinshift's."""


class Definitions(Section):
    models: dict[str, ModelSettings] = Field(default_factory=dict)
    heights: dict[str, HeightSettings] = Field(default_factory=dict)
    planes: dict[str, PlaneSettings] = Field(default_factory=dict)
    frames: dict[str, FrameSettings] = Field(default_factory=dict)

    @field_validator("models", "heights", "planes", "frames")
    @classmethod
    def _check_definition_names(cls, table: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        seen = set()
        for name in table:
            key = name.upper()
            if key in seen:
                raise BadKey(name, "this name is there twice, in upper and lower case; rename one")
            if info.field_name == "heights" and key in _RESERVED_HEIGHTS:
                raise BadKey(name, "this height system is built in; choose another name")
            if info.field_name == "planes" and not _PLANE_NAME.fullmatch(key):
                raise BadKey(
                    name, "choose a name of letters, digits, - and _ that is not like a built-in system's"
                )
            if info.field_name == "frames" and key != "CHTRS95":
                raise BadKey(name, "only CHTRS95 takes an offset; remove this table")
            seen.add(key)
        return table
