"""What one rover is being sent that the others are not."""

from collections.abc import Mapping
from dataclasses import dataclass
from struct import Struct

from ntrip.correction.heights.windows import Window
from ntrip.correction.stations import CarriedStation, plus
from ntrip.protocol.gga import CORRECTED_FIXES, Gga
from ntrip.rtcm.station import STATION_KINDS, Vector

HEIGHTS = len(STATION_KINDS)

_limits = Struct("7d").unpack


class Region(bytes):
    """Where a rover may go before its shift and its height grid need another look; `packed`."""

    __slots__ = ()

    def holds(self, gga: Gga) -> bool:
        south_deg, north_deg, west_deg, east_deg, low_m, high_m, is_corrected = _limits(self)
        altitude_m = gga.altitude_m
        return bool(
            south_deg <= gga.lat_deg <= north_deg
            and west_deg <= gga.lon_deg <= east_deg
            and (altitude_m is None or low_m <= altitude_m + (gga.separation_m or 0.0) <= high_m)
            and (gga.fix in CORRECTED_FIXES) is (is_corrected > 0.0)
        )


@dataclass(slots=True)
class RoverState:
    frames: tuple[bytes, ...] = (b"",) * (HEIGHTS + 1)
    """Its station messages by their kind, and under HEIGHTS its set of 1021, 1023 and projection."""
    shift_m: Vector | None = None
    """F(R) - R as held in `frames`."""
    window: Window | None = None
    region: Region | None = None
    """None until a GGA has been acted on."""
    next_shift_m: Vector | None = None
    """Waits for the end of the epoch, as does `next_heights`."""
    next_heights: bytes = b""
    exact_shift_m: Vector | None = None
    """As last worked out, which the held one may have drifted from."""
    is_in_use: bool = False
    """Whether the rover has been sent a coordinate, and may have a fix to lose."""
    is_cautioned: bool = False
    missed: list[bytes] | None = None
    """While its first shift is being worked out: the observations that it gets once that is done."""

    def step(self, by_m: Vector) -> None:
        self.shift_m = self.shift_m and plus(self.shift_m, by_m)
        self.next_shift_m = self.next_shift_m and plus(self.next_shift_m, by_m)
        self.exact_shift_m = self.exact_shift_m and plus(self.exact_shift_m, by_m)

    def renew(self, stations: Mapping[int, CarriedStation]) -> list[int]:
        """Put into force what was waiting. Gives the keys of the frames that have changed."""
        self.shift_m, self.next_shift_m = self.next_shift_m or self.shift_m, None
        before, shift_m = self.frames, self.shift_m
        frames = [b""] * HEIGHTS + [self.next_heights or before[HEIGHTS]]
        if shift_m:
            for kind, carried in stations.items():
                frames[kind] = carried.broadcast(shift_m)
        self.frames, self.next_heights = tuple(frames), b""
        return [key for key in (*stations, HEIGHTS) if frames[key] != before[key]]
