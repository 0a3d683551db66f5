"""RTKLIB as a rover: two RTCM streams in, one kinematic solution a second out.

pyrtklib never frees an array, nor what it makes each time that a field which is an array is read. So all
arrays are made or fetched once, and kept.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import pyrtklib as rtklib

from ntrip.monitor.engine.messages import Base, Job, Triple
from ntrip.protocol.text import printable
from ntrip.rtcm.framing import number_of

MAX_AGE_S = 30
"""How far one stream may lag behind the other. A rover would give up such corrections too."""

_OBSERVATIONS = frozenset([*range(1001, 1005), *range(1071, 1078), *range(1091, 1098)])
_GPS, _GALILEO_FNAV, _GALILEO_INAV = 1019, 1045, 1046
_EPHEMERIS_LIFE_S = 7200
_FEWEST_SATELLITES = 5
_WHOLE_SECOND_S = 0.025
_OTHER_BASE_M = 1.0
_SAME_RANGE_M = 0.02
_NULL_ANTENNAS = ("ADVNULLANTENNA", "GPPNULLANTENNA", "NULLANTENNA")


class Epoch(NamedTuple):
    station: Base
    satellites: dict[int, Any]
    """Each one's observations."""


class Decoder:
    """One stream, through RTKLIB's own decoder."""

    def __init__(self) -> None:
        self.rtcm = rtklib.rtcm_t()
        rtklib.init_rtcm(self.rtcm)
        self.epochs: dict[int, Epoch] = {}
        """By GPS time. The newest may still grow."""
        self.newest_s = 0
        self._decoded = self.rtcm.obs.data
        self._position_m, self._antenna = self.rtcm.sta.pos, self.rtcm.sta.antdes
        self._ring = [rtklib.Arr1Dobsd_t(rtklib.MAXOBS) for _ in range(MAX_AGE_S + 1)]
        self._places: dict[int, int] = {}
        """Of the newest epoch's satellites, in its array of the ring."""
        self._input = partial(rtklib.input_rtcm3, self.rtcm)

    def feed(self, frame: bytes, observed_s: float) -> None:
        # RTKLIB takes each message's week from the message before, so one wrong time would move all that
        # follow. It also drops an epoch at such a time, which is why we collect after every message.
        now = rtklib.gtime_t()
        now.time, now.sec = int(observed_s), 0.0
        rtklib.timeset(now)
        self.rtcm.time = rtklib.utc2gpst(now)
        list(map(self._input, frame))
        if number_of(frame) in _OBSERVATIONS:
            self._collect()

    def forget_station(self) -> None:
        self.rtcm.sta = rtklib.sta_t()
        self.epochs.clear()

    def _collect(self) -> None:
        time = self.rtcm.time
        time_s = round(time.time + time.sec)
        if abs(time.time - time_s + time.sec) > _WHOLE_SECOND_S:
            return
        if time_s != self.newest_s:
            self.epochs = {t: one for t, one in self.epochs.items() if time_s - MAX_AGE_S <= t < time_s}
            self.newest_s, self.epochs[time_s] = time_s, Epoch(self._station(), {})
            self._places.clear()
        if epoch := self.epochs.get(time_s):
            copies = self._ring[time_s % len(self._ring)]
            for observed in map(self._decoded.__getitem__, range(self.rtcm.obs.n)):
                place = self._places.setdefault(observed.sat, len(self._places))
                if observed.time.time == time.time and place < rtklib.MAXOBS:
                    copies[place] = observed
                    epoch.satellites[observed.sat] = copies[place]

    def _station(self) -> Base:
        return Base(_triple(self._position_m), _text(self._antenna), self.rtcm.sta.hgt)


class Fix(NamedTuple):
    time_s: int
    base: Base
    station: Base
    position_m: Triple | None
    """Of the antenna's reference point; None unless the ambiguities are fixed."""
    lacks_ephemerides: bool
    is_own_base: bool


class Engine:
    """GPS and Galileo on two frequencies, with the ambiguities fixed anew in every epoch."""

    def __init__(self, job: Job) -> None:
        self.base, self.station, self._orbits = Decoder(), Decoder(), Decoder()
        self.warnings: tuple[str, ...] = ()
        self._job = job
        self._has_inav = False
        self._calibrations = _read_antex(job.antex) if job.antex else {}
        self._ephemerides = self._orbits.rtcm.nav.eph
        self._observations = rtklib.Arr1Dobsd_t(2 * rtklib.MAXOBS)
        self._ranges_m = self._observations[0].P, self._observations[1].P
        self._rtk = rtklib.rtk_t()
        self._base_m, self._solved_m = self._rtk.opt.rb, self._rtk.sol.rr
        self._last: Fix | None = None

    def take_ephemeris(self, frame: bytes, observed_s: float) -> None:
        if (number := number_of(frame)) in (_GPS, _GALILEO_FNAV, _GALILEO_INAV):
            self._has_inav |= number == _GALILEO_INAV
            self._orbits.feed(frame, observed_s)

    def solve(self) -> Iterator[Fix]:
        """The epochs that both streams have completed."""
        before_s = min(self.base.newest_s, self.station.newest_s)
        for time_s in sorted(t for t in self.base.epochs.keys() & self.station.epochs.keys() if t < before_s):
            base, station = self.base.epochs.pop(time_s), self.station.epochs.pop(time_s)
            if any(base.station.position_m):
                self._last = self._solve(time_s, base, station)
                yield self._last

    def _solve(self, time_s: int, base: Epoch, station: Epoch) -> Fix:
        fix = Fix(time_s, base.station, station.station, None, False, self._are_the_same(base, station))
        if self._needs_new_filter(fix):
            self._new_filter(fix)
        rtk, observations = self._rtk, self._observations
        for axis, value_m in enumerate(base.station.position_m):
            self._base_m[axis] = value_m
        rows = [
            (receiver, epoch.satellites[satellite])
            for receiver, epoch in ((1, station), (2, base))
            for satellite in sorted(epoch.satellites)
        ]
        if not rows:
            return fix
        for row, (receiver, observed) in enumerate(rows):
            observations[row] = observed
            observations[row].rcv = receiver
        rtklib.setseleph(rtklib.SYS_GAL, 0 if self._has_inav else 1)
        is_solved = rtklib.rtkpos(rtk, observations[0], len(rows), self._orbits.rtcm.nav)
        # With no noise at all between two receivers, RTKLIB's ratio test divides by zero and fails.
        is_exact = fix.is_own_base and rtk.sol.stat == rtklib.SOLQ_FLOAT
        if is_solved and (rtk.sol.stat == rtklib.SOLQ_FIX or is_exact):
            return fix._replace(position_m=_triple(self._solved_m))
        with_orbit = sum(
            any(
                abs(self._ephemerides[satellite - 1 + offset].toe.time - time_s) <= _EPHEMERIS_LIFE_S
                for offset in (0, rtklib.MAXSAT)
            )
            for satellite in station.satellites
        )
        return fix._replace(lacks_ephemerides=with_orbit < _FEWEST_SATELLITES <= len(station.satellites))

    def _are_the_same(self, one: Epoch, other: Epoch) -> bool:
        """Two receivers never measure the same ranges, since their clocks and their noise differ."""
        common = one.satellites.keys() & other.satellites.keys()
        for satellite in common:
            self._observations[0], self._observations[1] = (
                one.satellites[satellite],
                other.satellites[satellite],
            )
            if abs(self._ranges_m[0][0] - self._ranges_m[1][0]) > _SAME_RANGE_M:
                return False
        return bool(common)

    def _needs_new_filter(self, fix: Fix) -> bool:
        last = self._last
        return not (
            last
            and 0 < fix.time_s - last.time_s <= MAX_AGE_S
            and self._antennas(fix) == self._antennas(last)
            and all(abs(a - b) < _OTHER_BASE_M for a, b in zip(fix.base[0], last.base[0], strict=True))
        )

    def _antennas(self, fix: Fix) -> tuple[str, str] | None:
        job = self._job
        named = job.antenna or fix.station.antenna, job.base_antenna or fix.base.antenna
        return named if job.antex else None

    def _new_filter(self, fix: Fix) -> None:
        if self._last:
            rtklib.rtkfree(self._rtk)
        rtklib.rtkinit(self._rtk, rtklib.prcopt_default)
        options = self._rtk.opt
        options.mode, options.navsys = rtklib.PMODE_KINEMA, rtklib.SYS_GPS | rtklib.SYS_GAL
        options.ionoopt, options.tropopt = rtklib.IONOOPT_BRDC, rtklib.TROPOPT_SAAS
        # One round takes the troposphere at the single-point height, which costs 1 mm for each metre of that.
        options.niter = 2
        rtklib.rtkfree(self._rtk)
        rtklib.rtkinit(self._rtk, options)  # again, since the mode sets the number of states
        self.warnings = tuple(self._calibrate(self._antennas(fix) or ()))

    def _calibrate(self, antennas: tuple[str, ...]) -> Iterator[str]:
        """One antenna calibrated and the other not would be a decimetre off, so it is both or neither."""
        found = [self._calibrations.get(_model_and_radome(name)) for name in antennas]
        for name, one, key in zip(antennas, found, ("antenna", "base_antenna"), strict=False):
            if one is None:
                problem = f'the ANTEX file lacks "{name}"' if name else "a stream does not name its antenna"
                yield f"{problem}, so heights can be centimetres off; name it as {key}"
        if found and all(one is not None for one in found):
            self._rtk.opt.posopt[1] = 1
            for receiver, one in enumerate(found):
                self._rtk.opt.pcvr[receiver] = one


def _read_antex(path: str) -> dict[tuple[str, ...], Any]:
    """By model and radome. RTKLIB's own search would settle for a similar name."""
    table = rtklib.pcvs_t()
    rtklib.readpcv(path, table)
    # The first entry of a type is its mean; single antennas may follow.
    entries = [table.pcv[index] for index in reversed(range(table.n))]
    found = {_model_and_radome(_text(one.type)[:20]): one for one in entries if _is_whole(one)}
    return found | {_model_and_radome(name): rtklib.pcv_t() for name in _NULL_ANTENNAS}


def _is_whole(calibration: Any) -> bool:
    """Of a receiver's antenna, and on both frequencies. RTKLIB has zeros for one that the file lacks."""
    return not calibration.sat and bool(calibration.off[0, 2]) == bool(calibration.off[1, 2])


def _model_and_radome(name: str) -> tuple[str, ...]:
    return (*name.upper().split(), "NONE")[:2]


def _triple(array: Any) -> Triple:
    return array[0], array[1], array[2]


def _text(characters: Any) -> str:
    try:
        return printable(characters[0]).strip()  # pyrtklib gives the string that begins at an index
    except UnicodeDecodeError:
        return ""
