"""A levelling network from two tables: its benchmarks and its sections."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from transform.errors import TransformError
from transform.files.tables import Table, read_table
from transform.fitting import columns
from transform.fitting.columns import metres_per_unit, optional_numbers, refuse, with_units
from transform.fitting.covariance import on_sphere_m
from transform.fitting.levelling.network import Benchmarks, Indices, Network, Sections
from transform.fitting.quasigeoid.files import GRAVITY, measured_gravity_m_s2
from transform.fitting.quasigeoid.products import surface_gravity_m_s2
from transform.geodesy.coordinates import Floats
from transform.grids.grid import Grid
from transform.swiss import plausible

_BENCHMARK_COLUMNS = {
    "station": columns.NAME,
    **columns.POSITIONS,
    "height": with_units("height", "H", "normal_height", "höhe", "altitude"),
    "gravity": GRAVITY,
    "weight": ("weight", "gewicht", "poids"),
}
_SECTION_COLUMNS = {
    "from": ("from", "start", "von", "de"),
    "to": ("to", "end", "nach", "à", "vers"),
    "dh": with_units("dh", "height_difference", "delta_h", "Δh"),
    "epoch": columns.EPOCH,
    "gravity": GRAVITY,
    "length": with_units("length", "distance", "dist", "länge", "longueur"),
    "sigma": with_units("sigma", "sd", "sigma_dh"),
}
_SHORTEST_KM = 0.01


def read_network(
    sections_path: Path,
    benchmarks_path: Path,
    datum: Sequence[str],
    sigma_mm_sqrt_km: float = 1.0,
    encoding: str | None = None,
    gravity_grid: Grid | None = None,
) -> Network:
    """`sigma_mm_sqrt_km` weighs the sections that state no sigma. The grid fills in missing gravity."""
    marks = read_table(benchmarks_path, _BENCHMARK_COLUMNS, list(_BENCHMARK_COLUMNS)[1:], encoding)
    index = _index(marks)
    benchmarks = _benchmarks(marks, index, datum)

    table = read_table(sections_path, _SECTION_COLUMNS, ("gravity", "length", "sigma"), encoding)
    start, end = (_find(table, role, index, marks.path) for role in ("from", "to"))
    refuse(table, start == end, "the section starts and ends at one benchmark; check the names")
    difference_m = table.numbers("dh") * metres_per_unit(table, "dh", 1.0)
    refuse(table, abs(difference_m) > 9000, "the height difference is over 9000 m; check the unit")

    own, at_marks = measured_gravity_m_s2(table), measured_gravity_m_s2(marks)
    modelled = np.zeros(len(marks), dtype=bool)
    if gravity_grid:
        modelled[np.append(start[np.isnan(own)], end[np.isnan(own)])] = True
        modelled &= np.isnan(at_marks)
        places = benchmarks.lat_deg, benchmarks.lon_deg
        outside = modelled & ~gravity_grid.bounds.contains(*places)
        refuse(
            marks, outside, f"it has no gravity, and lies outside {gravity_grid.name} ({gravity_grid.bounds})"
        )
        height_m = _rough_heights_m(benchmarks, start, end, difference_m)
        at_marks[modelled] = surface_gravity_m_s2(
            gravity_grid, *(one[modelled] for one in (*places, height_m))
        )
    gravity_m_s2 = np.where(np.isnan(own), (at_marks[start] + at_marks[end]) / 2, own)
    refuse(
        table,
        np.isnan(gravity_m_s2),
        "there is no gravity; give it here, for both benchmarks, or by --gravity",
    )

    places_m = on_sphere_m(benchmarks.lat_deg, benchmarks.lon_deg)
    straight_km = np.linalg.norm(places_m[end] - places_m[start], axis=1) / 1000
    length_km = _length(table, "length", 1000.0, np.maximum(straight_km, _SHORTEST_KM))
    sigma_mm = _length(table, "sigma", 0.001, sigma_mm_sqrt_km * np.sqrt(length_km))
    refuse(table, (sigma_mm < 0.001) | (sigma_mm > 1000), "its sigma is not 0.001 to 1000 mm; check the unit")
    epoch = columns.epochs(table)
    sections = Sections(start, end, epoch, difference_m, gravity_m_s2, length_km, sigma_mm)
    return Network(benchmarks, sections, int(modelled.sum()))


def _rough_heights_m(benchmarks: Benchmarks, start: Indices, end: Indices, difference_m: Floats) -> Floats:
    """Summed outward from the datum. A metre is 0.2 mGal, so loops need not close."""
    steps = defaultdict(list)
    for first, second, rise_m in zip(start.tolist(), end.tolist(), difference_m.tolist(), strict=True):
        steps[first].append((second, rise_m))
        steps[second].append((first, -rise_m))
    height_m = np.where(benchmarks.datum_weight > 0, benchmarks.height_m, np.nan)
    reached = np.flatnonzero(benchmarks.datum_weight > 0).tolist()
    for here in reached:
        for there, rise_m in steps[here]:
            if np.isnan(height_m[there]):
                height_m[there] = height_m[here] + rise_m
                reached.append(there)
    return np.nan_to_num(height_m)  # What is not reached is left out of the adjustment.


def _index(table: Table) -> dict[str, int]:
    index: dict[str, int] = {}
    problems = {}
    for row, name in enumerate(columns.names(table, "station")):
        if index.setdefault(name, row) != row:
            problems[row] = f'"{name}" is in line {table.lines[index[name]]} too; keep one, or rename it'
    table.refuse(problems)
    return index


def _benchmarks(table: Table, index: dict[str, int], datum: Sequence[str]) -> Benchmarks:
    in_datum = np.zeros(len(table), dtype=bool)
    for name in map(str.strip, datum):
        if name not in index:
            alike = difflib.get_close_matches(name, index, n=1)
            remedy = f'did you mean "{alike[0]}"?' if alike else "check the name"
            raise TransformError(f'{table.path}: there is no benchmark "{name}" for the datum; {remedy}')
        in_datum[index[name]] = True
    height_m = optional_numbers(table, "height") * metres_per_unit(table, "height", 1.0)
    refuse(
        table, in_datum & np.isnan(height_m), 'a benchmark of the datum needs a height, in a column "height"'
    )
    with columns.blaming_rows(table):
        plausible.check_height(height_m)
    weight = np.nan_to_num(optional_numbers(table, "weight"), nan=1.0)
    refuse(table, in_datum & ((weight < 1e-9) | (weight > 1e9)), "give a weight above zero, such as 1")
    lat_deg, lon_deg = columns.positions_deg(table)
    return Benchmarks(np.array(list(index)), lat_deg, lon_deg, height_m, np.where(in_datum, weight, 0.0))


def _find(table: Table, role: str, index: dict[str, int], benchmarks_path: Path) -> Indices:
    names = columns.names(table, role)
    unknown = {row: name for row, name in enumerate(names) if name not in index}
    table.refuse(
        {row: f'"{name}" is not in {benchmarks_path}; add it there' for row, name in unknown.items()}
    )
    return np.array([index[name] for name in names], dtype=np.intp)


def _length(table: Table, role: str, unit_m: float, default: Floats) -> Floats:
    values = optional_numbers(table, role)
    refuse(table, (values <= 0) | (values > 1e7), f"give a {role} above zero, or leave the cell empty")
    return np.where(np.isnan(values), default, values * metres_per_unit(table, role) / unit_m)
