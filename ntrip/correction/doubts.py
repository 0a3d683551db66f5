"""Reasons not to believe that a rover is where its GGA says, or that RTK can reach it there."""

import math
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from ntrip.correction.correction import Correction
from ntrip.protocol.gga import TYPED_FIXES, Gga, distance_m
from ntrip.rtcm.station import Vector
from transform.geodesy.ellipsoid import GRS80

_PATIENCE_S = 30.0
"""For a first GGA, and for an uncorrected position to change. Receivers send one every 10 s or so."""
_SAME_SENTENCES = 3
_LOWEST_M = 170.0
"""Only Swiss surfaces depend on height, and no Swiss ground is below Lago Maggiore, at 193 m."""


class Kind(Enum):
    MISSING = "missing GGA"
    OLD = "old GGA"
    TYPED = "typed GGA"
    UNUSABLE = "unusable GGA"
    FAR = "far base"
    SOURCE = "source"


DISCONNECTING = frozenset({Kind.MISSING, Kind.OLD, Kind.TYPED})
"""What `on_doubt = "disconnect"` drops a rover for. A doubtful source is not served in the first place."""


class Doubt(NamedTuple):
    kind: Kind
    text: str
    """It names no position, since the journal keeps it for good."""


class GgaHistory:
    """When a rover last said where it is, and since when it has said the same. Times are steady ones."""

    __slots__ = ("heard_s", "height_s", "last", "same", "same_since_s")

    def __init__(self, connected_s: float) -> None:
        self.last: Gga | None = None
        self.heard_s = self.same_since_s = connected_s
        self.height_s: float | None = None
        """Set while the sentences lack a height: when the last one before them came."""
        self.same = 0

    def note(self, gga: Gga, now_s: float) -> bool:
        """True for the first sentence, and for one with another fix."""
        last, self.last = self.last, gga
        if last and gga.lat_deg == last.lat_deg and gga.values == last.values:
            self.same, self.heard_s = self.same + 1, now_s
            return False
        self.height_s = None if gga.has_height else self.height_s or self.heard_s
        self.same, self.same_since_s, self.heard_s = 1, now_s, now_s
        return not last or last.fix != gga.fix

    def mark_as_unchanging(self) -> None:
        self.same, self.same_since_s = _SAME_SENTENCES, -math.inf


def place_doubt(correction: Correction, history: GgaHistory, now_s: float) -> Doubt | None:
    if not correction.depends_on_place:
        return None
    gga, max_age_s = history.last, correction.settings.gga_max_age_s
    patience_s = min(_PATIENCE_S, max_age_s)
    if gga and gga.fix in TYPED_FIXES:
        kind, text = Kind.TYPED, f"Your GGA is typed in or simulated (fix {gga.fix})"
    elif gga and correction.needs_height and gga.has_height and (gga.height_m or 0) < _LOWEST_M:
        kind, text = Kind.TYPED, "Your GGA's height is below all Swiss ground, so it seems typed in"
    elif not gga and now_s - history.heard_s > patience_s:
        kind, text = Kind.MISSING, f"No GGA with a position has come in {patience_s:g} s"
    elif now_s - history.heard_s > max_age_s:
        kind, text = Kind.OLD, f"Your last GGA with a position is over {max_age_s:g} s old"
    elif history.height_s and correction.needs_height and now_s - history.height_s > max_age_s:
        kind, text = Kind.OLD, f"Your GGA has had no height for over {max_age_s:g} s"
    elif (
        gga
        and not gga.is_corrected
        and history.same >= _SAME_SENTENCES
        and history.heard_s - history.same_since_s >= patience_s
    ):
        kind, text = Kind.TYPED, "Your GGA never changes, so it seems typed in"
    else:
        return None
    result = "heights may be decimetres" if correction.settings.heights else "results may be centimetres"
    return Doubt(kind, f"{text}: {result} off; send your receiver's live GGA")


@lru_cache
def _place_deg(position_m: Vector) -> tuple[float, float]:
    """Exact on the ellipsoid, and without numpy, which is slow for one point."""
    x, y, z = position_m
    lat = math.atan2(z * (GRS80.a_m / GRS80.b_m) ** 2, math.hypot(x, y))
    return math.degrees(lat), math.degrees(math.atan2(y, x))


def baseline_doubt(correction: Correction, gga: Gga, station_m: Vector) -> Doubt | None:
    limit_km = correction.settings.max_baseline_km
    if distance_m(gga, *_place_deg(station_m)) <= limit_km * 1000:
        return None
    return Doubt(Kind.FAR, f"The base is over {limit_km:g} km away, too far for RTK: a fix may be wrong")
