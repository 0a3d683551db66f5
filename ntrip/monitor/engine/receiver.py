"""What a receiver shows after 1021, 1023, 1025 and 1027.

It rests on pyrtcm and PROJ alone. Sharing code with the encoder would let it share a mistake.
"""

import math
from functools import lru_cache
from typing import Any

from pyproj import Transformer
from pyrtcm import RTCM_DATA_FIELDS, RTCMReader
from pyrtcm.exceptions import RTCMMessageError, RTCMParseError, RTCMTypeError

from ntrip.monitor.engine.messages import Job, Triple

_NUMBERS = (1021, 1023, 1025, 1027)
_COMPANION_BITS = {1023: 0, 1025: 2, 1027: 4}
_ON_GRS80 = "+inv +proj=cart +ellps=GRS80"
_TRANSVERSE_MERCATOR, _OBLIQUE_MERCATOR = 1, 7
_PHYSICAL_IN_TARGET, _PHYSICAL_IN_SOURCE = 1, 2


class Unusable(Exception):
    """A receiver would not get to the mountpoint's coordinates with these messages."""


class Receiver:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._frames: dict[int, bytes] = {}

    def take(self, number: int, frame: bytes) -> None:
        if number in _NUMBERS:
            self._frames[number] = frame

    def show(self, position_m: Triple) -> Triple:
        """Longitude and latitude, or east and north, and the height."""
        job = self._job
        source: Triple = _pipeline(_ON_GRS80).transform(*position_m, errcheck=True)
        if not (job.heights or job.projection or job.own_lv95):
            return source
        helmert = self._message(1021)
        _check_area(helmert, source)
        lon_deg, lat_deg, height_m = _pipeline(_datum_shift(helmert)).transform(*position_m, errcheck=True)
        if job.heights:
            grid = self._companion(1023, helmert)
            place = (lon_deg, lat_deg) if job.grid_in_target else source[:2]
            north_arcsec, east_arcsec, separation_m = _interpolate(grid, *place)
            if grid.DF190:
                lon_deg, lat_deg = lon_deg + east_arcsec / 3600, lat_deg + north_arcsec / 3600
            if not (grid.DF191 and helmert.DF151 in (_PHYSICAL_IN_TARGET, _PHYSICAL_IN_SOURCE)):
                raise Unusable("1021 and 1023 do not lead to physical heights")
            height_m = (height_m if helmert.DF151 == _PHYSICAL_IN_TARGET else source[2]) - separation_m
        if job.projection:
            message = self._companion(1027 if 1027 in self._frames else 1025, helmert)
            plane = _pipeline(f"{_projection(message)} {_target_ellipsoid(helmert)}")
        elif job.own_lv95:
            plane = _lv95()
        else:
            return lon_deg, lat_deg, height_m
        east_m, north_m = plane.transform(lon_deg, lat_deg, errcheck=True)
        return east_m, north_m, height_m

    def _message(self, number: int) -> Any:
        if number not in self._frames:
            raise Unusable(f"no {number} has come")
        try:
            return _decode(self._frames[number])
        except (RTCMMessageError, RTCMParseError, RTCMTypeError):
            raise Unusable(f"{number} cannot be decoded") from None

    def _companion(self, number: int, helmert: Any) -> Any:
        message, bit = self._message(number), _COMPANION_BITS[number]
        if message.DF147 != helmert.DF147:
            raise Unusable(f"1021 and {number} have different system numbers")
        if not helmert.DF148 & (1 << bit | 1 << 9 - bit):  # casters differ in the order of these bits
            raise Unusable(f"1021 does not announce {number}")
        return message


@lru_cache(16)
def _decode(frame: bytes) -> Any:
    return RTCMReader.parse(frame)


@lru_cache(16)
def _pipeline(steps: str) -> Transformer:
    return Transformer.from_pipeline(f"+proj=pipeline +step {steps}")


@lru_cache(1)
def _lv95() -> Transformer:
    """From CH1903+, with no change of datum."""
    return Transformer.from_crs(4150, 2056, always_xy=True)


def _target_ellipsoid(helmert: Any) -> str:
    return f"+a={6_370_000 + helmert.DF168} +b={6_350_000 + helmert.DF169}"


def _datum_shift(helmert: Any) -> str:
    # pyrtcm 1.2 gives the scale twice too large, so we go back to the field's own count.
    scale_ppm = helmert.DF162 / RTCM_DATA_FIELDS["DF162"][2] * 0.00001
    source = f"+a={6_370_000 + helmert.DF166} +b={6_350_000 + helmert.DF167}"
    return (
        f"{_ON_GRS80} +step +proj=cart {source}"
        f" +step +proj=helmert +x={helmert.DF156} +y={helmert.DF157} +z={helmert.DF158} +s={scale_ppm}"
        f" +rx={helmert.DF159} +ry={helmert.DF160} +rz={helmert.DF161} +convention=coordinate_frame +exact"
        f" +step +inv +proj=cart {_target_ellipsoid(helmert)}"
    )


def _check_area(helmert: Any, point: Triple) -> None:
    offsets_arcsec = point[1] * 3600 - helmert.DF152, _around(point[0] * 3600 - helmert.DF153)
    for offset, extent in zip(offsets_arcsec, (helmert.DF154, helmert.DF155), strict=True):
        if 0 < extent < abs(offset):
            raise Unusable("the station is outside the area of 1021")


def _around(arcsec: float) -> float:
    return math.remainder(arcsec, 360 * 3600)


def _interpolate(grid: Any, lon_deg: float, lat_deg: float) -> Triple:
    """Bilinear, in 4 by 4 nodes that run in rows from the north-west, around the origin."""
    if not (grid.DF194 and grid.DF195):
        raise Unusable("1023 has no spacing")
    row = 1.5 - (lat_deg * 3600 - grid.DF192) / grid.DF194
    column = 1.5 + _around(lon_deg * 3600 - grid.DF193) / grid.DF195
    if not (0 <= row < 3 and 0 <= column < 3):
        raise Unusable("the station is outside the grid of 1023, so far from its known coordinate")
    (top, down), (left, right) = divmod(row, 1), divmod(column, 1)
    first = int(4 * top + left) + 1
    weights = {
        first: (1 - down) * (1 - right),
        first + 1: (1 - down) * right,
        first + 4: down * (1 - right),
        first + 5: down * right,
    }
    north, east, up = (
        mean + sum(weight * getattr(grid, f"{field}_{node:02d}") for node, weight in weights.items())
        for mean, field in ((grid.DF196, "DF199"), (grid.DF197, "DF200"), (grid.DF198, "DF201"))
    )
    return north, east, up


def _projection(message: Any) -> str:
    if (message.DF002, message.DF170) == (1025, _TRANSVERSE_MERCATOR):
        return (
            f"+proj=tmerc +lat_0={message.DF171} +lon_0={message.DF172} +k_0={_scale(message.DF173)}"
            f" +x_0={message.DF174} +y_0={message.DF175}"
        )
    if (message.DF002, message.DF170) == (1027, _OBLIQUE_MERCATOR):
        return (
            f"+proj=omerc +lat_0={message.DF183} +lonc={message.DF184} +k_0={_scale(message.DF187)}"
            f" +alpha={message.DF185} +gamma={message.DF185 + message.DF186}"
            f" +x_0={message.DF188} +y_0={message.DF189}"
        )
    raise Unusable(f"{message.DF002} has the unknown projection {message.DF170}")


def _scale(field_ppm: float) -> float:
    return (993_000 + field_ppm) / 1e6
