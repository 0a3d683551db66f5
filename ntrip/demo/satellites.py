"""Simulated GPS: circular orbits, perfect clocks, a dry troposphere and no noise."""

from collections.abc import Iterator

import numpy as np

from ntrip.rtcm.epochs import GPS_MINUS_UTC_MS
from ntrip.rtcm.fields import Layout, Number
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import Vector, station_frame
from transform.geodesy.coordinates import Ecef, Floats
from transform.geodesy.ellipsoid import to_geodetic

# As in IS-GPS-200.
_GM, _EARTH_RAD_S, _LIGHT_M_S = 3.986005e14, 7.2921151467e-5, 299_792_458.0
_GPS_START_S, _WEEK_S = 315_964_800, 604_800
# Thirty orbits in six planes. Angles are in semicircles, and exact in 1019's fields.
_ROOT_A, _INCLINATION = 5153.5, 5 / 16
_NODE = np.round(256 * (np.arange(30) // 5 / 3 - 1)) / 256
_ANOMALY = np.round(256 * (np.arange(30) * 0.414 % 2 - 1)) / 256
_L1_AND_L2 = 1 << 30 | 1 << 22


def observed(station_id: int, said_m: Vector, true_m: Vector, start_s: int, seconds: int) -> Iterator[bytes]:
    """The stream of an antenna that is at `true_m`, and says that it is at `said_m`."""
    week, first_s = divmod(start_s - _GPS_START_S + GPS_MINUS_UTC_MS // 1000, _WEEK_S)
    toe_s, antenna_m = first_s // 16 * 16, np.array(true_m)
    zenith_delay_m = 2.3 * np.exp(-to_geodetic(Ecef(*antenna_m)).height_m / 8400)
    seen = np.flatnonzero(_sight(antenna_m, toe_s, 0)[1] > 0.25)
    for second in range(seconds):
        yield station_frame(station_id, said_m)
        if second % 10 == 0:
            yield from text_frames("SIMULATED station and satellites", start_s + second, station_id)
            yield from (_ephemeris(n, week, toe_s) for n in seen.tolist())
        range_m, sin_elevation = _sight(antenna_m, toe_s, first_s + second - toe_s)
        range_ms = 1000 * (range_m + zenith_delay_m / sin_elevation)[seen] / _LIGHT_M_S
        yield _msm4(station_id, first_s + second, seen.tolist(), range_ms)


def _sight(antenna_m: Floats, toe_s: int, since_s: int) -> tuple[Floats, Floats]:
    """Each satellite's range, and the sine of its elevation."""
    range_m = np.zeros(len(_NODE))
    for _ in range(4):  # for the signal's time of travel
        along = np.pi * _ANOMALY + np.sqrt(_GM) / _ROOT_A**3 * (since_s - range_m / _LIGHT_M_S)
        tilted = np.sin(along) * np.exp(1j * np.pi * _INCLINATION)
        node = np.pi * _NODE - _EARTH_RAD_S * (toe_s + since_s)
        equatorial = (np.cos(along) + 1j * tilted.real) * np.exp(1j * node)
        line_m = _ROOT_A**2 * np.column_stack([equatorial.real, equatorial.imag, tilted.imag]) - antenna_m
        range_m = np.linalg.norm(line_m, axis=1)
    return range_m, line_m @ antenna_m / range_m / np.linalg.norm(antenna_m)


def _ephemeris(n: int, week: int, toe_s: int) -> bytes:
    """A 1019, whose clock terms, eccentricity and perturbations are zero."""
    anomaly, node, inclination = (round(2**31 * angle) for angle in (_ANOMALY[n], _NODE[n], _INCLINATION))
    clock = [(n + 1, 6), (week % 1024, 10), (0, 20), (1, 8), (toe_s // 16, 16), (0, 46), (1, 10)]
    orbit = [(0, 32), (anomaly, 32), (0, 64), (round(2**19 * _ROOT_A), 32), (toe_s // 16, 16)]
    return _frame(1019, [*clock, *orbit, (0, 16), (node, 32), (0, 16), (inclination, 32), (0, 88)])


def _msm4(station_id: int, week_s: int, seen: list[int], range_ms: Floats) -> bytes:
    rough = np.round(1024 * range_ms)
    fine_ms, cells = np.repeat(range_ms - rough / 1024, 2), 2 * len(seen)
    fields = [(station_id, 12), (1000 * week_s, 30), (0, 19), (sum(1 << 63 - n for n in seen), 64)]
    fields += [(_L1_AND_L2, 32), ((1 << cells) - 1, cells)]
    for column, bits in (
        (rough // 1024, 8),
        (rough % 1024, 10),
        (2**24 * fine_ms, 15),
        (2**29 * fine_ms, 22),
    ):
        fields += [(round(value), bits) for value in column]
    return _frame(
        1074, fields + [(15, 4)] * cells + [(0, cells)] + [(45, 6)] * cells
    )  # lock, half cycle, CNR


def _frame(number: int, fields: list[tuple[int, int]]) -> bytes:
    layout = Layout(number, *(Number(str(index), bits) for index, (_, bits) in enumerate(fields)))
    return layout.encode({str(index): value % (1 << bits) for index, (value, bits) in enumerate(fields)})
