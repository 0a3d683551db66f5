"""The answer to each request. This runs in a worker process."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from ntrip.web.api import limits
from ntrip.web.api.batch_names import UNKNOWN, check_batch
from ntrip.web.api.jobs import Refused, check_epochs, check_name, make_job, refusal
from ntrip.web.api.messages import JSON, Outcome, Task
from ntrip.web.api.openapi import description
from ntrip.web.api.schema import (
    Batch,
    Coordinates,
    EpochQuery,
    Error,
    FileQuery,
    Offer,
    Options,
    PointQuery,
    Request,
)
from ntrip.web.api.uploads import basis, transform_file, unpack_form
from transform.catalog import Catalog
from transform.files.points.batch import Job, Results, model_text
from transform.systems import system_names

Query = list[tuple[str, str]]
R = TypeVar("R", bound=Request)


def answer(task: Task, body: bytes, catalog: Catalog) -> tuple[Outcome, bytes]:
    content: Mapping[str, Any]
    try:
        match task.operation:
            case "openapi":
                content = description()
            case "systems":
                content = _offer(catalog)
            case "epoch":
                content = _epoch(_from_query(EpochQuery, task.query), catalog)
            case "point":
                content = _point(_from_query(PointQuery, task.query), catalog)
            case _ if task.content_type.lower().startswith(JSON):
                content = _batch(task.query, body, catalog)
            case _:
                return _file(task, body, catalog)
    except Refused as refused:
        return Outcome(refused.status, log=refused.log), json.dumps({"errors": refused.errors}).encode()
    return Outcome(_status(content)), json.dumps(content, allow_nan=False).encode()


def _status(content: Mapping[str, Any]) -> int:
    return 422 if content.get("failed") else 200


def _offer(catalog: Catalog) -> Mapping[str, Any]:
    offer: Offer = {
        "systems": [],
        "heights": catalog.height_names(),
        "models": catalog.model_names(),
        "limits": {
            "body_bytes": limits.BODY_BYTES,
            "points": limits.POINTS,
            "columns": limits.COLUMNS,
            "geodata_points": limits.GEODATA_POINTS,
            "unpacked_bytes": limits.UNPACKED_BYTES,
        },
    }
    for name in system_names(catalog):
        try:
            system = make_job(name, name, None, Options(), catalog).transformer.source
        except Refused:
            continue
        columns, epoch = list(system.columns), system.default_epoch
        offer["systems"].append(
            {"name": name, "kind": system.kind, "columns": columns, "reference_epoch": epoch}
        )
    return offer


def _epoch(query: EpochQuery, catalog: Catalog) -> dict[str, Any]:
    check_name(query.heights, catalog.height_names(), "heights", "height system")
    system = f"LV95+{query.heights}"
    job = make_job(system, system, query.from_epoch, query, catalog)
    result = _one(job, {"easting": query.easting, "northing": query.northing, "height": query.height})
    del result["E"], result["N"]
    return {"height": result.pop("H"), **result}


def _point(query: PointQuery, catalog: Catalog) -> dict[str, Any]:
    job = make_job(query.source, query.target, query.from_epoch, query, catalog)
    check_epochs(job)
    if fault := _wrong_coordinate(query, job):
        raise refusal(*fault)
    point = {name: getattr(query, name) for name in job.transformer.source.columns}
    return {"to": job.transformer.target.name, **_one(job, point)}


def _one(job: Job, point: dict[str, float]) -> dict[str, Any]:
    results = job.run(np.array([[value] for value in point.values()]), np.array([math.nan]), {})
    if cause := results.problems.get(0):
        *position, height = point
        fields = [height] if cause.startswith("the height") else position
        fields = list(point) if job.transformer.source.kind == "geocentric" else fields
        raise Refused([{"field": field, "message": cause} for field in fields], 422)
    return {**_results(job, results)[0], **basis(results.used_models(), results.warnings)}


def _batch(query: Query, body: bytes, catalog: Catalog) -> dict[str, Any]:
    if query:
        raise refusal(query[0][0], "with a JSON body, give this in the body")
    check_batch(body)
    try:
        batch = Batch.model_validate_json(body.removeprefix(b"\xef\xbb\xbf"), strict=True)
    except ValidationError as error:
        raise _invalid(error) from None
    job = make_job(batch.source, batch.target, batch.from_epoch, batch, catalog)
    if not any(point.epoch for point in batch.points):
        check_epochs(job)
    columns = job.transformer.source.columns
    coordinates = np.array([[getattr(point, name) for point in batch.points] for name in columns], float)
    epochs = np.array([point.epoch for point in batch.points], float)
    faults = {
        row: fault for row, point in enumerate(batch.points) if (fault := _wrong_coordinate(point, job))
    }
    results = job.run(coordinates, epochs, {row: ": ".join(fault) for row, fault in faults.items()})
    errors: list[Error] = [
        {"field": f"points[{row}]", "message": cause} for row, cause in results.problems.items()
    ]
    return {
        "to": job.transformer.target.name,
        "failed": len(errors),
        "errors": errors[: limits.LISTED_ERRORS],
        **basis(results.used_models(), _warnings(results)),
        "points": [
            result if point.name is None else {"name": point.name, **result}
            for point, result in zip(batch.points, _results(job, results), strict=True)
        ],
    }


def _file(task: Task, body: bytes, catalog: Catalog) -> tuple[Outcome, bytes]:
    fields: Query = []
    if task.content_type.lower().startswith("multipart/"):
        fields, body = unpack_form(task.content_type, body)
        if any(name == "filename" for name, _ in task.query):
            fields = [field for field in fields if field[0] != "filename"]
    query = _from_query(FileQuery, task.query + fields)
    job = make_job(query.source, query.target, query.from_epoch, query, catalog)
    return transform_file(body, query, job, task.accept)


def _warnings(results: Results) -> list[str]:
    good = len(results.epochs) - len(results.problems)
    return [
        text if len(rows) == good else f"{text} ({len(rows)} of {good} points, first points[{min(rows)}])"
        for text, rows in results.warnings.items()
    ]


def _wrong_coordinate(point: Coordinates, job: Job) -> tuple[str, str] | None:
    source = job.transformer.source
    given = [name for name in Coordinates.model_fields if getattr(point, name) is not None]
    if tuple(given) == source.columns:
        return None
    remedy = f"a point in {source.name} has {', '.join(source.columns)}"
    if foreign := [name for name in given if name not in source.columns]:
        return foreign[0], f"this does not belong here; {remedy}"
    return next(name for name in source.columns if name not in given), f"this is missing; {remedy}"


def _results(job: Job, results: Results) -> list[dict[str, Any]]:
    target = job.transformer.target
    figures = np.vstack([results.coordinates, results.epochs, results.uncertainty_m]).T.tolist()
    return [
        {"error": results.problems[row]}
        if row in results.problems
        else {
            **dict(zip(target.columns, (a, b, c), strict=True)),
            "epoch": epoch,
            "notation": None if target.kind == "geocentric" else target.notation(c, epoch),
            "uncertainty_m": None if math.isnan(sigma_m) else sigma_m,
            "model": model_text(results.models[row]),
        }
        for row, (a, b, c, epoch, sigma_m) in enumerate(figures)
    ]


def _from_query(kind: type[R], query: Query) -> R:
    for name, count in Counter(name for name, _ in query).items():
        if count > 1:
            raise refusal(name, "this is given more than once; keep one")
    try:
        # A form sends its empty fields too.
        return kind.model_validate({name: value for name, value in query if value})
    except ValidationError as error:
        raise _invalid(error) from None


def _invalid(error: ValidationError) -> Refused:
    errors: list[Error] = []
    status = 400
    for problem in error.errors(include_url=False, include_input=False)[: limits.LISTED_ERRORS]:
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in problem["loc"])
        message = {
            "missing": "this is missing; add it",
            "extra_forbidden": UNKNOWN,
        }.get(problem["type"], problem["msg"].removeprefix("Value error, ").replace("Input should", "should"))
        status = 413 if problem["type"] == "too_long" else status
        errors.append({"field": path.removeprefix(".") or "body", "message": message})
    return Refused(errors, status)
