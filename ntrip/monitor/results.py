"""From single epochs to a verdict."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ntrip.monitor.engine.messages import Solution, Triple
from ntrip.settings.monitors import StationSettings

FEWEST_FIXES = 5


class State(StrEnum):
    OK = "ok"
    STARTING = "starting"
    MISFIT = "misfit"
    BAD_MESSAGES = "bad messages"
    NO_FIX = "no fix"
    NO_EPHEMERIDES = "no ephemerides"
    NO_DATA = "no data"
    WORKER_FAILED = "worker failed"


class Summary(NamedTuple):
    epochs: int = 0
    fixed: int = 0
    mean_mm: Triple | None = None

    @property
    def fix_rate(self) -> float | None:
        return self.fixed / self.epochs if self.epochs else None

    def figures(self) -> dict[str, float | None]:
        mean_mm = [round(axis, 1) + 0.0 for axis in self.mean_mm] if self.mean_mm else [None] * 3
        return {
            "epochs": self.epochs,
            "fixed": self.fixed,
            "fix_rate": self.fix_rate and round(self.fix_rate, 3),
            **dict(zip(("east_mm", "north_mm", "up_mm"), mean_mm, strict=True)),
        }

    def share_of_limits(self, settings: StationSettings) -> float:
        if self.mean_mm is None:
            return math.inf
        east, north, up = self.mean_mm
        shares = math.hypot(east, north) / settings.horizontal_limit_mm, abs(up) / settings.vertical_limit_mm
        return float(np.max(shares))  # which, unlike max, lets no NaN pass


class Verdict(NamedTuple):
    state: State
    text: str
    summary: Summary = Summary()
    suspects: Sequence[str] = ()
    """The usual mistakes that would cause this misfit."""
    warnings: Sequence[str] = ()
    """What this verdict cannot vouch for."""

    def __str__(self) -> str:
        return f"{self.state}: {self.text}" + f". This fits {'; or '.join(self.suspects)}" * bool(
            self.suspects
        )

    def as_data(self) -> dict[str, object]:
        words = {"state": str(self.state), "text": self.text}
        return self.summary.figures() | words | {"suspects": [*self.suspects], "warnings": [*self.warnings]}


def summarise(misfits_mm: Sequence[Triple | None]) -> Summary:
    """The mean of the middle half, by axis, which a quarter of wrong fixes cannot move far."""
    fixed = [one for one in misfits_mm if one]
    if len(fixed) < FEWEST_FIXES:
        return Summary(len(misfits_mm), len(fixed))
    quarter = len(fixed) // 4
    east, north, up = np.sort(fixed, axis=0)[quarter:-quarter].mean(axis=0).tolist()
    return Summary(len(misfits_mm), len(fixed), (east, north, up))


def judge(summary: Summary, last: Solution, settings: StationSettings) -> tuple[State, str]:
    if summary.mean_mm is None or (summary.fix_rate or 0) < settings.min_fix_rate:
        return why_unfixed(last, f"only {summary.fixed} of {summary.epochs} epochs are fixed")
    east, north, up = summary.mean_mm
    text = f"east {east:+z.1f}, north {north:+z.1f}, up {up:+z.1f} mm"
    if summary.share_of_limits(settings) <= 1:
        return State.OK, text
    limits = (
        f"{settings.horizontal_limit_mm:g} mm horizontally and {settings.vertical_limit_mm:g} mm in height"
    )
    return State.MISFIT, f"{text}, where the limits are {limits}"


def why_unfixed(last: Solution, otherwise: str) -> tuple[State, str]:
    if last.problem:
        return State.BAD_MESSAGES, f"a receiver cannot get to the mountpoint's coordinates: {last.problem}"
    if last.lacks_ephemerides:
        return State.NO_EPHEMERIDES, "too few satellites have ephemerides; name a stream with 1019 and 1046"
    return State.NO_FIX, otherwise
