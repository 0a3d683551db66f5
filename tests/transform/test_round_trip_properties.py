import os
import re
from datetime import UTC, date, datetime
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from transform import (
    Catalog,
    Height,
    OutsideAreaError,
    Transformer,
    TransformError,
    decimal_year,
    geopotential_gpu,
    normal_height_m,
    parse_epoch,
    parse_height,
    system_names,
)

pytestmark = pytest.mark.filterwarnings("error")
with_grids = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

EVERY = [*system_names(), "ITRF2020+LN02", "ETRF2014+CHVRF2030", "CH1903++LHN95", "LV03-GRANIT+LN02"]
GRIDLESS = [name for name in system_names() if name != "LV03" and ("+" not in name or "1903" in name)]
points = st.tuples(st.floats(45.85, 47.75), st.floats(5.95, 10.45), st.floats(-500, 5000))
years = st.floats(1980, 2060)


@cache
def catalog_of(folder):
    return Catalog()


def between(source, target, grids="auto"):
    return Transformer(source, target, grids=grids, catalog=catalog_of(os.environ["EPOCHCASTER_DATA"]))


def misclosure_m(source, target, point, start, end, grids="auto"):
    given = between("CHTRS95", source, grids).transform(*point, start, start)
    there = between(source, target, grids).transform(*given, start, end)
    back = between(target, source, grids).transform(*there, end, start)
    to_metres = between(source, "CHTRS95-XYZ", grids).transform
    return np.linalg.norm(np.subtract(to_metres(*back, start, start), to_metres(*given, start, start)))


@given(st.sampled_from(GRIDLESS), st.sampled_from(GRIDLESS), points, years, years)
def test_round_trips_without_grids(source, target, point, start, end):
    assert misclosure_m(source, target, point, start, end) < 0.0001


@with_grids
@given(st.sampled_from(EVERY), st.sampled_from(EVERY), points, years, years)
def test_round_trips_with_reframes_grids(grids, source, target, point, start, end):
    assert misclosure_m(source, target, point, start, end) < 0.0001


@with_grids
@given(
    st.sampled_from(["LV95+LN02", "LV03+LHN95", "ITRF2020+LN02"]),
    st.sampled_from(GRIDLESS),
    points,
    years,
    years,
)
def test_round_trips_with_projs_grids(grids, source, target, point, start, end):
    assert misclosure_m(source, target, point, start, end, "proj") < 0.0001


@given(
    st.sampled_from(GRIDLESS), st.sampled_from(GRIDLESS), st.tuples(*[st.floats() | st.floats(-90, 90)] * 3)
)
def test_any_numbers_give_a_finite_result_or_a_refusal(source, target, numbers):
    try:
        assert np.isfinite(between(source, target).transform(*numbers, 2020.0)).all()
    except OutsideAreaError as error:
        assert error.mask.tolist() is True  # noqa: PT017


@given(st.floats(-90, 90), st.floats(-500, 9000))
def test_geopotential_numbers_round_trip(lat, height):
    assert normal_height_m(geopotential_gpu(height, lat), lat) == pytest.approx(height, abs=1e-6)


@given(st.dates(date(1900, 1, 1), date(2150, 1, 1)))
def test_every_spelling_of_a_date_is_its_noon(day):
    noon = decimal_year(datetime(day.year, day.month, day.day, 12, tzinfo=UTC))
    spellings = (
        str(day),
        f"{day}T14:00+02:00",
        f"{day:%d.%m.%Y}",
        f"{day.day}.{day.month}.{day.year} 12:00",
        repr(noon),
    )
    assert [parse_epoch(text) for text in spellings] == [noon] * 5


@given(st.text() | st.text("0123456789.-:,T Z+"))
def test_any_text_is_a_plausible_epoch_or_refused(text):
    try:
        assert 1850 <= parse_epoch(text) <= 2200
    except TransformError as error:
        assert "epoch" in str(error)  # noqa: PT017


@given(
    st.integers(-500_000, 9_000_000),
    st.sampled_from(["LN02", "CHVRF2030", "N2000"]),
    st.integers(1900_000, 2100_000),
)
def test_notation_round_trips(millimetres, system, milliyears):
    height = Height(millimetres / 1000, system, milliyears / 1000)
    assert parse_height(str(height)) == height


@given(st.text() | st.from_regex(r"[-0-9.,']{1,9} ?m [A-Z0-9]{1,9}( [-0-9.]{1,10})?", fullmatch=True))
def test_any_text_is_a_height_or_refused(text):
    try:
        assert np.isfinite(parse_height(text).height_m)
    except TransformError as error:
        assert "height" in str(error) or "epoch" in str(error)  # noqa: PT017


@given(st.text() | st.text("LV95+-XYZEPSG:CH1903 \n"))
def test_any_name_is_a_system_or_refused(name):
    try:
        assert between(name, name).source.columns
    except TransformError as error:
        assert re.search("use |name|leave out|run |no such file|cannot be read", str(error))  # noqa: PT017
