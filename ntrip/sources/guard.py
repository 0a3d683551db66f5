"""Watching for a base whose coordinate is not what it should be."""

import logging
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ntrip.correction.receiver import Moment
from ntrip.correction.shift import year_of
from ntrip.rtcm.epochs import Message
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.notices import SERVICE_FRAME
from ntrip.rtcm.station import REFERENCE_POINTS, Station, Vector
from ntrip.settings.sources import SourceSettings, VrsSettings
from transform.geodesy.coordinates import Ecef
from transform.geodesy.ellipsoid import to_geodetic
from transform.geodesy.frames import FRAMES

log = logging.getLogger(__name__)

_NEAR_THE_EARTH_M = (3_200_000, 63_000_000)
_JUMP_MM = 10.0
_SAME_EPOCH_YEARS = 0.5


@lru_cache(maxsize=10_000)
def _place_deg(position_m: Vector) -> tuple[float, float]:
    lat_deg, lon_deg, _ = to_geodetic(Ecef(*np.array(position_m)))
    return float(lat_deg), float(lon_deg)


class StationGuard:
    def __init__(self, name: str, settings: SourceSettings) -> None:
        self._name, self._settings = name, settings
        self.station: Station | None = None
        self.problem: str | None = None
        """Set for as long as the coordinate is not to be trusted."""
        self.doubt: str | None = None
        """Set while the source announces another frame or epoch than its settings state."""
        self._trusted: Station | None = None

    @property
    def place_deg(self) -> tuple[float, float] | None:
        """The station's latitude and longitude."""
        return _place_deg(self.station.position_m) if self.station else None

    def check(self, messages: list[Message], clock: Callable[[], Moment]) -> Message | None:
        """Gives the newest station message among these."""
        newest, problem = None, None
        for message in messages:
            if message.number in REFERENCE_POINTS:
                newest = message
                problem = problem or self._problem_with(message.frame)
            elif message.number == SERVICE_FRAME.number:
                self._compare(message.frame, clock().observed_s)
        if newest and bool(problem) != bool(self.problem):
            if problem:
                log.error("%s; transforming mountpoints do not serve it", problem)
            else:
                log.info("source %s has its right coordinate again", self._name)
        if newest:
            self.problem = problem
        return newest

    def _compare(self, frame: bytes, observed_s: float) -> None:
        """Only a doubt, since it is not published what exactly a 1300 describes."""
        try:
            said = SERVICE_FRAME.decode(frame)
        except FieldError:
            return
        name, stated, epoch = (
            said["name"].strip("\0 ").upper(),
            str(self._settings.frame).upper(),
            self._settings.epoch,
        )
        year = epoch if isinstance(epoch, float) else year_of(observed_s)
        is_other_frame = name != stated and {name, stated} <= FRAMES.keys()
        is_other_epoch = epoch and said["epoch"] > 1900 and abs(said["epoch"] - year) > _SAME_EPOCH_YEARS
        doubt = None
        if is_other_frame or is_other_epoch:
            doubt = (
                f"source {self._name} announces {name!r} at {said['epoch']:.2f} in 1300, but its settings "
                f"say {self._settings.frame} at {epoch}; if it is right, transformed coordinates are wrong"
            )
        if doubt and not self.doubt:
            log.error("%s", doubt)
        self.doubt = doubt

    def _problem_with(self, frame: bytes) -> str | None:
        station = self.station
        if station and station.frame == frame:
            if station is self._trusted:
                return None
        else:
            try:
                station = self.station = Station(frame)
            except FieldError:
                station = None
            if not (
                station and _NEAR_THE_EARTH_M[0] < math.hypot(*station.position_m) < _NEAR_THE_EARTH_M[1]
            ):
                self.station = None
                return self.problem  # transforming mountpoints refuse it themselves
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
