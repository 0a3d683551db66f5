"""Anomalies, elevations and terrain corrections from a GeoTIFF, a table, or lines of "lat lon value"."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from transform.errors import TransformError
from transform.files.tables import Table
from transform.files.tables.cells import bracketed, name_key
from transform.files.tables.table import TableReader
from transform.fitting import columns
from transform.fitting.quasigeoid.cells import Cells, margin_deg, widened
from transform.fitting.quasigeoid.global_model import MGAL
from transform.geodesy.coordinates import Bounds, Floats
from transform.gravity import normal_gravity_at_height
from transform.grids.geotiff import read_grid

REACH_DEG = 2.0
"""Data farther from the area are not used."""
LEAST_MARGIN_DEG = 0.25
GRAVITY = ("gravity", "g", "gravity_mgal", "g_mgal", "gravity_ms2", "g_ms2", "schwere", "pesanteur")
_GRAVITY_UNITS_M_S2 = (1.0, 1e-2, 1e-5, 1e-8)  # m/s², Gal, mGal and µGal: the size tells them apart
_MOST_CELLS = 50_000_000
_PLACEHOLDER_IS_COMMONER = 4


class Quantity(NamedTuple):
    names: tuple[str, ...]
    units: tuple[str, ...]
    lowest: float
    highest: float
    remedy: str


_MGAL = ("mGal", "milligal")
ANOMALY = Quantity(
    ("anomaly", "anomaly_mgal", "free_air", "free_air_anomaly", "free_air_mgal", "faa", "dg", "value"),
    _MGAL,
    -500,
    950,
    "give free-air anomalies in mGal, and leave out the places that have none",
)
ELEVATION = Quantity(
    ("height", "H", "height_m", "H_m", "elevation", "elevation_m", "z", "value"),
    ("m", "metre", "meter", "metres", "meters"),
    -450,
    8900,
    "give heights in metres, with the gaps filled and the sea at zero",
)
TERRAIN_CORRECTION = Quantity(
    ("terrain_correction", "terrain_correction_mgal", "tc", "tc_mgal", "value"),
    _MGAL,
    -10,
    300,
    "give the correction in mGal, positive, with the gaps filled",
)


@dataclass(frozen=True)
class Points:
    lat_deg: Floats
    lon_deg: Floats
    values: Floats
    height_m: Floats | None = None

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.lon_deg.min(), self.lat_deg.min(), self.lon_deg.max(), self.lat_deg.max())


def read_cells(path: Path, quantity: Quantity, area: Bounds) -> Cells:
    found = read_values(path, quantity, area)
    if isinstance(found, Points):
        raise TransformError(f"{path}: this must be a grid, evenly spaced in degrees and without gaps")
    return found


def read_values(path: Path, quantity: Quantity, area: Bounds) -> Cells | Points:
    """What lies in and around the area: cells if it is a whole grid with no heights beside it."""
    is_raster = path.suffix.lower() in (".tif", ".tiff", ".gtx")
    found = (_from_raster if is_raster else _from_table)(path, quantity, area)
    if margin_deg(area, found.bounds) < LEAST_MARGIN_DEG - 1e-9:
        raise _not_covered(path, found.bounds, area)
    if not quantity.lowest <= found.values.min() <= found.values.max() <= quantity.highest:
        span = f"{found.values.min():g} to {found.values.max():g}"
        raise TransformError(f"{path}: its values run from {span}; {quantity.remedy}")
    if quantity is ANOMALY:
        _refuse_placeholder(path, found)
    return found


def _refuse_placeholder(path: Path, found: Cells | Points) -> None:
    """Rounding repeats values too, but not one of them far more often than any other."""
    given = found.values
    if isinstance(found, Points):  # A base station is measured again and again.
        given = given[np.unique(found.lat_deg + 1j * found.lon_deg, return_index=True)[1]]
    values, counts = np.unique(given, return_counts=True)
    if len(values) > 1 and counts.max() > _PLACEHOLDER_IS_COMMONER * max(np.sort(counts)[-2], 2):
        raise TransformError(
            f"{path}: {counts.max()} anomalies are exactly {values[counts.argmax()]:g}, so that marks gaps; "
            "remove those rows, or make it the grid's nodata"
        )


def measured_gravity_m_s2(table: Table) -> Floats:
    """NaN where there is none."""
    given, gravity = columns.optional_numbers(table, "gravity"), np.full(len(table), np.nan)
    for unit in _GRAVITY_UNITS_M_S2:
        gravity = np.where(abs(given * unit - 9.8) < 0.05, given * unit, gravity)
    problem = "this is not gravity on Earth; give the whole value, as 9.80512 m/s² or 980512 mGal"
    columns.refuse(table, np.isnan(gravity) & ~np.isnan(given), problem)
    return gravity


def _not_covered(path: Path, data: Bounds, area: Bounds) -> TransformError:
    return TransformError(
        f"{path} does not cover the area: it has {data}, and {widened(area, LEAST_MARGIN_DEG)} is the least "
        "that Stokes's integral needs; add data, or narrow --area (west,south,east,north)"
    )


def _near(lon_deg: Floats, area: Bounds) -> Floats:
    """The longitudes, counted so that they do not jump near the area."""
    return np.asarray(lon_deg - 360 * np.round((lon_deg - (area.west + area.east) / 2) / 360))


def _from_raster(path: Path, quantity: Quantity, area: Bounds) -> Cells | Points:
    grid = read_grid(path)
    if len(grid.lattices) != 1 or len(grid.bands) != 1:
        raise TransformError(f"{path}: it must hold one grid with one band; export the one that is meant")
    grid.require(grid.bands, [unit.lower() for unit in quantity.units])
    nodes, reach = grid.lattices[0], widened(area, REACH_DEG)
    lat_deg = nodes.north_deg - np.arange(nodes.shape[0]) * nodes.step_lat_deg
    lon_deg = _near(nodes.west_deg + np.arange(nodes.shape[1]) * nodes.step_lon_deg, area)
    lon_deg, in_order = np.unique(lon_deg.round(10), return_index=True)
    rows = np.flatnonzero((lat_deg >= reach.south) & (lat_deg <= reach.north))[::-1]
    kept = (lon_deg >= reach.west) & (lon_deg <= reach.east)
    if min(len(rows), kept.sum()) < 2:
        raise _not_covered(path, grid.bounds, area)
    if len(rows) * kept.sum() > _MOST_CELLS:
        raise TransformError(f"{path}: over {_MOST_CELLS:,} cells lie around the area; resample it coarser")
    values = nodes.bands[grid.bands[0]][np.ix_(rows, in_order[kept])].astype(np.float64)
    cells, known = Cells(lat_deg[rows], lon_deg[kept], values), np.isfinite(values)
    if not known.any():
        raise TransformError(f"{path} does not cover the area: all its cells there are empty")
    if known.all() and np.ptp(np.diff(cells.lon_deg)) < 1e-6:
        return cells
    lat_deg, lon_deg = cells.centres()
    return Points(lat_deg[known], lon_deg[known], values[known])


def _from_table(path: Path, quantity: Quantity, area: Bounds) -> Cells | Points:
    roles = {**columns.POSITIONS, "value": quantity.names}
    if quantity is ANOMALY:
        roles |= {"height": ELEVATION.names[:-2], "gravity": GRAVITY}
    with path.open("rb") as stream:
        [table] = TableReader(stream, path, roles, roles, placer=_three_columns).pieces(math.inf)
    table.refuse(table.misshapen)
    named = any(table.layout.headers)
    lat_deg, lon_deg = columns.positions_deg(table) if named else _unnamed_positions(table, area)
    height_m = _numbers(table, "height", ELEVATION) if table.has("height") else None
    if table.has("value"):
        values = _numbers(table, "value", quantity)
    elif table.has("gravity") and height_m is not None:
        values = (measured_gravity_m_s2(table) - normal_gravity_at_height(lat_deg, height_m)) / MGAL
        columns.refuse(table, np.isnan(values), "there is no gravity; fill it in, or remove the row")
    else:
        other = ', or "gravity" and "height"' * (quantity is ANOMALY)
        raise TransformError(f'{path}: the header needs a column "{quantity.names[0]}"{other}')

    everywhere = Points(lat_deg, _near(lon_deg, area), values, height_m)
    near = widened(area, REACH_DEG).contains(lat_deg, lon_deg)
    if not near.any():
        raise _not_covered(path, everywhere.bounds, area)
    points = Points(lat_deg[near], everywhere.lon_deg[near], values[near])
    if height_m is not None:
        return Points(points.lat_deg, points.lon_deg, points.values, height_m[near])
    return _as_cells(points) or points


def _three_columns(rows: list[list[str]]) -> dict[str, int]:
    if not rows or len(rows[0]) != 3:
        raise ValueError(
            "not three columns; add a first line that names them, such as lat lon height anomaly"
        )
    return {"lat": 0, "lon": 1, "value": 2}


def _unnamed_positions(table: Table, area: Bounds) -> tuple[Floats, Floats]:
    """Geodesy's programs write the latitude first, and GMT's the longitude. The area tells which it is."""
    first, second = table.numbers("lat"), table.numbers("lon")
    reach = widened(area, REACH_DEG)
    orders = [(lat, lon) for lat, lon in ((first, second), (second, first)) if abs(lat).max() <= 90]
    fitting = [order for order in orders if reach.contains(*order).any()]
    if len(fitting) > 1 or not orders:
        problem = "it is not clear which column holds the latitude, in degrees"
        raise TransformError(f'{table.path}: {problem}; add a first line such as "lat lon value"')
    return (fitting or orders)[0]


def _numbers(table: Table, role: str, quantity: Quantity) -> Floats:
    if not set(map(name_key, bracketed(table.header(role)))) <= set(map(name_key, quantity.units)):
        raise TransformError(f"{table.path}: {table.column(role)} must be in {quantity.units[0]}; convert it")
    return table.numbers(role)


def _as_cells(points: Points) -> Cells | None:
    (lat_deg, rows), (lon_deg, places) = (
        np.unique(axis.round(8), return_inverse=True) for axis in (points.lat_deg, points.lon_deg)
    )
    if len(lat_deg) * len(lon_deg) != len(rows) or min(len(lat_deg), len(lon_deg)) < 2:
        return None
    values = np.full((len(lat_deg), len(lon_deg)), np.nan)
    values[rows, places] = points.values
    even_lat, even_lon = (np.linspace(axis[0], axis[-1], len(axis)) for axis in (lat_deg, lon_deg))
    cells = Cells(even_lat, even_lon, values)
    # A step such as 1' is written rounded.
    uneven = abs(lat_deg - cells.lat_deg).max(), abs(lon_deg - cells.lon_deg).max()
    return None if np.isnan(values).any() or (np.divide(uneven, cells.steps_deg) > 0.05).any() else cells
