"""Reference frames, and the change from one to another at one epoch.

Every change goes through ITRF2020 with EPSG's transformations, so that the answer does not depend on the
route. CHTRS95 hangs on ETRF2000:

    CHTRS95(t) = ETRF2000(t) - v(Zimmerwald) (t - 1993.0) + offset
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from pyproj.database import query_crs_info
from pyproj.enums import PJType, TransformDirection

from transform.epochs import LV95_EPOCH, Epoch
from transform.errors import LinkError, TransformError
from transform.geodesy.coordinates import Ecef, Floats, refuse
from transform.geodesy.ellipsoid import GRS80, enu_to_ecef, translate
from transform.geodesy.routes import Route, find_route, is_dynamic

Vector = tuple[float, float, float]

ZIMMERWALD_LAT_DEG, ZIMMERWALD_LON_DEG = 46.8771, 7.4653
ZIMMERWALD_VELOCITY_MM_YR = (-0.06, 0.29, 0.39)
"""East, north, up in ETRF2000: the weighted mean of ZIMM, ZIM2, ZIM3 and ZIMJ in EUREF's dense velocities."""

# These take Zimmerwald's marker 14001M004 from its position and velocity in the EPN's solution C2145 to its
# CHTRF95 coordinate in swisstopo's LV95 report (2001), at every epoch.
_MARKER_OFFSET_M = (-0.00123, 0.00236, 0.00661)
_MARKER_VELOCITY_M_YR = (-0.0001379, -0.0002880, 0.0003432)


@dataclass(frozen=True)
class Frame:
    name: str
    epsg: int
    """The code of its geocentric CRS."""
    plate_fixed: bool
    offset_m: Vector = (0.0, 0.0, 0.0)
    """For CHTRS95: CHTRS95 minus ETRF2000 at 1993.0."""
    velocity_m_yr: Vector = (0.0, 0.0, 0.0)
    """For CHTRS95: that of Zimmerwald in ETRF2000."""
    own_route: Route | None = field(default=None, repr=False)
    """In place of the one that PROJ would choose."""
    find_grid: Callable[[str, str], Path] | None = field(default=None, repr=False, compare=False)
    """From the name of a grid that its route needs, and what for, to the file."""

    @property
    def route(self) -> Route | None:
        """From ITRF2020. Not for CHTRS95, or ITRF2020 itself."""
        return self.own_route or find_route(self.epsg)

    @property
    def link_accuracy_m(self) -> float | None:
        """As EPSG states it, for a national frame that has no exact link to the others."""
        route = None if self.name in FRAMES else self.route
        return route.accuracy_m if route and not route.exact else None


CHTRS95 = Frame("CHTRS95", 4932, True, _MARKER_OFFSET_M, _MARKER_VELOCITY_M_YR)
ETRF2000 = Frame("ETRF2000", 7930, plate_fixed=True)
ETRF2014 = Frame("ETRF2014", 8401, plate_fixed=True)
ETRF2020 = Frame("ETRF2020", 10569, plate_fixed=True)
ITRF2014 = Frame("ITRF2014", 7789, plate_fixed=False)
ITRF2020 = Frame("ITRF2020", 9988, plate_fixed=False)
FRAMES = {frame.name: frame for frame in (CHTRS95, ETRF2000, ETRF2014, ETRF2020, ITRF2014, ITRF2020)}

_SAME_AS = {
    # IGS's frames, which PPP services name, have the origin, scale and orientation of an ITRF.
    **{
        f"{start}{year}": f"ITRF20{year}"
        for start in ("IGS", "IGB", "IGC", "ITRF")
        for year in ("08", "14", "20")
    },
    **{f"ETRF{year}": f"ETRF20{year}" for year in ("00", "14", "20")},
    **{f"CHTRF{year}": "CHTRS95" for year in ("", "95", "98", "04", "10", "16", "22")},
    **{f"CHTRF{year}": "CHTRS95" for year in (1995, 1998, 2004, 2010, 2016, 2022)},
    "ITRF05": "ITRF2005",
    **dict.fromkeys(("DREF91", "ETRS89/DREF91"), "ETRS89/DREF91/2016"),
    "RGF93": "RGF93V2B",
}
_FAMILIES = {
    "WGS 84": "frames up to 2 m apart; use CHTRS95 for what REFRAME and Swiss services call WGS84, "
    "or ITRF2020 with its epoch for PPP and standalone GNSS",
    "ETRS89": "frames up to 0.1 m apart; use CHTRS95 for what REFRAME and Swiss services call ETRS89, "
    "else the national frame, or ETRF2000 with its epoch",
}


def find_frame(name: str) -> Frame:
    """A built-in frame, or one of EPSG's by its name or by the code of a geographic or geocentric CRS."""
    key = name.strip().upper()
    if key.startswith("EPSG:"):
        crs = _crs(key)
        if not (crs.is_geographic or crs.is_geocentric) or crs.is_compound:
            raise TransformError(f"{name} is {crs.name}, not a frame; give the code of a geocentric CRS")
        key = crs.name.upper().removesuffix(" (LON-LAT)")
    key = _SAME_AS.get(_squeezed(key), _squeezed(key))
    if key in FRAMES:
        return FRAMES[key]
    if key not in _geocentric_codes():
        raise TransformError(f'unknown frame "{name}"; use {", ".join(FRAMES)} or EPSG:nnnn of a 3-D frame')
    crs = _crs(f"EPSG:{_geocentric_codes()[key]}")
    if not _on_grs80(crs):
        raise TransformError(f"{name} is not on the GRS80 or WGS 84 ellipsoid, so it cannot be a GNSS frame")
    return Frame(crs.name, _geocentric_codes()[key], plate_fixed=not is_dynamic(crs) and key != "WGS84")


def chtrs95_with_offset(offset_m: Vector) -> Frame:
    """An operator's offset goes with the mean velocity of Zimmerwald's four stations, not the marker's."""
    mm_yr = enu_to_ecef(ZIMMERWALD_LAT_DEG, ZIMMERWALD_LON_DEG, *ZIMMERWALD_VELOCITY_MM_YR)
    x, y, z = (float(part) / 1000 for part in mm_yr)
    return replace(CHTRS95, offset_m=offset_m, velocity_m_yr=(x, y, z))


def change_frame(point: Ecef, source: Frame, target: Frame, epoch: Epoch) -> Ecef:
    """The same point at the same epoch, in another frame."""
    if source.epsg == target.epsg:
        return point
    if source.epsg == CHTRS95.epsg:
        point, source = translate(point, *(-part for part in _chtrs95_shift_m(source, epoch))), ETRF2000
    if target.epsg == CHTRS95.epsg:
        return translate(change_frame(point, source, ETRF2000, epoch), *_chtrs95_shift_m(target, epoch))
    if source.epsg != target.epsg:
        for operation in reversed(_from_itrf2020(source)):
            point = Ecef(*run_proj(operation, TransformDirection.INVERSE, *point, epoch)[:3])
        for operation in _from_itrf2020(target):
            point = Ecef(*run_proj(operation, TransformDirection.FORWARD, *point, epoch)[:3])
    return point


def check_link(source: Frame, target: Frame) -> None:
    """Raise now if `change_frame` would find no transformation between the two."""
    if source.epsg != target.epsg:
        for frame in (source, target):
            if frame.name not in FRAMES:
                _from_itrf2020(frame)


def _chtrs95_shift_m(frame: Frame, epoch: Epoch) -> list[Epoch]:
    years = epoch - LV95_EPOCH
    return [offset - rate * years for offset, rate in zip(frame.offset_m, frame.velocity_m_yr, strict=True)]


def run_proj(operation: pyproj.Transformer, direction: TransformDirection, *columns: Epoch) -> Floats:
    """PROJ on arrays of any shape, with an error where it would answer infinity."""
    given = np.array(np.broadcast_arrays(*columns), dtype=np.float64)
    # pyproj warns about arrays of one element, so it gets those as numbers.
    flat: Any = given.ravel() if given[0].size == 1 else given.reshape(len(columns), -1)
    transform: Any = operation.transform
    result = np.array(transform(*flat, direction=direction)).reshape(given.shape)
    refuse(np.asarray(~np.isfinite(result).all(axis=0)), "PROJ cannot transform the position")
    return result


def _from_itrf2020(frame: Frame) -> list[pyproj.Transformer]:
    if frame.epsg == ITRF2020.epsg:
        return []
    if (route := frame.route) is None:
        remedy = "name the realisation that the coordinates are in, such as ETRF2000 or ITRF2020"
        if frame.name in _FAMILIES:
            remedy = f"name the realisation, since {frame.name} is a family of {_FAMILIES[frame.name]}"
        raise LinkError(
            f"PROJ has no time-dependent transformation between {frame.name} and ITRF2020, and a rough one "
            f"could be off by decimetres; {remedy}"
        )
    pipelines = list(route.pipelines)
    for file in () if route.exact else dict.fromkeys(route.files):
        if file.endswith(".json") or frame.find_grid is None:
            raise LinkError(
                f"{frame.name} is tied to other frames by the model {file}; get it from PROJ's grids, "
                "and name it as the kinematic model (model, or --model)"
            )
        quoted = str(frame.find_grid(file, frame.name).absolute()).replace('"', '""')
        pipelines = [pipeline.replace(f"grids={file}", f'grids="{quoted}"') for pipeline in pipelines]
    return [_operation(pipeline) for pipeline in pipelines]


@cache
def _operation(pipeline: str) -> pyproj.Transformer:
    """Unlike the members of a TransformerGroup, this one may be used from any thread."""
    try:
        return pyproj.Transformer.from_pipeline(pipeline)
    except pyproj.exceptions.ProjError as error:
        raise TransformError(f'PROJ cannot use a grid; see "epochcaster data list" ({error})') from None


def is_local_datum(epsg: int) -> bool:
    """Whether a CRS, such as CH1903+, is known to lie on an ellipsoid of its own."""
    try:
        return not _on_grs80(_crs(f"EPSG:{epsg}"))
    except TransformError:
        return False


def crs_name(code: str) -> str | None:
    """Of a code such as EPSG:4258, if PROJ knows it."""
    try:
        return _crs(code).name.removesuffix(" (lon-lat)") if ":" in code else None
    except TransformError:
        return None


def _on_grs80(crs: pyproj.CRS) -> bool:
    """WGS 84's ellipsoid counts: it differs by 0.1 mm."""
    return crs.ellipsoid is not None and abs(crs.ellipsoid.semi_minor_metre - GRS80.b_m) < 0.001


def _crs(code: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_authority(*code.split(":", 1))
    except pyproj.exceptions.CRSError:
        raise TransformError(f"PROJ does not know {code}") from None


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.upper())


@cache
def _geocentric_codes() -> dict[str, int]:
    return {_squeezed(crs.name): int(crs.code) for crs in query_crs_info("EPSG", PJType.GEOCENTRIC_CRS)}
