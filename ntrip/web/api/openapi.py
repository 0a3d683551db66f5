"""The OpenAPI description, made from the classes that check requests and shape answers."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter

from ntrip.web.api import limits, schema
from ntrip.web.api.messages import JSON, SAME_FORMAT, WARNINGS_HEADER, WORKBOOK

_REFERENCE = "#/components/schemas/{model}"
_BODIES = (
    *(schema.Batch, schema.Errors, schema.Offer),
    *(schema.EpochAnswer, schema.PointAnswer, schema.BatchAnswer, schema.FileAnswer, schema.GeodataAnswer),
)
_TEXT = {"schema": {"type": "string"}}


@cache
def description() -> dict[str, Any]:
    _, shared = TypeAdapter.json_schemas(
        [(body, "validation", TypeAdapter(body)) for body in _BODIES], ref_template=_REFERENCE
    )
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "epochcaster",
            "version": "1",
            "description": (
                "Coordinates and heights in another frame, height system or epoch. A request may hold "
                f"{limits.BODY_BYTES} bytes, {limits.POINTS} points and {limits.COLUMNS} columns, "
                f"or geodata of {limits.GEODATA_POINTS} points; "
                f"an archive may unpack to {limits.UNPACKED_BYTES} bytes; "
                f"an answer lists the first {limits.LISTED_ERRORS} errors."
            ),
        },
        "paths": {
            "/api/v1/epoch": {
                "get": _get("epoch", "A height at another epoch", "EpochAnswer", schema.EpochQuery)
            },
            "/api/v1/transform": {
                "get": _get("point", "One point in another system", "PointAnswer", schema.PointQuery),
                "post": _post(),
            },
            "/api/v1/systems": {"get": _get("systems", "The systems, models and limits", "Offer")},
        },
        "components": {"schemas": shared["$defs"]},
    }


def _get(name: str, summary: str, answer: str, query: type[schema.Request] | None = None) -> dict[str, Any]:
    responses = {"200": {"description": summary, "content": _json(answer)}, **_refusals()}
    if query:
        responses["422"] = {"description": "The point cannot be transformed", "content": _json("Errors")}
    parameters = _parameters(query) if query else []
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}


def _post() -> dict[str, Any]:
    form = schema.FileQuery.model_json_schema()
    form["properties"]["file"] = {"type": "string", "contentMediaType": "text/csv"}
    answers = {"schema": {"oneOf": [_ref("BatchAnswer"), _ref("FileAnswer"), _ref("GeodataAnswer")]}}
    content = {JSON: answers, "text/csv": _TEXT, WORKBOOK: {}, SAME_FORMAT: {}}
    headers = {WARNINGS_HEADER: {"description": "A JSON list, if the answer is a file and has any."} | _TEXT}
    return {
        "operationId": "batch",
        "summary": "A batch or a file of points in another system",
        "description": (
            "A JSON body holds everything, and the query stays empty. Any other body is a file of points, "
            "and needs from and to in the query or the form. The answer to a file is CSV, or JSON or a "
            f"workbook if the Accept header asks for it. With {SAME_FORMAT}, and for geodata, it is the file "
            "itself with other coordinates."
        ),
        "parameters": [parameter | {"required": False} for parameter in _parameters(schema.FileQuery)],
        "requestBody": {
            "required": True,
            "content": {
                **_json("Batch"),
                "text/csv": _TEXT,
                SAME_FORMAT: {},
                "multipart/form-data": {"schema": form | {"required": ["file"]}},
            },
        },
        "responses": {
            "200": {"description": "Every point is transformed", "content": content, "headers": headers},
            "422": {
                "description": "Some points failed, each with its cause; the rest hold",
                "content": content,
            },
            "408": {"description": f"The upload took over {limits.SECONDS} s", "content": _json("Errors")},
            "413": {"description": "Over a size limit", "content": _json("Errors")},
            **_refusals(),
        },
    }


def _parameters(query: type[schema.Request]) -> list[dict[str, Any]]:
    whole = query.model_json_schema()
    parameters = []
    for name, field in whole["properties"].items():
        # A query has no null: the parameter is left out instead.
        choices = [choice for choice in field.get("anyOf", ()) if choice != {"type": "null"}]
        plain = {key: value for key, value in field.items() if value is not None and key != "anyOf"}
        parameters.append(
            {
                "name": name,
                "in": "query",
                "required": name in whole["required"],
                "description": plain.pop("description", "A coordinate: give the three of the source system."),
                "schema": plain | ({"anyOf": choices} if len(choices) > 1 else choices[0] if choices else {}),
            }
        )
    return parameters


def _refusals() -> dict[str, Any]:
    return {
        "400": {"description": "A mistake in the request", "content": _json("Errors")},
        "503": {"description": "Busy (with Retry-After), or a grid is missing", "content": _json("Errors")},
    }


def _json(name: str) -> dict[str, Any]:
    return {JSON: {"schema": _ref(name)}}


def _ref(name: str) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=name)}
