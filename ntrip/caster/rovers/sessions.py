"""All rovers of the caster: who is there, and what goes to the log and the journal about them."""

import logging
import time
from collections import Counter
from collections.abc import Hashable
from struct import Struct

from ntrip.caster.listening.connection import CLOSED
from ntrip.caster.listening.refusals import Refusals
from ntrip.caster.rovers.doubts import review
from ntrip.caster.rovers.outbox import Outbox
from ntrip.caster.rovers.pause import Pauses
from ntrip.caster.rovers.reconnects import SHORT_S, Reconnects
from ntrip.caster.rovers.rover import Rover
from ntrip.correction.correction import Correction
from ntrip.correction.doubts import Kind
from ntrip.correction.geodesy_queue import GeodesyQueue, Stage
from ntrip.correction.positions import positions
from ntrip.correction.shift import year_of
from ntrip.journal import Journal
from ntrip.protocol.gga import Gga
from ntrip.recordings.recorder import Archive, Recorder, stamp
from ntrip.settings.file import Settings
from ntrip.sources.stream.clock import Clock

log = logging.getLogger(__name__)

_JOURNAL_DEG, _LOG_DEG = 0.001, 0.01
_NEAR_DEG = 0.00001
_NEAR_AFTER_S = 60.0
_REPORTED = Struct("dddB")  # one object, and so one cache miss a GGA
_MOST_TYPED = 1000


class Sessions:
    def __init__(self, settings: Settings, journal: Journal | None, archive: Archive) -> None:
        self.settings = settings
        self.journal = journal
        self.rovers: dict[str, Rover] = {}
        self.by_user: Counter[str] = Counter()
        """Sessions by account. A network's customers have none."""
        self.begun = 0
        self.refusals = Refusals()
        self.pauses = Pauses()
        self.outbox = Outbox()
        self._reconnects = Reconnects()
        self._archive = archive
        self._bytes_of_ended = 0
        self.queue = GeodesyQueue()
        self.clock = Clock()
        self._typed: dict[Hashable, None] = {}
        """The last rovers that were dropped for a typed GGA, each with that position."""

    @property
    def bytes_sent(self) -> int:
        return self._bytes_of_ended + sum(rover.bytes_sent for rover in self.rovers.values())

    def begin(self, rover: Rover) -> None:
        rover.is_open = True
        self.rovers[rover.id] = rover
        self.begun += 1
        if rover.gga_problem or rover.mountpoint.settings.transforms:
            self.review_soon(rover)
        self.pauses.add(rover.end_pause)
        if rover.account:
            self.by_user[rover.account.name] += 1
        name, address = rover.mountpoint.name, rover.connection.address
        rover.is_looping = self._reconnects.is_looping((rover.user, address, name))
        level = logging.DEBUG if rover.is_looping else logging.INFO
        log.log(level, "%s connected: NTRIP %d, %s", rover, rover.version, rover.agent or "no agent")
        if self.journal:
            self.journal.begin(
                rover.id, rover.began_s, rover.user, name, address, rover.agent, self.settings.caster.node
            )
        if folder := rover.mountpoint.settings.record:
            folder = folder / name / f"{stamp(rover.began_s)}-{rover.id}"
            about = {"mountpoint": name, "session": rover.id}
            rover.recorder = Recorder(self._archive, folder, about, lambda: rover.stream.now().observed_s)

    def end(self, rover: Rover, reason: str) -> None:
        del self.rovers[rover.id]
        rover.recorder = None  # it refers to the rover, which would then wait for the garbage collector
        self._bytes_of_ended += rover.bytes_sent
        if account := rover.account:
            self.by_user[account.name] -= 1
            if not self.by_user[account.name]:
                del self.by_user[account.name]
        who = rover.user, rover.connection.address, rover.mountpoint.name
        rover.is_looping &= self._reconnects.ended(who, rover.now_s - rover.began_s)
        if reason != CLOSED or not rover.bytes_sent or rover.is_looping:
            left = "it keeps leaving within seconds" if rover.bytes_sent else "it left before any data came"
            why = left if reason == CLOSED else reason
            self.refusals.dropped(*who, why, rover.agent, is_logged=rover.is_looping)
        if any(doubt.kind is Kind.TYPED and doubt.text == reason for doubt in rover.doubts):
            self._typed[_who_and_where(rover)] = None
            if len(self._typed) > _MOST_TYPED:
                del self._typed[next(iter(self._typed))]
        if self.journal:
            self.journal.end(rover.id, rover.now_s, rover.bytes_sent, reason)

    def review_soon(self, rover: Rover) -> None:
        """Before it is placed, so that one which is dropped for a doubt gets no coordinate."""
        self.queue.put(Stage.STATIONS, self._review, rover)

    def _review(self, rovers: list[Rover]) -> None:
        for rover in rovers if self._typed else ():
            if _who_and_where(rover) in self._typed:  # clients connect again by themselves
                rover.history.mark_as_unchanging()
        review(self.journal, rovers)

    def warn(self, rover: Rover, problem: str) -> None:
        log.warning("%s: %s", rover, problem)
        if self.journal:
            self.journal.event(self.journal.now_s(), "doubt", rover.mountpoint.name, problem, rover.id)

    def served(self, rover: Rover) -> None:
        if rover.stream.guard.station is not rover.reviewed_station:
            self.review_soon(rover)
        correction = rover.feed.correction
        if not (self.journal and correction.shift and (serving := rover.feed.serving(rover))):
            return
        (frame, epoch, height_epoch), heights = correction.shift.target, correction.shift.heights
        self.journal.served(
            rover.id,
            rover.now_s,
            rover.stream.name,
            station_id=serving.station_id,
            station_m=serving.station_m,
            shift_m=serving.shift_m,
            frame=frame.name,
            epoch=epoch or serving.now,
            height_epoch=height_epoch or serving.now,
            heights=heights.name if heights else None,
            height_method=correction.settings.height_method if heights else None,
            models=correction.models,
        )

    def located(self, rover: Rover, gga: Gga) -> None:
        if self.journal and _is_news(gga, rover.journalled, _JOURNAL_DEG):
            rover.journalled = _reported(gga)
            self.journal.position(rover.id, rover.now_s, gga.lat_deg, gga.lon_deg, gga.height_m, gga.fix)
        is_quiet = rover.is_looping and rover.now_s - rover.began_s < SHORT_S
        if not is_quiet and self.settings.caster.log_positions and _is_news(gga, rover.logged, _LOG_DEG):
            rover.logged = _reported(gga)
            hour_s = self.queue.hour_of(rover.feed.clock().observed_s)
            self.queue.compute(Stage.ROUTINE, _log_positions, rover.feed.correction, hour_s, rover)


def _who_and_where(rover: Rover) -> Hashable:
    gga = rover.history.last
    return rover.user or rover.connection.address, rover.mountpoint.name, gga and gga.values


def _reported(gga: Gga) -> bytes:
    return _REPORTED.pack(gga.lat_deg, gga.lon_deg, time.monotonic(), gga.fix)


def _is_news(gga: Gga, reported: bytes, far_deg: float) -> bool:
    """Whether a position is the first, has another fix, or lies elsewhere."""
    if not reported:
        return True
    lat_deg, lon_deg, at_s, fix = _REPORTED.unpack(reported)
    moved_deg = abs(gga.lat_deg - lat_deg) + abs(gga.lon_deg - lon_deg)
    is_late = moved_deg >= _NEAR_DEG and time.monotonic() - at_s >= _NEAR_AFTER_S
    return bool(is_late or moved_deg >= far_deg or gga.fix != fix)


def _log_positions(correction: Correction, hour_s: float, rovers: list[Rover]) -> None:
    ggas = [rover.gga for rover in rovers if rover.gga]
    for rover, gga, position in zip(rovers, ggas, positions(correction, ggas, year_of(hour_s)), strict=True):
        log.info("%s is at %s, fix: %s", rover, position, gga.fix_name)
