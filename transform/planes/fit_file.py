"""The file that `epochcaster model plane` writes. docs/planes.md describes it."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from transform.errors import TransformError
from transform.planes.weights import NEIGHBOURS

FILE_TYPE = "epochcaster_plane"
FORMAT_VERSION = 1
MAX_POINTS = 4000  # square matrices of this size are held

Method = Literal["none", "triangles", "shepard", "modified-shepard", "cdl", "transint"]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Three = tuple[Number, Number, Number]


class FitFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    file_type: Literal["epochcaster_plane"] = "epochcaster_plane"
    format_version: Literal[1] = 1
    version: str = ""
    fit: str
    heights: str | None = None
    """The height system of the target, if heights were fitted."""
    centre: Three
    coefficients: list[Three]
    """For each term of `local_fit.terms`, its factor in the target's E, N and H."""
    residuals: Method = "none"
    neighbours: int = Field(NEIGHBOURS, ge=2)
    correlation_m: float | None = Field(None, gt=0)
    accuracy_m: float | None = Field(None, ge=0)
    control: dict[str, tuple[Number, Number, Number | None, Number, Number, Number | None]] = Field(
        min_length=1, max_length=MAX_POINTS
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.coefficients) not in (4, 7, 11):
            raise ValueError("coefficients must have 4, 7 or 11 rows")
        if len({point[:2] for point in self.control.values()}) < len(self.control):
            raise ValueError("two control points are at one place")
        return self

    def text(self) -> str:
        """One line for each key, term and point."""
        lines = []
        for key, value in self.model_dump().items():
            if key == "coefficients":
                text = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
            elif key == "control":
                text = (
                    "{\n  " + ",\n  ".join(json.dumps(dict([item]))[1:-1] for item in value.items()) + "\n }"
                )
            else:
                text = json.dumps(value)
            lines.append(f' "{key}": {text}')
        return "{\n" + ",\n".join(lines) + "\n}\n"


def parse_fit(document: dict[str, Any]) -> FitFile:
    if (version := document.get("format_version")) != FORMAT_VERSION:
        raise TransformError(
            f"format_version is {json.dumps(version)}, not {FORMAT_VERSION}; upgrade epochcaster"
        )
    try:
        return FitFile.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = ": ".join([*map(str, problem["loc"][:2]), problem["msg"].removeprefix("Value error, ")])
        raise TransformError(f'{cause}; run "epochcaster model plane" again') from None
