"""Two real stations at Mount Stromlo, 70 m apart, on simulated moving ground under a simulated geoid.

Their own 1006 counts as ITRF2014 on the day of observation. All else follows from it by the formulas here.
"""

from functools import cache
from importlib.util import find_spec

import numpy as np
from pyproj import Transformer

from ntrip.rtcm.framing import Framer
from tests.support import rtcm
from tests.support.needs import lacking, shared
from transform.grids.geotiff import write_height_grid, write_velocity_grid

DAY, NOW = "2018-07-14", 2018.534
BASE = np.array([-4467102.3061, 2683039.5304, -3666949.9820])
STATION = np.array([-4467074.3577, 2683011.9038, -3667008.2845])
ANTENNAS_MM = 44
LEFT_MM = (-1.7, 2.8, 3.7)
"""East, north and up beyond those, by rnx2rtkp with `pos2-niter=2` on the first 550 epochs."""
VELOCITY_MM_YR = np.array([4.0, 9.0, 2.0])
SOURCE_EPOCH, TARGET_EPOCH = 2010.0, 2000.0
_FIRST_S = 604_218
_WEEK_S = 604_800

DEFINITIONS = """
[models.ground]
path = "ground.tif"
frame = "ITRF2014"

[heights.SIM]
path = "sim.tif"
frame = "ITRF2014"

[heights.GEOID]
path = "geoid.tif"
frame = "ITRF2014"
"""
REFERENCE = f'frame = "ITRF2014"\nepoch = {SOURCE_EPOCH}\ndate = {DAY}\n'
MOVED = f'epoch = {TARGET_EPOCH}\nmodel = "ground"\n'
MESSAGES = f'{MOVED}heights = "SIM"\n'
IN_STATION = f'{MESSAGES}height_method = "station"\nreceiver_heights = "GEOID"\n'


def need_rtklib():
    if not find_spec("pyrtklib"):
        lacking("needs the extra `monitor`")


def surface_m(lat, lon):
    return 19.3 + 4.0 * (lat + 35.3) - 6.0 * (lon - 149.0)


def geoid_m(lat, lon):
    return surface_m(lat, lon) + 0.258


def write_models(folder):
    lat, lon = np.meshgrid(np.linspace(-35.0, -35.6, 7), np.linspace(148.7, 149.3, 7), indexing="ij")
    lattice, simulated = (148.7, -35.0, 0.1, 0.1), {"provisional": "true"}
    names = ("east_velocity", "north_velocity", "up_velocity")
    bands = {name: np.full_like(lat, mm_yr) for name, mm_yr in zip(names, VELOCITY_MM_YR, strict=True)}
    write_velocity_grid(folder / "ground.tif", *lattice, bands, simulated)
    write_height_grid(folder / "sim.tif", *lattice, surface_m(lat, lon), simulated)
    write_height_grid(folder / "geoid.tif", *lattice, geoid_m(lat, lon), simulated)


def moved(xyz, enu_mm):
    origin = "+X_0={} +Y_0={} +Z_0={}".format(*xyz)
    local = Transformer.from_pipeline(f"+proj=topocentric +ellps=GRS80 {origin}")
    return np.array(local.transform(*np.divide(enu_mm, 1000), direction="INVERSE"))


def at_epoch(xyz, epoch):
    return moved(xyz, VELOCITY_MM_YR * (epoch - NOW))


def known():
    """The station in ITRF2014+SIM at the mountpoints' epoch."""
    lat, lon, height = rtcm.geodetic(at_epoch(STATION, TARGET_EPOCH))
    return [lat, lon, height - surface_m(lat, lon)]


@cache
def _seconds(name):
    """Its frames by the second, from the base's first on."""
    seconds, second = {}, 0
    for frame in Framer().feed(shared(f"rtk/stromlo/week-rollover-{name}.rtcm3").read_bytes()):
        if rtcm.number(frame) in (1077, 1074):
            elapsed = (int.from_bytes(frame[6:10]) // 4000 - _FIRST_S) % _WEEK_S
            second = elapsed if elapsed < 2000 else 0
        seconds.setdefault(second, []).append(frame)
    return seconds


def station_bursts(first=0, count=1125, without=()):
    seconds = _seconds("STR24")
    frames = (seconds.get(second, []) for second in range(first, first + count))
    return [b"".join(one for one in burst if rtcm.number(one) not in without) for burst in frames]


def base_bursts(first=0, count=1125, off_mm=(0, 0, 0), without=()):
    """With its coordinate at the source's epoch, and in every second."""
    seconds, station = _seconds("STR17"), rtcm.station(moved(at_epoch(BASE, SOURCE_EPOCH), off_mm), 0, 1006)
    frames = (seconds[second] for second in range(first, first + count))
    return [
        station + b"".join(one for one in burst if rtcm.number(one) not in (1006, *without))
        for burst in frames
    ]


def ephemerides():
    return b"".join(one for one in _seconds("STR24")[0] if rtcm.number(one) in (1019, 1045, 1046))


def mean_mm(status):
    return [status[f"{axis}_mm"] for axis in ("east", "north", "up")]
