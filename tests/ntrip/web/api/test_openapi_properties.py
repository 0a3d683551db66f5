"""Requests generated from the description get answers that it describes."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis_jsonschema import from_schema
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from ntrip.web.api.openapi import description

SPEC = description()
JSON = "application/json"
# Names and numbers drawn freely would never get past the first check, so most draws start from good ones.
PLANE = {"E": 2600000, "N": 1200000, "H": 550}
GOOD = [
    {"from": "LV95+CHVRF2030", "to": "LV95+CHVRF2030", "from_epoch": 2020} | PLANE,
    {"from": "LV95", "to": "ITRF2020-XYZ", "to_epoch": "2024-06-30"} | PLANE,
    {"from": "ETRF2000", "to": "UTM32", "from_epoch": 2010, "lat": 46.5, "lon": 8, "h": 2000},
]
patient = settings(suppress_health_check=list(HealthCheck))


def operation(route, method):
    return SPEC["paths"][f"/api/v1/{route}"][method]


def with_components(schema):
    return schema | {"components": SPEC["components"]}


def parameters(route, method):
    schemas = {one["name"]: one["schema"] for one in operation(route, method)["parameters"]}
    return {name: from_schema(schema) for name, schema in schemas.items()}


def near(good, fields):
    """A good request with up to two fields drawn from the description, or from any text, or left out."""
    change = st.one_of([st.tuples(st.just(name), values) for name, values in fields.items()])
    wild = st.tuples(st.sampled_from(list(fields)), st.none() | st.text())
    return st.builds(
        lambda base, changes: {
            key: value for key, value in (base | dict(changes)).items() if value is not None
        },
        st.sampled_from(good),
        st.lists(change | wild, max_size=2),
    )


def check(reply, route, method):
    described = operation(route, method)["responses"][str(reply.status)]["content"]
    kind = reply.headers.get_content_type()
    schema = with_components(described[kind]["schema"])
    Draft202012Validator(schema).validate(reply.json if kind == JSON else reply.text)


def split(good):
    route = {key: value for key, value in good.items() if key.startswith(("from", "to"))}
    return route, {key: value for key, value in good.items() if key not in route}


def test_the_description_is_valid_and_served(bare_service):
    validate(SPEC)
    assert bare_service.get("openapi.json").json == SPEC
    check(bare_service.get("systems"), "systems", "get")


@pytest.mark.parametrize("good", GOOD)
def test_the_starting_points_are_good(bare_service, good):
    assert bare_service.get("transform", good).status == 200


@patient
@given(
    near([{"easting": 2.6e6, "northing": 1.2e6, "height": 5, "from_epoch": 2020}], parameters("epoch", "get"))
)
def test_epoch(bare_service, query):
    check(bare_service.get("epoch", query), "epoch", "get")


@patient
@given(near(GOOD, parameters("transform", "get")))
def test_point(bare_service, query):
    check(bare_service.get("transform", query), "transform", "get")


def properties(name):
    schemas = SPEC["components"]["schemas"][name]["properties"]
    return {key: from_schema(schema) for key, schema in schemas.items() if key != "points"}


@patient
@given(
    near([split(good)[0] for good in GOOD], properties("Batch")),
    st.lists(near([split(good)[1] for good in GOOD], properties("Point")), max_size=4),
)
def test_batch(bare_service, route, points):
    reply = bare_service.post(route | {"points": points})
    check(reply, "transform", "post")
    if reply.status in (200, 422):
        assert len(reply.json["points"]) == len(points)


@patient
@given(
    near([split(good)[0] for good in GOOD], parameters("transform", "post")),
    st.sampled_from([b"", b"E,N,H\n2600000,1200000,550\n", b"P 2600000 1200000 550\n"]),
    st.binary(max_size=20),
    st.sampled_from(["text/csv", JSON, "multipart/form-data; boundary=x"]),
    st.sampled_from(["*/*", JSON]),
)
def test_file(bare_service, query, start, rest, kind, accept):
    check(
        bare_service.post(start + rest, query, {"Content-Type": kind, "Accept": accept}), "transform", "post"
    )
