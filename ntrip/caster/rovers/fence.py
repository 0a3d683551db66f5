"""Keeping one rover to the areas of its mountpoint and its account."""

import asyncio
import math

from ntrip.accounts.area import Area
from ntrip.caster.rovers.rover import Rover
from ntrip.protocol.gga import METRES_PER_DEGREE, Gga

ENTER_M, LEAVE_M = 100.0, 200.0
"""How far outside a rover is still let in, and how far it may then go. The gap keeps it from flapping."""
TELL_S = 2.0, 10.0
_NOWHERE = 0.0, 0.0, -1.0, -1.0

Limits = tuple[tuple[str, tuple[Area, ...]], ...]
"""Whose limit each is, and its areas. A rover must be in one area of each."""


class AreaFence:
    __slots__ = ("_free", "is_holding", "limits")

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.is_holding = False
        self._free = _NOWHERE
        """A place, and how many degrees from it the rover may go before the areas need another look."""

    def passes(self, rover: Rover, gga: Gga) -> bool:
        lat_deg, lon_deg, north_deg, east_deg = self._free
        is_free = abs(gga.lat_deg - lat_deg) <= north_deg and abs(gga.lon_deg - lon_deg) <= east_deg
        if not is_free and (reason := self.breach(gga, ENTER_M if self.is_holding else LEAVE_M)):
            rover.gga = gga
            rover.expel(f"No service: {reason}")
            return False
        if self.is_holding:
            self.is_holding, rover.gga = False, gga
            rover.feed.join(rover)
        return rover.is_open

    def breach(self, gga: Gga, margin_m: float) -> str | None:
        least_m = math.inf
        for owner, areas in self.limits:
            depth_m = max(area.depth_m(gga.lat_deg, gga.lon_deg) for area in areas)
            if depth_m < -margin_m:
                is_swapped = any(area.depth_m(gga.lon_deg, gga.lat_deg) > 0 for area in areas)
                hint = ", whose file seems to have latitude before longitude" * is_swapped
                return f"you are outside the area of {owner}{hint}"
            least_m = min(least_m, depth_m)
        north_deg = (least_m + LEAVE_M) / math.sqrt(2) / METRES_PER_DEGREE
        self._free = gga.lat_deg, gga.lon_deg, north_deg, north_deg / math.cos(math.radians(gga.lat_deg))
        return None

    def hold(self, rover: Rover) -> None:
        self.is_holding = True
        asyncio.get_running_loop().call_later(TELL_S[0], self._tell, rover)

    def _tell(self, rover: Rover) -> None:
        if rover.fence is not self or not self.is_holding or rover.connection.transport.is_closing():
            return
        if not rover.is_open:  # an upstream network has yet to answer
            self.hold(rover)
        elif not rover.stream.is_other_format:
            wanted = rover.because_of_gga("No corrections until you send GGA")
            rover.feed.tell(rover, f"{wanted}: this service is limited to an area")
            asyncio.get_running_loop().call_later(TELL_S[1], self._tell, rover)


def fence_in(rover: Rover, limits: Limits) -> str | None:
    """For a new rover, or after a reload. Gives the reason if it is outside."""
    old = rover.fence
    if limits == (old.limits if isinstance(old, AreaFence) else ()):
        return None
    new = AreaFence(limits) if limits else None
    if new and rover.gga and (reason := new.breach(rover.gga, LEAVE_M if rover.is_open else ENTER_M)):
        return reason
    rover.fence = new
    if not rover.is_open:
        if new:
            new.hold(rover)
    elif new and not rover.gga:
        rover.feed.leave(rover)
        new.hold(rover)
    elif old and old.is_holding:
        rover.feed.join(rover)
    return None
