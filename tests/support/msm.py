"""Simulated MSM, written field by field without the code under test."""

from tests.support import rtcm

_SATELLITE = {4: (8, 10), 5: (8, 4, 10, 14), 6: (8, 10), 7: (8, 4, 10, 14)}
_CELL = {4: (15, 22, 4, 1, 6), 5: (15, 22, 4, 1, 6, 15), 6: (20, 24, 10, 1, 10), 7: (20, 24, 10, 1, 10, 15)}


def msm(number, second=1, more=False, cells=((0, 0, 0, 0, 0),), first_satellite=1):
    """One signal a satellite. A cell is the raw pseudorange, phase, lock time, half-cycle flag and CNR."""
    count, kind = len(cells), number % 10
    fields = [(number, 12), (7, 12), (round(1000 * second), 30), (more, 1), (0, 18)]
    fields += [((1 << count) - 1 << 65 - first_satellite - count, 64), (1 << 30, 32), (-1, count)]
    for bits in _SATELLITE[kind]:
        fields += [({8: 70, 10: 300}.get(bits, 5), bits)] * count
    for index, bits in enumerate(_CELL[kind]):
        fields += [((*cell, 9)[index], bits) for cell in cells]
    return rtcm.frame(*fields)


def cut_short(frame):
    """With a good CRC."""
    return rtcm.frame(*((byte, 8) for byte in frame[3:-6]))
