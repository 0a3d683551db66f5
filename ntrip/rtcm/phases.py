"""Whether two stretches of observations come from one antenna that has stood still and kept its lock.

A satellite's phase range is so smooth that its rates before and after a gap give its change across the gap.
What is left over is the receiver's clock, which is the same for all satellites. An antenna that has moved,
another receiver and a new lock each leave something else for every satellite. No orbits are needed.
"""

from collections.abc import Iterable, Iterator
from statistics import median

from ntrip.rtcm.epochs import DAY_MS, Message
from ntrip.rtcm.framing import payload_of
from ntrip.rtcm.msm import MSM4_OF, phase_ranges_m

_FEWEST_SATELLITES = 4
_FLOOR_M, _NOISE_M, _JERK_M_S3 = 0.01, 0.002, 2e-6
_MOST_TOLERANCE_M = 1.0
_LEGACY_BITS = {1002: 74, 1004: 125}
"""For each satellite, in the GPS messages from before MSM that have whole ranges."""

Phases = dict[tuple[int, int, int], dict[int, float]]
"""Phase ranges in metres: by message, satellite and signal, and then by the time of day in milliseconds."""


def phases_in(messages: Iterable[Message]) -> Phases:
    """Only of signals that are there in several epochs, and nothing unless they are enough to compare."""
    phases: Phases = {}
    for number, frame, time_ms, _, _ in messages:
        if time_ms is not None and (number in MSM4_OF or number in _LEGACY_BITS):
            ranges = phase_ranges_m(frame) if number in MSM4_OF else _legacy(frame, _LEGACY_BITS[number])
            for satellite, signal, range_m in ranges:
                phases.setdefault((number, satellite, signal), {})[time_ms] = range_m
    phases = {key: ranges_m for key, ranges_m in phases.items() if len(ranges_m) > 1}
    return phases if len(phases) >= _FEWEST_SATELLITES else {}


def continues(before: Phases, after: Phases) -> bool | None:
    """None if the gap is too long to tell, or runs backwards."""
    steps_m, tolerances_m = [], []
    for key in before.keys() & after.keys():
        earlier, later = list(before[key].items()), list(after[key].items())
        (t0, y0), (t1, y1), (t2, y2), (t3, y3) = earlier[0], earlier[-1], later[0], later[-1]
        first_s, gap_s, last_s = ((b - a) % DAY_MS / 1000 for a, b in ((t0, t1), (t1, t2), (t2, t3)))
        rate_before, rate_after = (y1 - y0) / first_s, (y3 - y2) / last_s
        share = (first_s + gap_s) / (first_s + 2 * gap_s + last_s)  # of the way to the middle of the gap
        steps_m.append(y2 - y1 - gap_s * (rate_before + share * (rate_after - rate_before)))
        bend_s3 = gap_s * (gap_s + first_s) * (gap_s + last_s)
        tolerances_m.append(_FLOOR_M + _NOISE_M * gap_s / min(first_s, last_s) + _JERK_M_S3 * bend_s3)
    if len(steps_m) < _FEWEST_SATELLITES:
        return False
    if (tolerance_m := median(tolerances_m)) > _MOST_TOLERANCE_M:
        return None
    clock_m = median(steps_m)
    return median(abs(step_m - clock_m) for step_m in steps_m) <= tolerance_m


def _legacy(frame: bytes, bits: int) -> Iterator[tuple[int, int, float]]:
    """L1: the pseudorange (DF011), the phase range less that (DF012), and whole milliseconds (DF014)."""
    payload = payload_of(frame)
    source = f"{int.from_bytes(payload):0{8 * len(payload)}b}"
    for at in range(64, len(source) - bits + 1, bits)[: int(source[55:60] or "0", 2)]:
        satellite, code, phase, whole = (
            int(source[at + begin : at + end], 2) for begin, end in ((0, 6), (7, 31), (31, 51), (58, 66))
        )
        if phase != 1 << 19:
            yield satellite, 0, whole * 299_792.458 + code * 0.02 + (phase - (phase >> 19 << 20)) * 0.0005
