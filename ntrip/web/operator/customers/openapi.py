"""The routes of the customers' API, and their OpenAPI description."""

from functools import cache
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from ntrip.web.operator.customers import schema

ROOT = "/api/v1/customers/"
_SCHEMAS = "#/components/schemas/"
_ERRORS = (
    "400 a bad value; 401 no valid token; 403 another site, or an operator's account; 404 no such user; "
    "409 the name is taken, the revision is old, or there are no accounts or no journal; "
    "413 or 415 not a small JSON body; 503 the accounts file or the journal cannot be used"
)


class Route(NamedTuple):
    method: str
    path: str
    summary: str
    asked: type[BaseModel] | None
    """The query of a GET, or else the body."""
    answer: type[BaseModel] | None
    """None for CSV."""


ROUTES = {
    "list_users": Route("GET", "users", "List users by name", schema.ListQuery, schema.Users),
    "add": Route("POST", "users", "Add a user, with a generated password", schema.NewUser, schema.Changed),
    "activity": Route(
        "GET", "users/{name}", "A user's sessions, refusals and usage", schema.MonthQuery, schema.Activity
    ),
    "change": Route("PATCH", "users/{name}", "Change, lock or unlock a user", schema.Change, schema.Changed),
    "remove": Route("DELETE", "users/{name}", "Remove a user", None, schema.Changed),
    "new_password": Route("POST", "users/{name}/password", "Generate a new password", None, schema.Changed),
    "usage": Route("GET", "usage", "A month's usage, as `journal usage` gives it", schema.UsageQuery, None),
}


@cache
def description() -> dict[str, Any]:
    bodies = [route.asked for route in ROUTES.values() if route.method != "GET"]
    models = dict.fromkeys([schema.Error, *bodies, *(route.answer for route in ROUTES.values())])
    _, shared = models_json_schema(
        [(model, "validation") for model in models if model], ref_template=_SCHEMAS + "{model}"
    )
    for own in shared["$defs"]["Change"]["properties"].values():
        own.pop("default", None)  # or a generated client would send it, and take the value away
    paths: dict[str, dict[str, Any]] = {}
    for name, route in ROUTES.items():
        paths.setdefault(ROOT + route.path, {})[route.method.lower()] = _operation(name, route)
    return {
        "openapi": "3.1.0",
        "info": {"title": "epochcaster customers", "version": "1"},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": shared["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(name: str, route: Route) -> dict[str, Any]:
    content = _json(route.answer) if route.answer else {"text/csv": {"schema": {"type": "string"}}}
    operation: dict[str, Any] = {
        "operationId": name,
        "summary": route.summary,
        "parameters": [{"name": "name", "in": "path", "required": True, "schema": {"type": "string"}}]
        * ("{name}" in route.path),
        "responses": {
            "200": {"description": "Done", "content": content},
            "default": {"description": _ERRORS, "content": _json(schema.Error)},
        },
    }
    if route.asked and route.method == "GET":
        fields = route.asked.model_json_schema()["properties"]
        operation["parameters"] += [
            {"name": key, "in": "query", "schema": own} for key, own in fields.items()
        ]
    elif route.asked:
        operation["requestBody"] = {"required": True, "content": _json(route.asked)}
    return operation


def _json(model: type[BaseModel]) -> dict[str, Any]:
    return {"application/json": {"schema": {"$ref": _SCHEMAS + model.__name__}}}
