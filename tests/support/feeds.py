"""A mountpoint and its rovers in memory, with a clock that the test sets."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ntrip.correction.correction import load_correction
from ntrip.correction.geodesy_queue import GeodesyQueue
from ntrip.correction.receiver import Moment, Receiver
from ntrip.correction.transforming import make_feed
from ntrip.protocol.gga import GgaReader
from ntrip.rtcm.epochs import EpochTracker
from ntrip.rtcm.framing import Framer
from ntrip.settings.file import Settings
from tests.support import rtcm
from transform.catalog import Catalog
from transform.grids.geotiff import write_velocity_grid
from transform.settings.toml_file import check_settings

YEAR = 2026.0


def unix_s(year):
    start, end = (datetime(int(year) + n, 1, 1, tzinfo=UTC).timestamp() for n in (0, 1))
    return start + year % 1 * (end - start)


def velocity(lat, lon):
    return 1 + (lon - 7), -2 + (lat - 47), 0.5 + 3 * (47 - lat)


def simulated_model(path, velocity, lat=46.9, lon=7.5, frame="CHTRS95"):
    """A grid 2 degrees each way from a place, of `velocity(lat, lon)` in mm/yr; gives its TOML."""
    lats, lons = np.meshgrid(lat + np.linspace(2, -2, 41), lon + np.linspace(-2, 2, 41), indexing="ij")
    values = (np.broadcast_to(part, lats.shape).astype(float) for part in velocity(lats, lons))
    bands = dict(zip(("east_velocity", "north_velocity", "up_velocity"), values, strict=True))
    write_velocity_grid(path, lon - 2, lat + 2, 0.1, 0.1, bands, {})
    return f'[models.simulated]\npath = "{path}"\nframe = "{frame}"\n'


def enu(lat, lon):
    """Rows: the unit vectors east, north and up."""
    (sin_lat, sin_lon), (cos_lat, cos_lon) = np.sin(np.radians([lat, lon])), np.cos(np.radians([lat, lon]))
    east = (-sin_lon, cos_lon, 0)
    up = (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)
    return np.array([east, np.cross(up, east), up])


class Listener(Receiver):
    def __init__(self, bench, *place, **options):
        super().__init__()
        self.gga = GgaReader().feed(rtcm.gga(*place, **options)) if place else None
        self.bench = bench
        self.writes, self.warnings, self.dismissal, self.servings = [], [], None, 0

    def send(self, frames):
        self.writes.append(b"".join(frames))

    def dismiss(self, reason):
        self.dismissal = reason

    def warn(self, problem):
        self.warnings.append(problem)

    def served(self):
        self.servings += 1

    @property
    def frames(self):
        return Framer().feed(b"".join(self.writes))

    @property
    def station(self):
        return rtcm.position(rtcm.only(self.frames, 1005, 1006)[-1])

    def say(self, sentence):
        self.bench.feed.locate(self, GgaReader().feed(sentence))
        self.bench.settle()

    def go(self, *place, **options):
        self.say(rtcm.gga(*place, **options))


class Bench:
    def __init__(self, mountpoint, source='frame = "CHTRS95"\nepoch = "observation"', more="", year=YEAR):
        text = f'[sources.S]\ntype = "push"\npassword = "x"\n{source}\n'
        text += f'[mountpoints.M]\nsource = "S"\n{mountpoint}\n{more}'
        settings = check_settings(tomllib.loads(text), Settings, Path("caster.toml"))
        self.steady_s, self.observed_s = 0.0, unix_s(year)
        self.correction = load_correction(settings, "M", "S", Catalog(settings))
        self.queue = GeodesyQueue()
        self.feed = make_feed(self.correction, lambda: Moment(self.steady_s, self.observed_s), self.queue)
        self.framer, self._tracker = Framer(), EpochTracker()

    def rover(self, *place, **options):
        listener = Listener(self, *place, **options)
        self.feed.join(listener)
        self.settle()
        return listener

    def push(self, *parts):
        self.settle()
        self.feed.process(self.mark(b"".join(parts)))
        self.queue.finish()

    def mark(self, data):
        return self._tracker.mark(self.framer.feed(data))

    def settle(self):
        self.feed.follow_clock(self.observed_s)
        self.queue.finish()

    def finish(self):
        self.feed.process(self._tracker.mark(self.framer.finish()))
        self.feed.finish()
        self.queue.finish()
