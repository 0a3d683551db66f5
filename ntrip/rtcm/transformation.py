"""The messages that tell a receiver how to transform its result: 1021, 1023, 1025 and 1027."""

from ntrip.rtcm.fields import Layout, Number, Text

_ARCSEC = 1 / 3600
_PROJECTION_DEG = 0.000000011
_SCALE = Number("scale", 30, 1e-11, 0.993)

EURASIA = 7
TRANSVERSE_MERCATOR = 1
OBLIQUE_MERCATOR = 7

# The upper limit of quality classes 1 to 6. Class 0 is unknown, and 7 is worse than all these.
HELMERT_QUALITY_M = (0.021, 0.05, 0.2, 0.5, 2.0, 5.0)
GRID_QUALITY_M = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)

HELMERT = Layout(
    1021,
    Text("source_name"),
    Text("target_name"),
    Number("system_id", 8),
    Number("companions", 10),
    Number("plate", 5),
    Number("method", 4),
    Number("height_indicator", 2),
    Number("centre_lat_deg", 19, 2 * _ARCSEC, signed=True),
    Number("centre_lon_deg", 20, 2 * _ARCSEC, signed=True),
    Number("extent_lat_deg", 14, 2 * _ARCSEC),
    Number("extent_lon_deg", 14, 2 * _ARCSEC),
    *(Number(f"d{axis}_m", 23, 0.001, signed=True) for axis in "xyz"),
    *(Number(f"r{axis}_arcsec", 32, 0.00002, signed=True) for axis in "xyz"),
    Number("scale_ppm", 25, 0.00001, signed=True),
    Number("source_a_m", 24, 0.001, 6_370_000),
    Number("source_b_m", 25, 0.001, 6_350_000),
    Number("target_a_m", 24, 0.001, 6_370_000),
    Number("target_b_m", 25, 0.001, 6_350_000),
    Number("horizontal_quality", 3),
    Number("vertical_quality", 3),
)

# The 16 nodes run row by row from the north-west; the origin is the centre of the middle cell.
NODES = tuple((f"lat_{n}_arcsec", f"lon_{n}_arcsec", f"height_{n}_m") for n in range(1, 17))
MAX_RESIDUAL_M = 0.255

RESIDUALS = Layout(
    1023,
    Number("system_id", 8),
    Number("shifts_position", 1),
    Number("shifts_height", 1),
    Number("origin_lat_arcsec", 21, 0.5, signed=True),
    Number("origin_lon_arcsec", 22, 0.5, signed=True),
    Number("spacing_lat_arcsec", 12, 0.5),
    Number("spacing_lon_arcsec", 12, 0.5),
    Number("mean_lat_arcsec", 8, 0.001, signed=True),
    Number("mean_lon_arcsec", 8, 0.001, signed=True),
    Number("mean_height_m", 15, 0.01, signed=True),
    *(
        Number(name, 9, unit, signed=True)
        for node in NODES
        for name, unit in zip(node, (0.00003, 0.00003, 0.001), strict=True)
    ),
    Number("horizontal_interpolation", 2),
    Number("vertical_interpolation", 2),
    Number("horizontal_quality", 3),
    Number("vertical_quality", 3),
    Number("mjd", 16),
)

PROJECTION = Layout(
    1025,
    Number("system_id", 8),
    Number("kind", 6),
    Number("origin_lat_deg", 34, _PROJECTION_DEG, signed=True),
    Number("origin_lon_deg", 35, _PROJECTION_DEG, signed=True),
    _SCALE,
    Number("east_m", 36, 0.001),
    Number("north_m", 35, 0.001, signed=True),
)

OBLIQUE_PROJECTION = Layout(
    1027,
    Number("system_id", 8),
    Number("kind", 6),
    Number("rectified", 1),
    Number("origin_lat_deg", 34, _PROJECTION_DEG, signed=True),
    Number("origin_lon_deg", 35, _PROJECTION_DEG, signed=True),
    Number("azimuth_deg", 35, _PROJECTION_DEG),
    Number("skew_minus_azimuth_deg", 26, _PROJECTION_DEG, signed=True),
    _SCALE,
    Number("east_m", 36, 0.001),
    Number("north_m", 35, 0.001, signed=True),
)


def quality_class(accuracy_m: float | None, limits_m: tuple[float, ...]) -> int:
    return 0 if accuracy_m is None else 1 + sum(accuracy_m > limit_m for limit_m in limits_m)
