"""Requests and answers. The OpenAPI description is made from these."""

from typing import Annotated, Literal, NotRequired

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema
from typing_extensions import TypedDict

from ntrip.web.api import limits
from transform.epochs import FIRST_YEAR, LAST_YEAR, parse_epoch
from transform.files.points import batch
from transform.heights.surfaces import Grids

_EPOCH_SCHEMA = {
    "anyOf": [
        {"type": "number", "minimum": FIRST_YEAR, "maximum": LAST_YEAR},
        {"type": "string", "examples": ["2024-06-30", "30.06.2024", "2024.5"]},
    ]
}
Epoch = Annotated[
    float, BeforeValidator(lambda given: parse_epoch(str(given))), WithJsonSchema(_EPOCH_SCHEMA)
]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Encoding = Literal["utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "cp850", "latin-1", "mac-roman"]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Options(Request):
    to_epoch: Epoch | None = Field(None, description="Default: the target's reference epoch.")
    model: Name | None = Field(None, description="A kinematic model from /api/v1/systems.")
    grids: Grids = Field("auto", description="Which of the Swiss height grids.")


class EpochQuery(Options):
    easting: float = Field(description="LV95, in metres.", examples=[2759640.0])
    northing: float = Field(description="LV95, in metres.", examples=[1191000.0])
    height: float = Field(description="In metres.", examples=[595.25])
    from_epoch: Epoch = Field(description="The epoch of the height: a year or a date.")
    heights: Name = Field("CHVRF2030", description="The height system.")


class Route(Options):
    source: Name = Field(alias="from", description="The system of the points.", examples=["LV95+LN02"])
    target: Name = Field(alias="to", description="The system of the results.", examples=["LV95+CHVRF2030"])
    from_epoch: Epoch | None = Field(None, description="Default: the source's reference epoch.")


class Coordinates(Request):
    """Give the three of the source system: E, N, H or lat, lon, h or X, Y, Z."""

    E: float | None = None
    N: float | None = None
    H: float | None = None
    lat: float | None = None
    lon: float | None = None
    h: float | None = None
    X: float | None = None
    Y: float | None = None
    Z: float | None = None


class PointQuery(Coordinates, Route):
    pass


class Point(Coordinates):
    """The three coordinates of the source system, in metres and decimal degrees."""

    name: Annotated[str, Field(max_length=200)] | None = None
    epoch: Epoch | None = Field(None, description="This point's own, instead of from_epoch.")


class Batch(Route):
    points: list[Point] = Field(min_length=1, max_length=limits.POINTS, fail_fast=True)


class FileQuery(Route):
    columns: str = Field(
        "",
        description="Which column is which; in geodata, the attributes that hold heights.",
        examples=["E=Ost,N=Nord,H=Kote"],
    )
    sheet: Name | None = Field(None, description="Of a workbook with several that hold points.")
    filename: Annotated[str, Field(max_length=300)] = Field(
        "", description="Its suffix helps tell the format."
    )
    encoding: Encoding | None = Field(None, description="Needed only beyond Unicode and Windows-1252.")


class Error(TypedDict):
    field: str | None
    message: str
    line: NotRequired[int]


class Errors(TypedDict):
    errors: list[Error]


# As an object, since pydantic would describe the named tuple as a list.
Model = TypedDict("Model", batch.Model.__annotations__)  # type: ignore[misc]
Model.__doc__ = batch.Model.__doc__


class Dated(TypedDict):
    epoch: float
    notation: Annotated[str | None, Field(description="The height as it is officially written.")]
    uncertainty_m: Annotated[
        float | None,
        Field(
            description="One sigma of the height, from the change of epoch; null if the model states none."
        ),
    ]
    model: Annotated[str, Field(description="Name, version and hash of all that this result rests on.")]


class Basis(TypedDict):
    provisional: bool
    models: list[Model]
    warnings: Annotated[list[str], Field(description="What may make the results wrong. Show these.")]


class EpochAnswer(Dated, Basis):
    height: float


class Result(Dated):
    """With the three coordinates of the target system."""

    name: NotRequired[str]
    E: NotRequired[float]
    N: NotRequired[float]
    H: NotRequired[float]
    lat: NotRequired[float]
    lon: NotRequired[float]
    h: NotRequired[float]
    X: NotRequired[float]
    Y: NotRequired[float]
    Z: NotRequired[float]


class PointAnswer(Result, Basis):
    to: str


class Failure(TypedDict):
    name: NotRequired[str]
    error: str


class Summary(Basis, Errors):
    to: str
    failed: int


class BatchAnswer(Summary):
    points: list[Result | Failure]


class Moved(TypedDict):
    """The result minus the input. Null for a bad point, and where the two cannot be compared."""

    position_m: float | None
    height_m: float | None


class FileAnswer(Summary):
    rows: int
    csv: str
    preview: Annotated[list[list[str]], Field(description="The header and the first rows.")]
    moved: Annotated[list[Moved], Field(description="For each row of the preview.")]
    notes: list[str]
    format: str
    same_format: Annotated[
        str | None,
        Field(description="The suffix of the file that application/octet-stream would give, if any."),
    ]


class GeodataAnswer(Summary):
    vertices: int
    notes: list[str]
    format: str
    file: Annotated[str, Field(description="The file with its new coordinates, in Base64.")]
    suffix: str


class System(TypedDict):
    name: str
    kind: Literal["geodetic", "geocentric", "plane"]
    columns: list[str]
    reference_epoch: float | None


class Offer(TypedDict):
    systems: Annotated[list[System], Field(description="The usual ones for which this server has the grids.")]
    heights: list[str]
    models: list[str]
    limits: dict[str, int]
