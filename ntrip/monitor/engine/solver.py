"""A whole rover without I/O: bytes in, what its screen shows out."""

from collections.abc import Iterator

from pyproj.exceptions import ProjError

from ntrip.monitor.engine.messages import Block, Job, Origin, Solution
from ntrip.monitor.engine.receiver import Receiver, Unusable
from ntrip.monitor.engine.rtk import Engine, Fix
from ntrip.rtcm.epochs import GPS_MINUS_UTC_MS
from ntrip.rtcm.framing import Framer, number_of

_OWN_BASE = "the station is its own base, so an antenna that has moved goes unseen; take another station"


class Solver:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._engine, self._receiver = Engine(job), Receiver(job)
        self._framers = {origin: Framer() for origin in Origin}

    @property
    def station_lags(self) -> bool:
        return self._engine.station.newest_s < self._engine.base.newest_s

    def take(self, block: Block) -> Iterator[Solution]:
        engine, (origin, observed_s, data) = self._engine, block
        decoder = {Origin.MOUNTPOINT: engine.base, Origin.STATION: engine.station}.get(origin)
        if not data:
            self._framers[origin] = Framer()
            if origin is Origin.MOUNTPOINT:  # a rover that connects now has only what comes now
                engine.base.forget_station()
                self._receiver = Receiver(self._job)
        for frame in self._framers[origin].feed(data):
            engine.take_ephemeris(frame, observed_s)
            if origin is Origin.MOUNTPOINT:
                self._receiver.take(number_of(frame), frame)
            if decoder:
                decoder.feed(frame, observed_s)
                yield from map(self._show, engine.solve())

    def _show(self, fix: Fix) -> Solution:
        shown = problem = None
        try:
            shown = fix.position_m and self._receiver.show(fix.position_m)
        except (Unusable, ProjError) as error:
            problem = str(error)
        return Solution(
            fix.time_s - GPS_MINUS_UTC_MS // 1000,  # only labels the results
            fix.base,
            shown,
            fix.lacks_ephemerides,
            problem,
            fix.station.antenna_height_m,
            self._engine.warnings + (_OWN_BASE,) * fix.is_own_base,
        )
