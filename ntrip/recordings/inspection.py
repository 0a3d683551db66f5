"""A summary of a stream for people: its messages, its stations, and what it says of frames and heights."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from pyrtcm import RTCM_MSGIDS

from ntrip.rtcm.epochs import OBSERVATIONS
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.framing import Framer, number_of
from ntrip.rtcm.in_words import in_words
from ntrip.rtcm.notices import SERVICE_FRAME
from ntrip.rtcm.station import STATION_MESSAGES, Station
from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH
from transform.errors import TransformError
from transform.geodesy.coordinates import Ecef
from transform.geodesy.ellipsoid import to_geodetic
from transform.kinematics.velocities import move
from transform.swiss.projection import SURROUNDINGS, to_lv95

_MOST_STATIONS = 20
_MOST_TEXTS = 10
_TEXT = 1029


class Inspection:
    def __init__(self, is_live: bool) -> None:
        """A file's only clock is its observations, so without them it has no rates."""
        self._is_live = is_live
        self.framer = Framer()
        self._counts: Counter[int] = Counter()
        self._first_s: dict[int, float] = {}
        self._last_s: dict[int, float] = {}
        self._last: dict[int, bytes] = {}
        self._stations: dict[bytes, None] = {}
        self._texts: dict[str, None] = {}
        self._at_s = 0.0

    def feed(self, at_s: float, data: bytes) -> None:
        self._at_s = at_s
        self._take(self.framer.feed(data))

    def _take(self, frames: list[bytes]) -> None:
        for frame in frames:
            number = number_of(frame)
            self._counts[number] += 1
            self._first_s.setdefault(number, self._at_s)
            self._last_s[number], self._last[number] = self._at_s, frame
            if number in STATION_MESSAGES and len(self._stations) <= _MOST_STATIONS:
                self._stations[frame] = None
            elif number == _TEXT and len(self._texts) < _MOST_TEXTS:
                self._texts[" ".join(in_words(frame))] = None

    def report(self) -> Iterator[str]:
        self._take(self.framer.finish())
        framer = self.framer
        yield f"{framer.frames} frames, {framer.crc_errors} bad CRCs, {framer.skipped_bytes} other bytes"
        is_timed = self._is_live or not OBSERVATIONS.isdisjoint(self._counts)
        if self._counts:
            yield "\nmessage   count   every"
        for number, count in sorted(self._counts.items()):
            span_s = self._last_s[number] - self._first_s[number]
            period = f"{span_s / (count - 1):.1f} s" if span_s > 0 and is_timed else ""
            yield f"{number:7} {count:7} {period:>7}  {RTCM_MSGIDS.get(str(number), '')}"
        for frame in list(self._stations)[:_MOST_STATIONS]:
            yield from _section(number_of(frame), list(self._station(frame)))
        if len(self._stations) > _MOST_STATIONS:
            yield f"\nOnly the first {_MOST_STATIONS} different station messages are shown."
        for number, frame in sorted(self._last.items()):
            yield from _section(number, list(self._texts) if number == _TEXT else in_words(frame))

    def _station(self, frame: bytes) -> Iterator[str]:
        try:
            station = Station(frame)
            yield f"station {station.id}: X {{:.4f}}, Y {{:.4f}}, Z {{:.4f}}".format(*station.position_m)
            point = Ecef(*np.array(station.position_m))
            lat_deg, lon_deg, height_m = to_geodetic(point)
        except (FieldError, TransformError) as error:
            yield f"malformed: {error}"
            return
        yield f"latitude {lat_deg:.9f}, longitude {lon_deg:.9f}, ellipsoidal height {height_m:.4f} m"
        if SURROUNDINGS.contains(lat_deg, lon_deg):
            point, caveat = self._at_lv95_epoch(point)
            east_m, north_m, _ = to_lv95(point)
            yield f"LV95 E {east_m:.3f} N {north_m:.3f}{caveat}"

    def _at_lv95_epoch(self, point: Ecef) -> tuple[Ecef, str]:
        with suppress(KeyError, FieldError, TransformError):
            said, catalog = SERVICE_FRAME.decode(self._last[SERVICE_FRAME.number]), Catalog()
            frame, swiss, model = (
                catalog.frame(said["name"].rstrip("\0")),
                catalog.frame("CHTRS95"),
                catalog.model("swiss"),
            )
            if (frame, said["epoch"]) == (swiss, LV95_EPOCH):
                return point, ""
            if said["epoch"] > 1900:
                moved = move(point, frame, said["epoch"], swiss, LV95_EPOCH, model)
                return moved, f", carried from the frame and epoch in 1300 by {model.label}"
        return point, ", if the coordinate is CHTRS95 at 1993.0"


def _section(number: int, lines: list[str]) -> Iterator[str]:
    for index, line in enumerate(lines):
        yield f"     {line}" if index else f"\n{number} {line}"
