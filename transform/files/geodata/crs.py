"""The CRS that a file states, held against the source; and the one to state for the target."""

import cmath
import re
from collections.abc import Callable
from functools import cache

import pyproj
from pyproj.crs import CompoundCRS
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from transform.files.points.batch import Job, base_name
from transform.files.points.stated_system import kind_conflict, stated_heights
from transform.files.tables.cells import name_key, quoted
from transform.files.tables.text import TableError
from transform.settings.definitions import FRENCH_HEIGHTS
from transform.systems import System

_CODES = {"LV95": 2056, "LV03": 21781, "UTM32": 25832, "CH1903+": 4150}
_HEIGHT_CODES = {"LN02": 5728, "LHN95": 5729}
_LOOSE = ("wgs84", "etrs89")
"""Names that programs give to any frame of a family."""


def from_wkt(text: str, name: str) -> pyproj.CRS | None:
    # PROJ would open the files that an EXTENSION names. The rest says as much.
    text = re.sub(r',\s*EXTENSION\s*\[(?:"[^"]*"|[^\]"])*\]', "", text.strip("\0\ufeff \r\n\t"), flags=re.I)
    if text.lower() in ("", "undefined") or re.match(r'(LOCAL_CS|ENGCRS)\["(undefined|unknown)', text, re.I):
        return None
    try:
        if not re.match(r"\w+\s*\[", text) or re.search(r"PROJ4|PROJ[ -]|init=|grids=", text):
            raise ProjError(text)
        return pyproj.CRS.from_wkt(text)
    except (ProjError, UnicodeError):
        raise TableError(f"{name}: its CRS, {quoted(text)}, cannot be read; correct or remove it") from None


def from_codes(codes: list[int], name: str) -> pyproj.CRS | None:
    """One of EPSG's, or a horizontal and a vertical one."""
    try:
        parts = [pyproj.CRS.from_epsg(code) for code in codes]
        return _joined(*parts[:2]) if len(parts) > 1 else next(iter(parts), None)
    except ProjError:
        raise TableError(f"{name}: PROJ does not know its CRS, EPSG:{codes}; correct or remove it") from None


def parts(crs: pyproj.CRS) -> tuple[pyproj.CRS | None, pyproj.CRS | None]:
    """Horizontal and vertical."""
    found = [(one.source_crs or one) if one.is_bound else one for one in crs.sub_crs_list or [crs]]
    return next((x for x in found if not x.is_vertical), None), next(
        (x for x in found if x.is_vertical), None
    )


def codes(crs: pyproj.CRS) -> list[int]:
    """Of those parts that have one."""
    return [code for part in parts(crs) if part and (code := part.to_epsg(90))]


def wkt1(crs: pyproj.CRS) -> str:
    return crs.to_wkt("WKT1_GDAL") or crs.to_wkt()


def of_target(job: Job, stated: pyproj.CRS | None, has_heights: bool) -> pyproj.CRS | None:
    horizontal, heights = _horizontal(job.transformer.target), job.transformer.target.heights
    vertical = parts(stated)[1] if stated and job.keeps_heights else None
    if heights and heights.name in _HEIGHT_CODES:
        vertical = pyproj.CRS.from_epsg(_HEIGHT_CODES[heights.name])
    elif heights:
        name = re.sub(r"[^\w.+-]", "_", heights.name, flags=re.ASCII)
        vertical = pyproj.CRS.from_wkt(
            f'VERT_CS["{name} height",VERT_DATUM["{name}",2005],'
            'UNIT["metre",1],AXIS["Gravity-related height",UP]]'
        )
    return _joined(horizontal, vertical) if horizontal and vertical and has_heights else horizontal


def conflict(stated: pyproj.CRS, job: Job, has_heights: bool, warn: Callable[[str], None]) -> str | None:
    source, (horizontal, vertical) = job.transformer.source, parts(stated)
    expected, says = _horizontal(source), f"the file says that it is in {quoted(stated.name)}"
    if horizontal and (horizontal.is_engineering or expected is None):
        warn(f"The file's CRS, {quoted(stated.name)}, is taken to be {source.name}.")
    elif horizontal and expected:
        if not _same_numbers(horizontal, expected):
            return f"{says}, but the source is {source.name}"
        ours, theirs = (_datum_key(one) for one in (expected, horizontal))
        # On Bessel's ellipsoid, the false origin has already told CH1903 from CH1903+.
        if ours != theirs and not (expected.is_projected and ours.startswith("ch1903")):
            if theirs not in _LOOSE and not (ours in _LOOSE and theirs.startswith(("etrf", "chtr"))):
                return f"{says}, but the source is {source.name}"
            if theirs == "etrs89" and not source.frame.plate_fixed:
                return f"{says}, but the source is {source.name}"
            warn(
                f"The file's CRS, {quoted(horizontal.name)}, names no exact frame; "
                f"it is taken to be {source.frame.name}."
            )
    if job.keeps_heights or not has_heights:
        return None
    if vertical:
        return _height_conflict(vertical, source, warn)
    if horizontal and len(horizontal.axis_info) == 3 and source.heights:
        if _datum_key(horizontal) != "wgs84":  # GDAL calls every GeoJSON with heights that.
            return kind_conflict(False, source)
        warn(f"The file's CRS has ellipsoidal heights, but they are taken to be {source.heights.name}.")
    return None


def _height_conflict(vertical: pyproj.CRS, source: System, warn: Callable[[str], None]) -> str | None:
    axis, name = vertical.axis_info[0], vertical.name
    if axis.unit_conversion_factor != 1 or axis.direction != "up":
        return f"its heights are in {axis.unit_name}, {axis.direction}, and must be in metres, up"
    text = f"{name} {vertical.datum.name if vertical.datum else ''}"
    text = re.sub("(?i)Landesnivellement.1902", "LN02", re.sub("(?i)Landeshoe?hennetz.1995", "LHN95", text))
    if re.search("(?i)ellipsoid", text):
        return kind_conflict(False, source)
    if re.match("(?i)unknown|unnamed", name):
        return None
    named = [FRENCH_HEIGHTS.get(one, one) for one in stated_heights(text)]
    if source.heights and (
        source.heights.name in named or name_key(name) == name_key(f"{source.heights.name} height")
    ):
        return None
    if not source.heights or stated_heights(source.heights.name):
        return f"the file says that its heights are {quoted(name)}, but the source is {source.name}"
    warn(f"The file's heights, {quoted(name)}, are taken to be {source.heights.name}.")
    return None


def _horizontal(system: System) -> pyproj.CRS | None:
    base = re.sub("-(NAVIGATION|GRANIT)$", "", base_name(system))
    code = _CODES.get(base)
    if code is None and system.kind == "geodetic":
        code = _geographic_codes().get(pyproj.CRS.from_epsg(system.frame.epsg).name)
    return pyproj.CRS.from_epsg(code) if code else None


@cache
def _geographic_codes() -> dict[str, int]:
    return {crs.name: int(crs.code) for crs in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS)}


def _same_numbers(stated: pyproj.CRS, expected: pyproj.CRS) -> bool:
    """Whether the ellipsoid, the units and the projection agree, however they are spelt."""
    if not (stated.ellipsoid and expected.ellipsoid and (stated.is_projected or stated.is_geographic)):
        return False
    if abs(stated.ellipsoid.semi_minor_metre - expected.ellipsoid.semi_minor_metre) > 0.01:
        return False
    if stated.is_projected != expected.is_projected:
        return False
    if not stated.is_projected:
        units = (one.axis_info[0].unit_conversion_factor for one in (stated, expected))
        return abs(next(units) / next(units) - 1) < 1e-6
    try:
        first, second = (
            complex(*pyproj.Transformer.from_crs(one.geodetic_crs, one, always_xy=True).transform(9.0, 46.5))
            for one in (stated, expected)
        )
    except ProjError:
        first = second = cmath.infj
    # Older programs have names of their own for the Swiss projection, which PROJ cannot run.
    return (
        abs(first - second) < 5
        if cmath.isfinite(first)
        else _large_figures(stated) == _large_figures(expected)
    )


def _large_figures(crs: pyproj.CRS) -> set[float]:
    parameters = crs.coordinate_operation.params if crs.coordinate_operation else []
    figures = [one for one in parameters if isinstance(one.value, int | float)]
    values = [float(one.value) * float(one.unit_conversion_factor) for one in figures]
    return {value for value in values if value > 1000}


def _datum_key(crs: pyproj.CRS) -> str:
    geodetic = crs.geodetic_crs or crs
    code = geodetic.to_epsg(70)
    name = pyproj.CRS.from_epsg(code).name if code else geodetic.name
    key = name_key(re.sub(r"\((G\d+|\d{4})\)", r"\1", name).replace("+", "plus")).removeprefix("gcs")
    return {"wgs1984": "wgs84", "etrs1989": "etrs89", "chtrf95": "chtrs95"}.get(key, key)


def _joined(horizontal: pyproj.CRS, vertical: pyproj.CRS) -> pyproj.CRS:
    return pyproj.CRS(CompoundCRS(f"{horizontal.name} + {vertical.name}", [horizontal.to_2d(), vertical]))
