"""Looking at the rovers for doubts, and telling the rover, the log and the journal of them."""

import asyncio
import logging
import time
from collections.abc import Iterator

from ntrip.caster.rovers.rover import Rover
from ntrip.correction.doubts import DISCONNECTING, Doubt, Kind, baseline_doubt, place_doubt
from ntrip.journal import Journal
from ntrip.protocol.gga import NO_FIX
from ntrip.settings.file import Settings

log = logging.getLogger(__name__)

_ROUND_S = 10.0
_SLICE = 200


def round_s(settings: Settings) -> float:
    """How often all rovers are looked at. What a GGA or a new station shows at once does not wait for it."""
    ages_s = (mountpoint.gga_max_age_s for mountpoint in settings.mountpoints.values())
    return min(min(ages_s, default=_ROUND_S) / 4, _ROUND_S)


async def review_all(rovers: list[Rover], journal: Journal | None) -> None:
    for first in range(0, len(rovers), _SLICE):
        review(journal, rovers[first : first + _SLICE], is_round=True)
        await asyncio.sleep(0)


def review(journal: Journal | None, rovers: list[Rover], is_round: bool = False) -> None:
    """Only a round repeats or ends a doubt, so that no rover can flood the log by changing its mind."""
    now_s = time.monotonic()
    for rover in rovers:
        # What takes time to show is left to the rounds.
        at_s = now_s if is_round else rover.history.heard_s
        if rover.is_open and ((found := tuple(_doubts(rover, at_s))) or rover.doubts):
            _act(journal, rover, found, is_round)


def _doubts(rover: Rover, now_s: float) -> Iterator[Doubt]:
    correction, guard, problem = rover.feed.correction, rover.stream.guard, rover.gga_problem
    rover.reviewed_station = guard.station
    if doubt := place_doubt(correction, rover.history, now_s):
        yield doubt._replace(text=rover.because_of_gga(doubt.text))
    # One bad sentence among good ones harms nobody, and a receiver has no fix when it has just started.
    if problem and problem != NO_FIX and not (rover.gga and rover.gga.has_height):
        yield Doubt(Kind.UNUSABLE, f"{'Only a part' if rover.gga else 'None'} of your GGA is used: {problem}")
    if (
        rover.gga
        and guard.station
        and (doubt := baseline_doubt(correction, rover.gga, guard.station.position_m))
    ):
        yield doubt
    if guard.doubt and correction.settings.transforms:
        yield Doubt(Kind.SOURCE, f"Tell the operator: {guard.doubt}")


def _act(journal: Journal | None, rover: Rover, found: tuple[Doubt, ...], is_round: bool) -> None:
    known = {doubt.kind for doubt in rover.doubts}
    gone = tuple(doubt for doubt in rover.doubts if doubt.kind not in {one.kind for one in found})
    rover.doubts = found if is_round else found + gone
    for doubt in gone if is_round else ():
        log.info("%s: no longer in doubt: %s", rover, doubt.kind.value)
        _record(journal, rover, doubt.kind, f"ended: {doubt.kind.value}")
    for doubt in found:
        if is_new := doubt.kind not in known:
            _record(journal, rover, doubt.kind, doubt.text)
        if doubt.kind in DISCONNECTING and rover.mountpoint.settings.on_doubt == "disconnect":
            rover.expel(doubt.text)
            return
        if is_new:
            log.warning("%s: %s", rover, doubt.text)
        # The rover can do nothing about a far base but leave, so once is enough.
        if (is_new or (is_round and doubt.kind is not Kind.FAR)) and _is_for_the_rover(rover, doubt):
            rover.feed.tell(rover, doubt.text)


def _is_for_the_rover(rover: Rover, doubt: Doubt) -> bool:
    """A plain mountpoint adds nothing to its source's bytes, and nobody is told of what is not needed."""
    correction = rover.feed.correction
    if doubt.kind is not Kind.UNUSABLE:
        return correction.settings.transforms
    if rover.gga:
        return correction.needs_height
    return correction.depends_on_place or (
        rover.stream.settings.type == "vrs" and rover.stream.settings.is_rtcm3
    )


def _record(journal: Journal | None, rover: Rover, kind: Kind, text: str) -> None:
    if journal:
        journal.event(journal.now_s(), "doubt", rover.mountpoint.name, text, rover.id, {"about": kind.value})
