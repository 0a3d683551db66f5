"""The set of 1021, 1023 and perhaps a projection that takes a receiver to the mountpoint's heights."""

import math
import zlib
from functools import partial
from typing import Any

from ntrip.correction.heights.projections import Projection
from ntrip.correction.heights.windows import Window, cut_windows
from ntrip.correction.shift import StationShift
from ntrip.rtcm import transformation as rtcm
from ntrip.rtcm.notices import modified_julian_day, short_name
from ntrip.settings.mountpoints import MountpointSettings
from transform.geodesy.coordinates import Ecef, Floats, Geodetic
from transform.geodesy.ellipsoid import GRS80, to_ecef, to_geodetic

_COMPANION_BITS = {1023: 0, 1025: 2, 1027: 4}
_MAX_EXTENT_DEG = 9.0
_STRICT_HELMERT = 1
_PHYSICAL_HEIGHT_IN_TARGET = 1
_WINDOW_FIELDS = [
    *("origin_lat_arcsec", "origin_lon_arcsec", "spacing_lat_arcsec", "spacing_lon_arcsec"),
    *("mjd", "mean_height_m", *(height for _, _, height in rtcm.NODES)),
]


class HeightMessages:
    def __init__(
        self, shift: StationShift, settings: MountpointSettings, projection: Projection | None
    ) -> None:
        self._shift = shift
        self._ellipsoid = projection.ellipsoid if projection else GRS80
        self._shift_m = projection.shift_m if projection else (0.0, 0.0, 0.0)
        self._lattice_in_target = settings.residual_grid_in == "target" and any(self._shift_m)
        heights = shift.heights
        target = "+".join(part.name for part in (projection, heights) if part).replace("++", "+ ")
        if heights and heights.provisional:
            target += " provisional"
        # Receivers take a new identifier for a new transformation, so it follows from the names.
        system = {"system_id": zlib.crc32(f"{shift.target.frame.name} {target}".encode()) % 255 + 1}
        self.numbers = [
            1021,
            *([1023] if heights else []),
            *([projection.layout.number] if projection and projection.layout else []),
        ]
        self._before = rtcm.HELMERT.encode(system | self._helmert(target, settings))
        self._after = b""
        if projection and projection.layout:
            flag = {"rectified": settings.rectification_flag}
            self._after = projection.layout.encode(system | projection.fields | flag)
        residuals: dict[str, Any] = dict.fromkeys((field.name for field in rtcm.RESIDUALS.fields), 0)
        residuals |= system | {"shifts_position": 1, "shifts_height": 1, "horizontal_quality": 1}
        residuals["vertical_quality"] = self._quality(rtcm.GRID_QUALITY_M)
        self._encode_1023 = rtcm.RESIDUALS.encoder(residuals, _WINDOW_FIELDS)

    def encode(self, window: Window | None, observed_s: float) -> bytes:
        """The whole set; only a mountpoint without heights has no window."""
        if window is None:
            return self._before + self._after
        spacing = window.spacing_arcsec
        lattice = (window.row + 0.5) * spacing, (window.column + 0.5) * spacing, spacing, spacing
        values = (
            *lattice,
            modified_julian_day(observed_s) % 65536,
            window.mean_m,
            *window.residuals_m.tolist(),
        )
        return self._before + self._encode_1023(values) + self._after

    def on_lattice(self, point: Geodetic) -> Geodetic:
        """A rover's position in the coordinates in which its receiver looks up the grid."""
        return self._to_target(point) if self._lattice_in_target else point

    def windows(self, on_lattice: Geodetic, now: float) -> list[Window | str]:
        return cut_windows(on_lattice, partial(self._surface_m, now))

    def _surface_m(self, now: float, nodes: Geodetic) -> Floats:
        """What the receiver subtracts from its ellipsoidal height after the Helmert step."""
        if not any(self._shift_m):
            return self._shift.separation_m(nodes, now)
        point = self._to_source(nodes) if self._lattice_in_target else nodes
        return self._shift.separation_m(point, now) + self._to_target(point).height_m - point.height_m

    def _to_target(self, point: Geodetic) -> Geodetic:
        shifted = (axis + step for axis, step in zip(to_ecef(point), self._shift_m, strict=True))
        return to_geodetic(Ecef(*shifted), self._ellipsoid)

    def _to_source(self, point: Geodetic) -> Geodetic:
        axes = to_ecef(point, self._ellipsoid)
        return to_geodetic(Ecef(*(axis - step for axis, step in zip(axes, self._shift_m, strict=True))))

    def _quality(self, limits_m: tuple[float, ...]) -> int:
        heights = self._shift.heights
        if heights and heights.accuracy_m and heights.accuracy_m >= limits_m[-1]:
            return len(limits_m) + 1
        return rtcm.quality_class(heights.accuracy_m if heights else 0.0, limits_m)

    def _helmert(self, target: str, settings: MountpointSettings) -> dict[str, Any]:
        bits = [_COMPANION_BITS[number] for number in self.numbers[1:]]
        heights, frame = self._shift.heights, self._shift.target.frame
        return {
            "source_name": short_name(frame.name),
            "target_name": short_name(target),
            "companions": sum(1 << (bit if settings.companion_flags == "low" else 9 - bit) for bit in bits),
            "plate": plate_of(frame.name),
            "method": _STRICT_HELMERT,
            "height_indicator": _PHYSICAL_HEIGHT_IN_TARGET if heights else 0,
            **_area_of_validity(heights.bounds if heights else None),
            **dict(zip(("dx_m", "dy_m", "dz_m"), self._shift_m, strict=True)),
            **dict.fromkeys(("rx_arcsec", "ry_arcsec", "rz_arcsec", "scale_ppm"), 0),
            "source_a_m": GRS80.a_m,
            "source_b_m": GRS80.b_m,
            "target_a_m": self._ellipsoid.a_m,
            "target_b_m": self._ellipsoid.b_m,
            "horizontal_quality": 1,
            "vertical_quality": self._quality(rtcm.HELMERT_QUALITY_M),
        }


def plate_of(frame_name: str) -> int:
    return rtcm.EURASIA if frame_name.startswith(("CHTRS", "ETRF")) else 0


def _area_of_validity(bounds: tuple[float, float, float, float] | None) -> dict[str, float]:
    """Receivers may read an extent as the half or the whole width; the whole covers both. 0 is undefined."""
    west, south, east, north = bounds or (0, 0, 0, 0)
    extents = [math.ceil(round((width + 0.1) * 5, 6)) / 5 for width in (north - south, east - west)]
    if not bounds or max(extents) > _MAX_EXTENT_DEG:
        extents = [0, 0]
    return {
        "centre_lat_deg": round((south + north) / 2, 1),
        "centre_lon_deg": (round((west + east) / 2, 1) + 180) % 360 - 180,
        "extent_lat_deg": extents[0],
        "extent_lon_deg": extents[1],
    }
