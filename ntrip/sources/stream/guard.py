"""Watching for a base whose coordinate is not what it should be."""

import logging
import math
import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ntrip.correction.receiver import Moment
from ntrip.correction.shift import year_of
from ntrip.protocol.table_reader import Changes
from ntrip.rtcm.epochs import Message
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.notices import DATA_FRAME, IN_STATION, SERVICE_FRAME
from ntrip.rtcm.station import REFERENCE_POINTS, Station, Vector
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.settings.sources import SourceSettings, VrsSettings
from transform.errors import TransformError
from transform.geodesy.coordinates import Ecef
from transform.geodesy.ellipsoid import to_geodetic
from transform.geodesy.frames import Frame, find_frame

log = logging.getLogger(__name__)

_NEAR_THE_EARTH_M = (3_200_000, 63_000_000)
_JUMP_MM = 10.0
_SAME_EPOCH_YEARS = {True: 0.5, False: 0.1}
"""By whether the frame rides with its plate; in a global one a tenth of a year is 2.5 mm in Europe."""
_FAMILIES = ("ETRS89", "WGS 84")
_OFFICIAL_HEIGHTS = re.compile("LN02|NF02")


@lru_cache(maxsize=10_000)
def _place_deg(position_m: Vector) -> tuple[float, float]:
    lat_deg, lon_deg, _ = to_geodetic(Ecef(*np.array(position_m)))
    return float(lat_deg), float(lon_deg)


@lru_cache(maxsize=100)
def _frame(name: str) -> Frame | None:
    try:
        return find_frame(name)
    except TransformError:
        return None


def _are_other_frames(said: Frame | None, stated: Frame | None) -> bool:
    if not (said and stated):
        return False
    return said.plate_fixed != stated.plate_fixed if said.name in _FAMILIES else said.epsg != stated.epsg


class StationGuard:
    __slots__ = (
        *("station", "problem", "doubt", "confirms_epoch", "_name", "_settings", "_contradiction"),
        *("_heights", "_has_heights", "_is_listed_with_heights", "_shifted", "_trusted"),
    )

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self._name, self._settings = name, settings
        self.station: Station | None = None
        self.problem: str | None = None
        """Set for as long as the coordinate is not to be trusted."""
        self.doubt: str | None = None
        """Set while the source announces another frame or epoch than its settings state, or heights."""
        self.confirms_epoch = False
        self._contradiction: str | None = None
        self._heights: str | None = None
        self._has_heights = self._is_listed_with_heights = False
        self._shifted: str | None = None
        self._trusted: Station | None = None

    @property
    def place_deg(self) -> tuple[float, float] | None:
        """The station's latitude and longitude."""
        return _place_deg(self.station.position_m) if self.station else None

    def refusal(self, mountpoint: MountpointSettings) -> str | None:
        """Why, by the source's own word, this transforming mountpoint must not serve it."""
        if self._has_heights and mountpoint.heights:
            return self._heights
        return self.doubt if mountpoint.on_doubt == "disconnect" else None

    def reconnect(self) -> None:
        """What the source said of itself holds until it connects again, perhaps put right."""
        self.doubt = self._contradiction = self._heights = self._shifted = None
        self._has_heights = self._is_listed_with_heights = self.confirms_epoch = False

    def inherit(self, before: "StationGuard") -> None:
        """New settings take no heights out of the source."""
        self._heights, self._has_heights = before._heights, before._has_heights
        self._is_listed_with_heights = before._is_listed_with_heights
        self._update_doubt()

    def take_listed(self, changes: Changes) -> None:
        """What its caster's sourcetable says of it."""
        self._is_listed_with_heights = bool(changes.heights)
        if changes.heights:
            self._note_heights(f"{changes.heights}, says its sourcetable")
        elif changes.is_for_the_rover and isinstance(self._settings, VrsSettings):
            self._shifted = (
                f"source {self._name} is a real base that another caster shifts for each rover, "
                "so coordinates are centimetres off far from it; relay its plain mountpoint"
            )
        self._update_doubt()

    def check(self, messages: list[Message], clock: Callable[[], Moment]) -> None:
        has_station, problem = False, None
        for message in messages:
            if message.number in REFERENCE_POINTS:
                has_station = True
                problem = problem or self._problem_with(message.frame)
            elif message.number == SERVICE_FRAME.number:
                self._compare(message.frame, clock().observed_s)
            elif message.number == DATA_FRAME.number:
                self._look_for_heights(message.frame)
        if has_station and bool(problem) != bool(self.problem):
            if problem:
                log.error("%s; transforming mountpoints do not serve it", problem)
            else:
                log.info("source %s has its right coordinate again", self._name)
        if has_station:
            self.problem = problem

    def _compare(self, frame: bytes, observed_s: float) -> None:
        """Only a doubt, since it is not published what exactly a 1300 describes."""
        try:
            said = SERVICE_FRAME.decode(frame)
        except FieldError:
            return
        name, settings = said["name"].strip("\0 ").upper(), self._settings
        stated, epoch = _frame(settings.frame) if settings.frame else None, settings.epoch
        year = epoch if isinstance(epoch, float) else year_of(observed_s)
        has_epoch, same_years = said["epoch"] > 1900, _SAME_EPOCH_YEARS[not stated or stated.plate_fixed]
        is_other_epoch = epoch and has_epoch and abs(said["epoch"] - year) > same_years
        self.confirms_epoch, self._contradiction = has_epoch and not is_other_epoch, None
        if is_other_epoch or (stated and _are_other_frames(_frame(name), stated)):
            when = f" at {said['epoch']:.2f}" if has_epoch else ""
            self._contradiction = (
                f"source {self._name} announces {name!r}{when} in 1300, but its settings "
                f"say {settings.frame} at {epoch}; if it is right, transformed coordinates are wrong"
            )
        self._update_doubt()

    def _look_for_heights(self, frame: bytes) -> None:
        try:
            name = DATA_FRAME.decode(frame)["name"].strip("\0 ")
        except FieldError:
            return
        if not self._is_listed_with_heights:
            self._has_heights, self._heights = False, None
            if name.endswith(IN_STATION):
                self._note_heights(f"{name!r} in 1302")
            elif _OFFICIAL_HEIGHTS.search(name.upper()):
                self._heights = (
                    f"source {self._name} names {name!r} in 1302, so it may have heights in its station"
                )
        self._update_doubt()

    def _note_heights(self, evidence: str) -> None:
        self._has_heights = True
        self._heights = (
            f"source {self._name} has heights in its station coordinate already ({evidence}), "
            "and they would be applied twice; take a stream without them"
        )

    def _update_doubt(self) -> None:
        # Without a frame it is only ever relayed, and rovers get what it says of itself.
        reasons = (self._heights, self._shifted, self._contradiction) if self._settings.frame else ()
        doubt = "; and ".join(filter(None, reasons))
        if doubt and not self.doubt:
            log.error("%s", doubt)
        self.doubt = doubt or None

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
