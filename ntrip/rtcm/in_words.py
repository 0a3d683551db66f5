"""What the messages about frames and heights say, for people."""

from collections.abc import Callable, Mapping
from typing import Any

from ntrip.rtcm import notices
from ntrip.rtcm import transformation as rtcm
from ntrip.rtcm.fields import FieldError, Layout
from ntrip.rtcm.framing import number_of, payload_of, seal

Values = Mapping[str, Any]

_HEIGHTS = (
    "ellipsoidal heights",
    "physical heights, in the target",
    "physical heights, in the source",
    "reserved",
)
_ELLIPSOIDS = {(6378137.0, 6356752.314): "GRS80", (6377397.155, 6356078.963): "Bessel 1841"}
_PROJECTIONS = {rtcm.TRANSVERSE_MERCATOR: "transverse Mercator", rtcm.OBLIQUE_MERCATOR: "oblique Mercator"}


def in_words(frame: bytes) -> list[str]:
    """Lines of text; none for other messages."""
    if number_of(frame) not in _DESCRIBERS:
        return []
    layout, describe = _DESCRIBERS[number_of(frame)]
    try:
        return describe(layout.decode(frame))
    except FieldError as error:
        problem = f"malformed: {error}"
    try:
        return [
            *describe(layout.decode(seal(payload_of(frame)[:1022] + b"\0"))),
            f"{problem}; read as zeros there",
        ]
    except FieldError:
        return [problem]


def _name(text: str) -> str:
    return repr(text.rstrip("\0"))


def _quality(quality: int, limits_m: tuple[float, ...]) -> str:
    if not quality:
        return "unknown"
    return (
        f"{limits_m[quality - 1] * 1000:g} mm"
        if quality <= len(limits_m)
        else f"worse than {limits_m[-1]:g} m"
    )


def _ellipsoid(a_m: float, b_m: float) -> str:
    return _ELLIPSOIDS.get((round(a_m, 3), round(b_m, 3)), f"a = {a_m:.3f} m, b = {b_m:.3f} m")


def _helmert(v: Values) -> list[str]:
    shift = ", ".join(f"{v[f'd{axis}_m']:.3f}" for axis in "xyz")
    rotation = ", ".join(f"{v[f'r{axis}_arcsec']:.5f}" for axis in "xyz")
    source, target = (_ellipsoid(v[f"{side}_a_m"], v[f"{side}_b_m"]) for side in ("source", "target"))
    extent = f"extent {v['extent_lat_deg']:.2f} by {v['extent_lon_deg']:.2f} degrees"
    return [
        f"from {_name(v['source_name'])} ({source}) to {_name(v['target_name'])} ({target})",
        f"shift {shift} m; rotation {rotation} arcsec; scale {v['scale_ppm']:.5f} ppm",
        f"{_HEIGHTS[v['height_indicator']]}; set {v['system_id']}; companion flags {v['companions']}",
        f"valid around latitude {v['centre_lat_deg']:.3f}, longitude {v['centre_lon_deg']:.3f}, "
        + (extent if v["extent_lat_deg"] else "extent not stated"),
    ]


def _residuals(v: Values) -> list[str]:
    heights_m = [v["mean_height_m"] + v[height] for _, _, height in rtcm.NODES]
    centre = f"latitude {v['origin_lat_arcsec'] / 3600:.5f}, longitude {v['origin_lon_arcsec'] / 3600:.5f}"
    return [
        f"nodes {v['spacing_lat_arcsec']:g} by {v['spacing_lon_arcsec']:g} arcsec apart around {centre}",
        f"set {v['system_id']}; height quality: {_quality(v['vertical_quality'], rtcm.GRID_QUALITY_M)}",
        f"mean horizontal shift {v['mean_lat_arcsec']:.3f} arcsec north, {v['mean_lon_arcsec']:.3f} east",
        "metres to subtract from the ellipsoidal height, north at the top:",
        *("".join(f"{height_m:9.3f}" for height_m in heights_m[row : row + 4]) for row in range(0, 16, 4)),
    ]


def _projection(v: Values) -> list[str]:
    kind = _PROJECTIONS.get(v["kind"], f"projection of type {v['kind']}")
    origin = f"latitude {v['origin_lat_deg']:.7f}, longitude {v['origin_lon_deg']:.7f}"
    return [f"{kind}, scale {v['scale']:.8f}", f"{origin} is E {v['east_m']:.3f}, N {v['north_m']:.3f}"]


def _service_frame(v: Values) -> list[str]:
    return [
        f"frame {_name(v['name'])}" + (f", epoch {v['epoch']:.2f}" if v["epoch"] > 1900 else ", no epoch")
    ]


_DESCRIBERS: dict[int, tuple[Layout, Callable[[Values], list[str]]]] = {
    layout.number: (layout, describe)
    for layout, describe in (
        (rtcm.HELMERT, _helmert),
        (rtcm.RESIDUALS, _residuals),
        (rtcm.PROJECTION, _projection),
        (rtcm.OBLIQUE_PROJECTION, _projection),
        (notices.TEXT, lambda v: [repr(v["text"])]),
        (notices.SERVICE_FRAME, _service_frame),
        (
            notices.DATA_FRAME,
            lambda v: [f"{_name(v['name'])}, {'plate-fixed' if v['plate_fixed'] else 'global'}"],
        ),
    )
}
