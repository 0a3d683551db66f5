"""What one rover is being sent that the others are not."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ntrip.correction.heights.windows import Window
from ntrip.correction.stations import CarriedStation, plus
from ntrip.protocol.gga import CORRECTED_FIXES, Gga
from ntrip.rtcm.station import Vector

HEIGHTS = 1023


@dataclass(slots=True)
class Region:
    """Where a rover may go before its shift and its height grid need another look."""

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float
    low_m: float
    high_m: float
    is_corrected: bool

    def holds(self, gga: Gga) -> bool:
        lat_deg, lon_deg, altitude_m, separation_m, fix, _ = gga
        return (
            self.south_deg <= lat_deg <= self.north_deg
            and self.west_deg <= lon_deg <= self.east_deg
            and (altitude_m is None or self.low_m <= altitude_m + (separation_m or 0.0) <= self.high_m)
            and (fix in CORRECTED_FIXES) == self.is_corrected
        )


@dataclass(slots=True)
class RoverState:
    frames: dict[int, bytes] = field(default_factory=lambda: {HEIGHTS: b""})
    """Its station messages by number, and under HEIGHTS its set of 1021, 1023 and projection."""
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
        self.frames = {number: one.broadcast(shift_m) for number, one in stations.items()} if shift_m else {}
        self.frames[HEIGHTS], self.next_heights = self.next_heights or before[HEIGHTS], b""
        return [key for key, frame in self.frames.items() if frame != before.get(key)]
