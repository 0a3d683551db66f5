"""Reference frames, and the change from one to another at one epoch.

Every change goes through ITRF2020 with EPSG's time-dependent Helmert transformations, as PROJ holds them,
so that the answer does not depend on the route. CHTRS95 hangs on ETRF2000:

    CHTRS95(t) = ETRF2000(t) - v(Zimmerwald) (t - 1993.0) + offset
"""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyproj
from pyproj.database import query_crs_info
from pyproj.enums import PJType, TransformDirection
from pyproj.transformer import TransformerGroup

from transform.epochs import LV95_EPOCH, Epoch
from transform.errors import TransformError
from transform.geodesy.coordinates import Ecef, Floats, refuse
from transform.geodesy.ellipsoid import GRS80, enu_to_ecef, translate

ZIMMERWALD_LAT_DEG, ZIMMERWALD_LON_DEG = 46.8771, 7.4653
ZIMMERWALD_VELOCITY_MM_YR = (-0.06, 0.29, 0.39)
"""East, north, up in ETRF2000: the weighted mean of ZIMM, ZIM2, ZIM3 and ZIMJ in EUREF's dense velocities."""

_ZIMMERWALD_M_YR = [
    float(part) / 1000
    for part in enu_to_ecef(ZIMMERWALD_LAT_DEG, ZIMMERWALD_LON_DEG, *ZIMMERWALD_VELOCITY_MM_YR)
]


@dataclass(frozen=True)
class Frame:
    name: str
    epsg: int
    """The code of its geocentric CRS."""
    plate_fixed: bool
    offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """For CHTRS95: CHTRS95 minus ETRF2000 at 1993.0."""


CHTRS95 = Frame("CHTRS95", 4932, plate_fixed=True)
ETRF2000 = Frame("ETRF2000", 7930, plate_fixed=True)
ETRF2014 = Frame("ETRF2014", 8401, plate_fixed=True)
ETRF2020 = Frame("ETRF2020", 10569, plate_fixed=True)
ITRF2014 = Frame("ITRF2014", 7789, plate_fixed=False)
ITRF2020 = Frame("ITRF2020", 9988, plate_fixed=False)
FRAMES = {frame.name: frame for frame in (CHTRS95, ETRF2000, ETRF2014, ETRF2020, ITRF2014, ITRF2020)}
# IGS's frames, which PPP services name, have the origin, scale and orientation of an ITRF.
_SAME_AS = {f"IG{letter}{year}": f"ITRF20{year}" for letter in "SB" for year in ("08", "14", "20")}


def find_frame(name: str) -> Frame:
    """A built-in frame, or one of EPSG's by its name or by the code of a geographic or geocentric CRS."""
    key = name.strip().upper()
    if key in FRAMES:
        return FRAMES[key]
    if key.startswith("EPSG:"):
        crs = _crs(key)
        if not (crs.is_geographic or crs.is_geocentric) or crs.is_compound:
            raise TransformError(f"{name} is {crs.name}, not a frame; give the code of a geocentric CRS")
        key = crs.name.upper().removesuffix(" (LON-LAT)")
    key = _SAME_AS.get(key, key)
    if key not in _geocentric_codes():
        raise TransformError(f'unknown frame "{name}"; use {", ".join(FRAMES)} or EPSG:nnnn of a 3-D frame')
    crs = _crs(f"EPSG:{_geocentric_codes()[key]}")
    if not _on_grs80(crs):
        raise TransformError(f"{name} is not on the GRS80 or WGS 84 ellipsoid, so it cannot be a GNSS frame")
    plate_fixed = not _is_dynamic(crs) and key != "WGS 84"
    return FRAMES.get(key) or Frame(crs.name, _geocentric_codes()[key], plate_fixed)


def change_frame(point: Ecef, source: Frame, target: Frame, epoch: Epoch) -> Ecef:
    """The same point at the same epoch, in another frame."""
    if source.epsg == target.epsg:
        return point
    if source.epsg == CHTRS95.epsg:
        point, source = translate(point, *(-part for part in _chtrs95_shift_m(source, epoch))), ETRF2000
    if target.epsg == CHTRS95.epsg:
        return translate(change_frame(point, source, ETRF2000, epoch), *_chtrs95_shift_m(target, epoch))
    if source.epsg != target.epsg:
        point = _helmert(point, source, epoch, TransformDirection.INVERSE)
        point = _helmert(point, target, epoch, TransformDirection.FORWARD)
    return point


def check_link(source: Frame, target: Frame) -> None:
    """Raise now if `change_frame` would find no transformation between the two."""
    if source.epsg != target.epsg:
        for frame in (source, target):
            if frame.name not in FRAMES:
                _from_itrf2020(frame.epsg)


def _chtrs95_shift_m(frame: Frame, epoch: Epoch) -> list[Epoch]:
    years = epoch - LV95_EPOCH
    return [offset - rate * years for offset, rate in zip(frame.offset_m, _ZIMMERWALD_M_YR, strict=True)]


def _helmert(point: Ecef, frame: Frame, epoch: Epoch, direction: TransformDirection) -> Ecef:
    if frame.epsg == ITRF2020.epsg:
        return point
    return Ecef(*run_proj(_from_itrf2020(frame.epsg), direction, *point, epoch)[:3])


def run_proj(operation: pyproj.Transformer, direction: TransformDirection, *columns: Epoch) -> Floats:
    """PROJ on arrays of any shape, with an error where it would answer infinity."""
    given = np.array(np.broadcast_arrays(*columns), dtype=np.float64)
    # pyproj warns about arrays of one element, so it gets those as numbers.
    flat: Any = given.ravel() if given[0].size == 1 else given.reshape(len(columns), -1)
    transform: Any = operation.transform
    result = np.array(transform(*flat, direction=direction)).reshape(given.shape)
    refuse(np.asarray(~np.isfinite(result).all(axis=0)), "PROJ cannot transform the position")
    return result


@cache
def _from_itrf2020(epsg: int) -> pyproj.Transformer:
    crs = _crs(f"EPSG:{epsg}")
    with warnings.catch_warnings(action="ignore"):  # About grids that PROJ lacks; none is used here.
        try:
            candidates = TransformerGroup(ITRF2020.epsg, crs, allow_ballpark=False).transformers
        except IndexError:  # How pyproj reports an operation that PROJ cannot run.
            candidates = []
    for candidate in candidates:
        if all(_is_exact(step, _is_dynamic(crs)) for step in _steps(candidate.to_json_dict())):
            # Unlike the members of a group, this one may be used from any thread.
            return pyproj.Transformer.from_pipeline(candidate.definition)
    raise TransformError(
        f"PROJ has no time-dependent transformation between {crs.name} and ITRF2020, and a rough one could "
        "be off by decimetres; name the realisation that the coordinates are in, such as ETRF2000 or ITRF2020"
    )


def _steps(operation: dict[str, Any]) -> list[dict[str, Any]]:
    return [step for step in operation.get("steps", [operation]) if step["type"] != "Conversion"]


def _is_exact(step: dict[str, Any], dynamic: bool) -> bool:
    """Two global frames, such as WGS 84 (G2296) and ITRF2020, may also be tied without rates."""
    ends = (step["source_crs"], step["target_crs"])
    method = step.get("method", {}).get("name", "").removeprefix("Inverse of ")
    if any("datum_ensemble" in end for end in ends):
        return False
    tied = dynamic and "geocentric domain" in method and float(step.get("accuracy", 1)) <= 0.02
    return tied or method.startswith("Time-dependent")


def is_local_datum(epsg: int) -> bool:
    """Whether a CRS, such as CH1903+, is known to lie on an ellipsoid of its own."""
    try:
        return not _on_grs80(_crs(f"EPSG:{epsg}"))
    except TransformError:
        return False


def _on_grs80(crs: pyproj.CRS) -> bool:
    """WGS 84's ellipsoid counts: it differs by 0.1 mm."""
    return crs.ellipsoid is not None and abs(crs.ellipsoid.semi_minor_metre - GRS80.b_m) < 0.001


def _is_dynamic(crs: pyproj.CRS) -> bool:
    return crs.datum is not None and crs.datum.type_name.startswith("Dynamic")


def _crs(code: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_authority(*code.split(":", 1))
    except pyproj.exceptions.CRSError:
        raise TransformError(f"PROJ does not know {code}") from None


@cache
def _geocentric_codes() -> dict[str, int]:
    return {crs.name.upper(): int(crs.code) for crs in query_crs_info("EPSG", PJType.GEOCENTRIC_CRS)}
