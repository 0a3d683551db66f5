"""What the rest of the caster may ask of a source: who sends, since when, and whether it can be served."""

import asyncio
import logging
import math
import time

from ntrip.correction.receiver import Moment
from ntrip.recordings.playback import midnight_s
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.settings.sources import SourceSettings, VrsSettings
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.guard import StationGuard
from ntrip.sources.stream.traffic import Traffic
from ntrip.sources.stream.vrs_state import VrsState

log = logging.getLogger(__name__)

UNFIT_S = 60.0
"""How long other data may last before transforming mountpoints give the source up."""


class _PerBurst:
    """What each burst touches. With thousands of `vrs` sessions, slots side by side save cache misses."""

    __slots__ = ("_known", "_known_from_s", "feeds", "heard_s", "observations_s", "source", "taps", "traffic")


class SourceState(_PerBurst):
    __slots__ = (
        *("name", "settings", "wanted", "peer", "trouble", "unframed_s", "complaint", "recorded_s"),
        *("guard", "clock", "vrs", "_users"),
    )

    def __init__(
        self, name: str, settings: SourceSettings, source: "SourceState | None", clock: Clock | None
    ) -> None:
        self.name = name
        self.settings = settings
        self.wanted: asyncio.Event = source.wanted if source else asyncio.Event()
        """Set while any rover could use this source."""
        self.peer: str | None = None
        """Who is sending; None while nobody is."""
        self.trouble: str | None = None
        """Why the last connection ended or failed."""
        self.heard_s: float | None = None
        """When data last came, on the steady clock."""
        self.observations_s = -math.inf
        """When observations last came, on the same clock."""
        self.unframed_s: float | None = None
        """Since when data has come with no frame in it."""
        self.complaint: str | None = None
        """What has been wrong with the data for some time."""
        self.recorded_s: float | None = None
        """The time of observation, where a driver knows better than the clock."""
        self.traffic: Traffic = source.traffic if source else Traffic()
        self.guard = StationGuard(name, settings)
        self.clock: Clock = source.clock if source else clock or Clock()
        self.vrs = VrsState() if isinstance(settings, VrsSettings) and not source else None
        self._users: dict[object, None] = {}

    def now(self) -> Moment:
        day, now_s = self.settings.date, self.clock.now_s()
        return Moment(
            time.monotonic(), self.recorded_s or (midnight_s(day) + now_s % 86400 if day else now_s)
        )

    @property
    def is_other_format(self) -> bool:
        return not self.settings.is_rtcm3

    @property
    def is_connected(self) -> bool:
        return bool(self.vrs.sessions) if self.vrs else self.peer is not None

    @property
    def has_begun(self) -> bool:
        """Whether observations have come on this connection."""
        return self.observations_s > -math.inf

    @property
    def age_s(self) -> float | None:
        return None if self.heard_s is None else time.monotonic() - self.heard_s

    @property
    def unfit(self) -> str | None:
        """Why this source must not be transformed just now."""
        lasts = self.complaint and self.unframed_s and time.monotonic() - self.unframed_s > UNFIT_S
        if lasts or self.is_other_format:
            return f"source {self.name} does not send RTCM 3, and nothing else can be transformed"
        return self.guard.problem or (None if self.recorded_s or self.settings.date else self.clock.problem)

    def refusal(self, mountpoint: MountpointSettings) -> str | None:
        """Why this mountpoint must not serve it just now."""
        return (self.unfit or self.guard.refusal(mountpoint)) if mountpoint.transforms else None

    def want(self, user: object, is_wanted: bool) -> None:
        self._users.setdefault(user) if is_wanted else self._users.pop(user, None)
        (self.wanted.set if self._users else self.wanted.clear)()

    def _say(self, level: int, text: str) -> None:
        # A virtual station comes and goes with its rover, whose own lines tell the story.
        log.log(
            logging.DEBUG if isinstance(self.settings, VrsSettings) else level,
            "source %s %s",
            self.name,
            text,
        )
