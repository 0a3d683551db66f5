"""Station velocities from a table, from SINEX or from a listing."""

import re
from pathlib import Path

import numpy as np

from transform.errors import TransformError
from transform.files.tables import Table, read_table
from transform.files.tables.cells import bracketed, name_key
from transform.fitting.columns import POSITIONS, optional_numbers, positions_deg, refuse
from transform.fitting.velocities.listings import read_listing
from transform.fitting.velocities.placeholders import without_placeholders
from transform.fitting.velocities.sinex import is_sinex, read_sinex
from transform.fitting.velocities.stations import COMPONENTS, Stations
from transform.geodesy.coordinates import Floats
from transform.names import printable

_ALIASES = {"east": ("e", "east"), "north": ("n", "north"), "up": ("u", "up", "h")}
_COLUMNS = {
    "station": ("station", "name", "site", "id", "code", "point", "punkt", "nr"),
    **POSITIONS,
} | {
    f"{what} {component}": tuple(
        f"{prefix}{alias}{unit}" for unit in ("_mmyr", "") for prefix in prefixes for alias in aliases
    )
    for what, prefixes in (("velocity", ("v", "vel_")), ("sigma", ("s", "sv", "sig_", "sigma_", "sigma_v")))
    for component, aliases in _ALIASES.items()
}
_UNIT = re.compile(r"(mm|cm|m) ?/ ?(a|an|y|yr|year|j|jahr)", re.IGNORECASE)
_MM_PER = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_FASTEST_MM_YR = 10_000
_LOOKS_LIKE_METRES = 0.1


def read_stations(path: Path) -> Stations:
    if is_sinex(path):
        stations = read_sinex(path)
    else:
        stations = read_listing(path) or _from_table(read_table(path, _COLUMNS, optional=_COLUMNS))
    stations = without_placeholders(stations)
    if not stations.components:
        raise TransformError(f"{path}: no velocities, only zeros as placeholders; take a multi-year solution")
    return stations


def _from_table(table: Table) -> Stations:
    lat_deg, lon_deg = positions_deg(table)
    velocities, sigmas = np.full((2, 3, len(table)), np.nan)
    unit = _shared_unit(table)
    for row, component in enumerate(COMPONENTS):
        velocity, sigma = f"velocity {component}", f"sigma {component}"
        if table.has(velocity):
            velocities[row] = _mm_yr(table, velocity, unit)
            sigmas[row] = _mm_yr(table, sigma, _unit(table, velocity) or unit) if table.has(sigma) else 0
            unusable = np.isfinite(velocities[row]) & ~(sigmas[row] >= 0)
            refuse(table, unusable, f"the {component} velocity needs a sigma of zero or more; fill it in")
    measured = np.isfinite(velocities)
    if not measured.any():
        raise TransformError(f"{table.path}: no velocities; name their columns ve_mmyr, vn_mmyr and vu_mmyr")
    refuse(table, measured[0] != measured[1], "give both ve_mmyr and vn_mmyr, or neither")
    if unit is None and 0 < abs(velocities[measured]).max() < _LOOKS_LIKE_METRES:
        raise TransformError(
            f"{table.path}: the velocities are small enough to be in m/yr; put the unit in the header, "
            'as in "vu [m/yr]" or "vu [mm/yr]"'
        )
    names = table.texts("station") if table.has("station") else [""] * len(table)
    names = [printable(name) or f"line {line}" for name, line in zip(names, table.lines, strict=True)]
    return Stations(np.array(names), lat_deg, lon_deg, velocities, sigmas).only(measured.any(axis=0))


def _unit(table: Table, role: str) -> float | None:
    """How many mm/yr the column's unit is, if its header names one."""
    remarks = bracketed(table.header(role))
    for remark in remarks:
        if unit := _UNIT.fullmatch(remark):
            return _MM_PER[unit[1].lower()]
    if name_key(table.header(role)).endswith("mmyr"):
        return 1.0
    if remarks:
        raise TransformError(f"{table.path}: {table.column(role)}: write the unit as mm/yr, cm/yr or m/yr")
    return None


def _shared_unit(table: Table) -> float | None:
    """The unit for columns that name none: that of the first velocity that does."""
    roles = [f"velocity {component}" for component in COMPONENTS]
    return next(filter(None, (_unit(table, role) for role in roles if table.has(role))), None)


def _mm_yr(table: Table, role: str, default_unit: float | None) -> Floats:
    """NaN for an empty cell."""
    values = optional_numbers(table, role)
    unit = _unit(table, role) or default_unit or 1.0
    too_fast = abs(values) > _FASTEST_MM_YR / unit
    refuse(table, too_fast, f"{table.column(role)}: more than 10 m a year; check the unit")
    return values * unit
