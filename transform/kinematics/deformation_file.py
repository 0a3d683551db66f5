"""The master file of a PROJ deformation model, format 1.0, and its functions of time."""

import json
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from transform.epochs import decimal_year
from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Floats

FORMAT_VERSION = "1.0"


def _year(text: Any) -> float:
    try:
        return decimal_year(datetime.fromisoformat(text))
    except (TypeError, ValueError, OverflowError):
        raise ValueError("write a time like 2016-11-14T00:00:00Z") from None


def _bounds(extent: Any) -> Any:
    match extent:
        case {"type": "bbox", "parameters": {"bbox": [_, _, _, _] as edges}}:
            return edges
    raise ValueError('write {"type": "bbox", "parameters": {"bbox": [west, south, east, north]}}')


def _in_degrees(bounds: Bounds) -> Bounds:
    if not (-360 <= bounds.west < bounds.east <= 360 and -90 <= bounds.south < bounds.north <= 90):
        raise ValueError("must be west, south, east, north in degrees; projected models are not supported")
    return bounds


def _with_parameters(function: Any) -> Any:
    match function:
        case {"type": kind, "parameters": dict(parameters)}:
            return {**parameters, "type": kind}
    return function


Year = Annotated[float, BeforeValidator(_year)]
Extent = Annotated[Bounds, BeforeValidator(_bounds), AfterValidator(_in_degrees)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Constant(_Part):
    type: Literal["constant"]

    def at(self, years: Floats) -> Floats:
        return np.ones_like(years)


class Velocity(_Part):
    type: Literal["velocity"]
    reference_epoch: Year

    def at(self, years: Floats) -> Floats:
        return years - self.reference_epoch


class Step(_Part):
    """From 0 to 1, or in reverse from -1 to 0."""

    type: Literal["step", "reverse_step"]
    step_epoch: Year

    def at(self, years: Floats) -> Floats:
        return np.where(years < self.step_epoch, 0.0, 1.0) - (self.type == "reverse_step")


class Exponential(_Part):
    type: Literal["exponential"]
    reference_epoch: Year
    end_epoch: Year = np.inf
    relaxation_constant: float = Field(gt=0)
    before_scale_factor: float
    initial_scale_factor: float
    final_scale_factor: float

    def at(self, years: Floats) -> Floats:
        elapsed = np.maximum(np.minimum(years, self.end_epoch) - self.reference_epoch, 0)
        remaining = np.exp(-elapsed / self.relaxation_constant)
        after = self.final_scale_factor + (self.initial_scale_factor - self.final_scale_factor) * remaining
        return np.where(years < self.reference_epoch, self.before_scale_factor, after)


class Knot(_Part):
    epoch: Year
    scale_factor: float


def _in_order(knots: list[Knot]) -> list[Knot]:
    if any(early.epoch > late.epoch for early, late in pairwise(knots)):
        raise ValueError("sort the epochs, the earliest first")
    return knots


class Piecewise(_Part):
    """Linear between knots. Two knots at one epoch make a step."""

    type: Literal["piecewise"]
    before_first: Literal["zero", "constant", "linear"]
    after_last: Literal["zero", "constant", "linear"]
    model: Annotated[list[Knot], Field(min_length=2), AfterValidator(_in_order)]

    def at(self, years: Floats) -> Floats:
        epochs, factors = np.array([(knot.epoch, knot.scale_factor) for knot in self.model]).T
        spans = np.diff(epochs)
        slopes = np.divide(np.diff(factors), spans, out=np.zeros_like(spans), where=spans > 0)
        slopes = np.array(
            [slopes[0] * (self.before_first == "linear"), *slopes, slopes[-1] * (self.after_last == "linear")]
        )
        starts = np.array(
            [
                factors[0] * (self.before_first != "zero"),
                *factors[:-1],
                factors[-1] * (self.after_last != "zero"),
            ]
        )
        piece = np.searchsorted(epochs, years, side="right")
        return np.asarray(starts[piece] + slopes[piece] * (years - epochs[np.maximum(piece - 1, 0)]))


class SpatialModel(_Part):
    type: Literal["GeoTIFF"]
    interpolation_method: Literal["bilinear", "geocentric_bilinear"]
    filename: str = Field(pattern=r"^[^\x00]+$")
    md5_checksum: str = ""


Directions = Literal["none", "horizontal", "vertical", "3d"]


class Component(_Part):
    extent: Extent
    displacement_type: Directions
    uncertainty_type: Directions = "none"
    horizontal_uncertainty: float | None = Field(None, ge=0)
    vertical_uncertainty: float | None = Field(None, ge=0)
    spatial_model: SpatialModel
    time_function: Annotated[
        Constant | Velocity | Step | Exponential | Piecewise,
        Field(discriminator="type"),
        BeforeValidator(_with_parameters),
    ]


class TimeExtent(_Part):
    first: Year
    last: Year


class MasterFile(_Part):
    file_type: Literal["deformation_model_master_file"]
    format_version: str
    name: str = ""
    version: str = ""
    description: str = ""
    source_crs: str = ""
    target_crs: str
    horizontal_offset_unit: Literal["metre", "degree"] = "metre"
    vertical_offset_unit: Literal["metre"] = "metre"
    horizontal_uncertainty_type: Literal["circular 95% confidence limit"] = "circular 95% confidence limit"
    horizontal_uncertainty_unit: Literal["metre"] = "metre"
    vertical_uncertainty_type: Literal["95% confidence limit"] = "95% confidence limit"
    vertical_uncertainty_unit: Literal["metre"] = "metre"
    extent: Extent
    time_extent: TimeExtent
    components: list[Component] = Field(min_length=1)

    @property
    def nominal_epoch(self) -> float:
        """That of the secular velocities, which is 2000.0 for NZGD2000."""
        functions = (component.time_function for component in self.components)
        return next(
            (one.reference_epoch for one in functions if isinstance(one, Velocity)), self.time_extent.first
        )


def parse_master_file(content: bytes, path: Path) -> MasterFile:
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        raise TransformError(f"{path}: line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise TransformError(f"{path}: not valid JSON; save it as UTF-8 text") from None
    if not isinstance(document, dict) or document.get("file_type") != "deformation_model_master_file":
        raise TransformError(
            f'{path}: not a deformation model: file_type is not "deformation_model_master_file"'
        )
    if (version := document.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise TransformError(
            f'{path}: format_version is {json.dumps(version)}, and this program reads "{FORMAT_VERSION}"; '
            "correct it, or upgrade epochcaster"
        )
    try:
        return MasterFile.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise TransformError(f"{path}: {key}: {problem['msg'].removeprefix('Value error, ')}") from None
