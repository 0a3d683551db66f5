"""The frame that a file names, in its GeoKeys or as a `target_crs`, against the one that it is used in.

WGS 84 says nothing: programs write it by default, and so does this one. ETRS89 names a family.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyproj
from pyproj.crs import Datum  # type: ignore[attr-defined]
from pyproj.crs.coordinate_system import Ellipsoidal2DCS

from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Ecef, Geodetic
from transform.geodesy.ellipsoid import to_ecef, to_geodetic
from transform.geodesy.frames import (
    ETRF2000,
    ITRF2020,
    Frame,
    change_frame,
    crs_name,
    find_frame,
    is_local_datum,
)

# Up to these the two frames may both be meant, as with CHTRS95 and ETRF2000.
_MOST_HEIGHT_MM = 20.0
_MOST_DRIFT_MM_YR = 0.6
_FOR_A_FAMILY = {"ETRS89": ETRF2000, "WGS 84": ITRF2020}
_WGS84_3D, _USER_DEFINED = 4979, 32767


def crs_of_geo_keys(crs: int | None, datum: int | None, vertical: int | None) -> int | None:
    """In PROJ's height grids the vertical key is the 3-D CRS whose ellipsoidal heights are meant."""
    with suppress(pyproj.exceptions.CRSError):
        if crs in (None, _USER_DEFINED) and datum:
            axes = Ellipsoidal2DCS(axis="LATITUDE_LONGITUDE")
            crs = pyproj.crs.GeographicCRS("unknown", Datum.from_epsg(datum), axes).to_epsg(50)
    with suppress(pyproj.exceptions.CRSError):
        is_3d = vertical and vertical != _WGS84_3D and pyproj.CRS.from_epsg(vertical).is_geographic
        if is_3d and not (crs and is_local_datum(crs)):
            return vertical
    return None if crs == _USER_DEFINED else crs or None


def named_frame(code: str | int | None) -> str | None:
    """A code in the GeoKeys that is newer than PROJ's database stays a code."""
    name = (crs_name(f"EPSG:{code}") or f"EPSG:{code}") if isinstance(code, int) else crs_name(code or "")
    return None if name == "WGS 84" else name


def own_frame(named: str | None, find: Callable[[str], Frame] = find_frame) -> Frame | None:
    """None for a name such as NAD83, which has no geocentric frame."""
    with suppress(TransformError):
        return find(named) if named else None
    return None


def realises(frame: Frame, family: str) -> bool:
    """As ETRF2014 and RGF93 v2b do ETRS89, and NAD83(2011) does NAD83."""
    if frame.name.startswith(family):
        return True
    if family != "ETRS89":
        return False
    return frame.name.startswith(("ETRF", "CHTRS")) or bool(frame.route and "ETR" in frame.route.description)


def frame_for_heights(file: str, named: str, own: Frame | None, wanted: Frame | None) -> Frame | None:
    """Where neither the file's metadata nor its definition has a `frame`. It is used with `wanted`."""
    if wanted and (realises(wanted, named) or (own and realises(own, wanted.name))):
        return wanted
    if wanted and own is None:
        raise TransformError(
            f"{file} says that it is in {named}, which has no link to {wanted.name}; if you know its "
            'realisation, define it under [heights.NAME] with frame = "..."'
        )
    return ETRF2000 if named == "ETRS89" else own


def check_heights(file: str, named: str, own: Frame | None, used: Frame, area: Bounds, epoch: float) -> str:
    """A warning, or an error, if heights above the ellipsoid of `own` are taken for those of `used`."""
    if realises(used, named) or (own and realises(own, used.name)):
        return ""
    size_mm = None
    with suppress(TransformError):
        size_mm = abs(1000 * float(to_geodetic(_centre_in(own, used, area, epoch)).height_m))
    return _judge(file, named, used, size_mm, _MOST_HEIGHT_MM, "mm in height")


def check_motion(file: str, named: str, own: Frame | None, used: Frame, area: Bounds) -> str:
    """Likewise for the motion of the ground."""
    if realises(used, named):
        return ""
    size_mm_yr = None
    with suppress(TransformError):
        before, after = (_centre_in(own, used, area, year) for year in (2000.0, 2020.0))
        size_mm_yr = 1000 * float(np.linalg.norm(np.subtract(after, before))) / 20
    return _judge(file, named, used, size_mm_yr, _MOST_DRIFT_MM_YR, "mm a year")


def _centre_in(own: Frame | None, used: Frame, area: Bounds, epoch: float) -> Ecef:
    if own is None:
        raise TransformError("an unknown frame")
    centre = Geodetic(*np.array([area.south + area.north, area.west + area.east, 0.0]) / 2)
    own, used = (_FOR_A_FAMILY.get(frame.name, frame) for frame in (own, used))
    return change_frame(to_ecef(centre), own, used, epoch)


def _judge(file: str, named: str, used: Frame, size: float | None, most: float, unit: str) -> str:
    if named.startswith("EPSG:"):
        return f"{file} says that it is in {named}, which PROJ does not know. It is used in {used.name}"
    clash = f"{file} says that it is in {named}, not in {used.name}"
    if size is not None:
        clash += f"; the two differ by {size:.1f} {unit} there"
    if size is None or size > most:
        raise TransformError(f"{clash}. Remove the key frame, or correct the file if it is wrong")
    return f"{clash}. It is used in {used.name}" if size >= 0.05 else ""
