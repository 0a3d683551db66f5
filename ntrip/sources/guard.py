"""Watching for a base whose coordinate is not what it should be, and for a clock that was never set."""

import logging
import math
import time

import numpy as np

from ntrip.rtcm.epochs import Message
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.station import REFERENCE_POINTS, Station
from ntrip.settings.sources import SourceSettings, VrsSettings
from transform.coordinates import Ecef
from transform.ellipsoid import to_geodetic
from transform.errors import TransformError

log = logging.getLogger(__name__)

_JUMP_MM = 10.0
_PLAUSIBLE_CLOCK_S = (1_735_689_600, 4_102_444_800)  # 2025 to 2100


def clock_problem() -> str | None:
    """Computers without a battery start in 1970, and every epoch change would be decades off."""
    if _PLAUSIBLE_CLOCK_S[0] < time.time() < _PLAUSIBLE_CLOCK_S[1]:
        return None
    return f"the caster's clock says {time.gmtime().tm_year}, so the epoch of observation is unknown"


class StationGuard:
    def __init__(self, name: str, settings: SourceSettings) -> None:
        self._name, self._settings = name, settings
        self.station: Station | None = None
        self.place_deg: tuple[float, float] | None = None
        """The station's latitude and longitude."""
        self.problem: str | None = None
        """Set for as long as the coordinate is not to be trusted."""
        self._trusted: Station | None = None

    def check(self, messages: list[Message]) -> Message | None:
        """Gives the newest station message among these."""
        newest, problem = None, None
        for message in messages:
            if message.number in REFERENCE_POINTS:
                newest = message
                problem = problem or self._problem_with(message.frame)
        if newest and bool(problem) != bool(self.problem):
            if problem:
                log.error("%s; transforming mountpoints do not serve it", problem)
            else:
                log.info("source %s has its right coordinate again", self._name)
        if newest:
            self.problem = problem
        return newest

    def _problem_with(self, frame: bytes) -> str | None:
        station = self.station
        if not station or station.frame != frame:
            try:
                station = self.station = Station(frame)
                lat_deg, lon_deg, _ = to_geodetic(Ecef(*np.array(station.position_m)))
            except (FieldError, TransformError):
                self.station = self.place_deg = None
                return self.problem  # transforming mountpoints refuse it themselves
            self.place_deg = float(lat_deg), float(lon_deg)
        settings, trusted = self._settings, self._trusted
        if settings.surveyed_m:
            stray_mm = math.dist(station.position_m, settings.surveyed_m) * 1000
            if stray_mm > settings.max_stray_mm:
                return f"source {self._name} sends a coordinate {stray_mm:.0f} mm from its surveyed one"
        jump_mm = math.dist(station.position_m, trusted.position_m) * 1000 if trusted else 0.0
        if trusted and jump_mm <= (settings.max_jump_mm or _JUMP_MM):
            return None
        if trusted:
            jump = f"the coordinate of source {self._name} has jumped by {jump_mm:.0f} mm"
            if settings.surveyed_m or settings.max_jump_mm:
                return jump
            if station.id == trusted.id and not isinstance(settings, VrsSettings):
                log.warning(
                    "%s, and its rovers with it; set surveyed_m to stop serving it in that case", jump
                )
        self._trusted = station
        return None
