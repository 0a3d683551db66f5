"""Columns that tables of stations, benchmarks, sections and control points have in common."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from transform.epochs import parse_epoch
from transform.errors import OutsideAreaError, TransformError
from transform.files.points.columns import NAMES
from transform.files.tables import Table
from transform.files.tables.cells import bracketed, name_key, parse_angle, parse_number
from transform.files.tables.writing import csv_text
from transform.geodesy.coordinates import Floats, Mask
from transform.geodesy.ellipsoid import to_geodetic
from transform.grids.disk import write_atomically
from transform.swiss import plausible
from transform.swiss.projection import from_lv95

NAME = ("station", "name", "point", "benchmark", "id", "nr", "punkt")
EPOCH = ("epoch", "date", "year", "epoche", "datum", "jahr")
POSITIONS = {
    "lat": ("lat", "lat_deg", *NAMES["lat"]),
    "lon": ("lon", "lon_deg", *NAMES["lon"]),
    "E": ("E", *NAMES["E"], "y"),
    "N": ("N", *NAMES["N"], "x"),
}
_METRES_PER = {"km": 1000.0, "cm": 0.01, "mm": 0.001, "m": 1.0}


def with_units(*names: str) -> tuple[str, ...]:
    return (*names, *(f"{name}_{unit}" for name in names for unit in _METRES_PER))


def refuse(table: Table, wrong: Mask, problem: str) -> None:
    table.refuse(dict.fromkeys(np.flatnonzero(wrong).tolist(), problem))


@contextlib.contextmanager
def blaming_rows(table: Table) -> Iterator[None]:
    """Name the lines of the points that a transformation refuses."""
    try:
        yield
    except OutsideAreaError as error:
        refuse(table, np.broadcast_to(error.mask, len(table)), str(error))
        raise


def names(table: Table, role: str) -> list[str]:
    """With no character that could steer a terminal."""
    texts = table.texts(role)
    unusable = np.array([not text or not " ".join(text.split()).isprintable() for text in texts])
    refuse(table, unusable, f"{table.column(role)}: the name is empty or holds control characters; retype it")
    return [" ".join(text.split()) for text in texts]


def optional_numbers(table: Table, role: str) -> Floats:
    """NaN for an empty cell, and for all if there is no such column."""
    if not table.has(role):
        return np.full(len(table), np.nan)
    values, problems = table.parse(role, lambda cell, marks: parse_number(cell, marks) if cell else math.nan)
    table.refuse(problems)
    return values


def metres_per_unit(table: Table, role: str, default: float | None = None) -> float:
    """From a header such as `dh_mm` or `dh [mm]`."""
    if not table.has(role):
        return 1.0
    header = table.header(role)
    stated = [remark.lower() for remark in bracketed(header)]
    for unit, metres in _METRES_PER.items():
        if unit in stated or name_key(header).endswith(unit):
            return metres
    if stated or default is None:
        raise TransformError(
            f"{table.path}: {table.column(role)}: name its unit as km, m, cm or mm, as in {role}_m"
        )
    return default


def positions_deg(table: Table) -> tuple[Floats, Floats]:
    """Latitude and longitude, from those or from LV95."""
    with blaming_rows(table):
        if table.has("lat") and table.has("lon"):
            lat_deg, lon_deg = degrees(table)
            plausible.check_degrees(lat_deg, lon_deg)
            return lat_deg, np.where(lon_deg > 180, lon_deg - 360, lon_deg)
        if table.has("E") and table.has("N"):
            east_m, north_m = table.numbers("E"), table.numbers("N")
            problem = "E and N are not LV95, which is near E 2600000, N 1200000; convert them"
            refuse(table, ~plausible.LV95.contains(east_m, north_m), problem)
            return to_geodetic(from_lv95(east_m, north_m, np.zeros_like(east_m)))[:2]
    raise TransformError(f"{table.path}: no positions; name their columns lat and lon, or E and N for LV95")


def degrees(table: Table) -> tuple[Floats, Floats]:
    found = []
    for role, hemispheres in (("lat", "NS"), ("lon", "EW")):
        if {"gon", "grad", "rad"} & set(map(name_key, bracketed(table.header(role)))):
            raise TransformError(f"{table.path}: {table.column(role)} must be in degrees; convert it")
        values, problems = table.parse(role, partial(parse_angle, hemispheres=hemispheres))
        table.refuse(problems)
        found.append(values)
    return found[0], found[1]


def epochs(table: Table) -> Floats:
    years, problems = np.empty(len(table)), {}
    for row, text in enumerate(table.texts("epoch")):
        try:
            years[row] = parse_epoch(text)
        except TransformError as error:
            problems[row] = f"{table.column('epoch')}: {error}"
    table.refuse(problems)
    return years


def is_check(table: Table) -> Mask:
    roles = np.char.lower(table.texts("role") if table.has("role") else [""] * len(table))
    refuse(table, ~np.isin(roles, ["", "control", "check"]), 'write its role as "control" or "check"')
    return np.asarray(roles == "check")


def decimals(values: Iterable[float], places: int) -> list[str]:
    """An empty cell for NaN."""
    return ["" if math.isnan(value) else f"{value:z.{places}f}" for value in values]


def write_columns(path: Path, columns: dict[str, Iterable[str]]) -> None:
    write_atomically(path, csv_text([list(columns), *zip(*columns.values(), strict=True)]).encode())
