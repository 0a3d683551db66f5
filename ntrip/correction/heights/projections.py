"""The plane systems that 1021 with 1025 or 1027 can describe to a receiver."""

from dataclasses import dataclass
from typing import Any

from pyproj import CRS
from pyproj.exceptions import CRSError

from ntrip.rtcm import transformation as rtcm
from ntrip.rtcm.fields import Layout
from ntrip.rtcm.station import Vector
from transform.errors import TransformError
from transform.geodesy.ellipsoid import BESSEL, GRS80, Ellipsoid
from transform.swiss.projection import CH1903_SHIFT_M

_ALIASES = {"LV95": "EPSG:2056", "MN95": "EPSG:2056", "UTM32": "EPSG:25832"}
_TRANSVERSE_MERCATOR_METHOD = "9807"
# By EPSG's parameter codes.
_FIELDS = {
    **dict.fromkeys(("8801", "8811"), "origin_lat_deg"),
    **dict.fromkeys(("8802", "8812"), "origin_lon_deg"),
    **dict.fromkeys(("8805", "8815"), "scale"),
    **dict.fromkeys(("8806", "8816"), "east_m"),
    **dict.fromkeys(("8807", "8817"), "north_m"),
    "8813": "azimuth_deg",
}


@dataclass(frozen=True)
class Projection:
    name: str
    layout: Layout | None
    """None for a datum alone, which the receiver pairs with a projection from its own catalogue."""
    fields: dict[str, Any]
    ellipsoid: Ellipsoid = GRS80
    shift_m: Vector = (0.0, 0.0, 0.0)

    @property
    def is_swiss(self) -> bool:
        return self.ellipsoid is BESSEL


CH1903_PLUS = Projection(
    "CH1903+", None, {}, BESSEL, (CH1903_SHIFT_M[0], CH1903_SHIFT_M[1], CH1903_SHIFT_M[2])
)


def find_projection(name: str) -> Projection:
    remedy = 'use "LV95", "UTM32", or the EPSG:nnnn of a transverse Mercator on GRS80, in metres'
    try:
        crs = CRS.from_authority(*_ALIASES.get(name.upper(), name).split(":", 1))
    except (CRSError, TypeError):
        raise TransformError(f'"{name}" is unknown; {remedy}') from None
    conversion, ellipsoid = crs.coordinate_operation, crs.ellipsoid
    if not crs.is_projected or conversion is None or ellipsoid is None:
        raise TransformError(f"{crs.name} is not a projection; {remedy}")
    fields: dict[str, Any] = {_FIELDS[p.code]: p.value for p in conversion.params if p.code in _FIELDS}
    if crs.to_epsg() == 2056:
        fields |= {"kind": rtcm.OBLIQUE_MERCATOR, "skew_minus_azimuth_deg": 0}
        return Projection("LV95", rtcm.OBLIQUE_PROJECTION, fields, BESSEL, CH1903_PLUS.shift_m)
    units = {p.unit_name for p in conversion.params} | {axis.unit_name for axis in crs.axis_info}
    if (
        conversion.method_code != _TRANSVERSE_MERCATOR_METHOD
        or abs(ellipsoid.semi_minor_metre - GRS80.b_m) > 0.001
        or not units <= {"degree", "metre", "unity"}
    ):
        raise TransformError(f"{crs.name} cannot be sent in 1025; {remedy}")
    return Projection(name.upper(), rtcm.PROJECTION, fields | {"kind": rtcm.TRANSVERSE_MERCATOR})
