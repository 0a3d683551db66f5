"""MSM5, MSM6 and MSM7 as MSM4, and the phase ranges in any of the four.

All kinds share a header with three masks. Behind it each field stands once for every satellite, or for
every cell (a signal of a satellite), before the next field begins. Such a run is handled as one string of
"0" and "1", which is several times quicker than value by value.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.framing import number_of, payload_of, seal

MSM4_OF = {first + kind: first + 4 for first in range(1070, 1140, 10) for kind in (4, 5, 6, 7)}
"""For each message number from MSM4 to MSM7, that of the same constellation's MSM4."""

_SATELLITE_MASK, _SIGNAL_MASK, _CELL_MASK = 73, 137, 169
_MOST_CELLS = 64
_LAST_LOCK = 704
_LIGHT_M_MS = 299_792.458


def _kept(run: str) -> str:
    return run


def _left_out(_run: str) -> str:
    return ""


def _rounded(bits: int, fewer: int, run: str) -> str:
    """Two's complement. The lowest value means "invalid", and what rounds out of range wraps onto it."""
    values, ones = int(run, 2), int(f"{1:0{bits}b}" * (len(run) // bits), 2)
    signs = values & ones << bits - 1  # set aside, so that no carry reaches the next value
    digits = bytearray(f"{(values ^ signs) + (ones << fewer - 1) ^ signs:0{len(run)}b}", "ascii")
    for width in range(bits, bits - fewer, -1):
        del digits[width - 1 :: width]
    return digits.decode()


def _by_table(new_bits: int, change: Callable[[int], int]) -> Callable[[str], str]:
    """For fields of ten bits."""
    table, split = {f"{raw:010b}": f"{change(raw):0{new_bits}b}" for raw in range(1024)}, re.compile(".{10}")
    return lambda run: "".join(map(table.__getitem__, split.findall(run)))


def _lock(extended: int) -> int:
    """DF407 doubles its time every 32 steps and DF402 at every step. Reserved values promise no lock."""
    return min(extended >> 5, 15) if extended <= _LAST_LOCK else 0


def _cnr(sixteenths: int) -> int:
    """Held at the top, since 0 would say that there is none."""
    return min(sixteenths + 8 >> 4, 63)


_Fields = list[tuple[int, Callable[[str], str]]]
"""Each field's bits, and what becomes of it."""

# Whole milliseconds; extended information (GLONASS: the frequency channel); rough range; rough rate.
_SATELLITE: _Fields = [(8, _kept), (10, _kept)]
_SATELLITE_WITH_RATE: _Fields = [(8, _kept), (4, _left_out), (10, _kept), (14, _left_out)]
# Fine pseudorange; fine phase range; lock time; half-cycle flag; CNR; fine rate.
_CELL: _Fields = [(15, _kept), (22, _kept), (4, _kept), (1, _kept), (6, _kept)]
_FINE_CELL: _Fields = [
    (20, partial(_rounded, 20, 5)),
    (24, partial(_rounded, 24, 2)),
    (10, _by_table(4, _lock)),
    (1, _kept),
    (10, _by_table(6, _cnr)),
]
_KINDS: dict[int, tuple[_Fields, _Fields]] = {
    5: (_SATELLITE_WITH_RATE, [*_CELL, (15, _left_out)]),
    6: (_SATELLITE, _FINE_CELL),
    7: (_SATELLITE_WITH_RATE, [*_FINE_CELL, (15, _left_out)]),
}


@lru_cache(maxsize=32)  # several mountpoints and uploads may share a source
def as_msm4(frame: bytes) -> bytes:
    """Of an MSM5, MSM6 or MSM7. Raises FieldError unless the frame holds all that its masks announce."""
    number, payload = number_of(frame), payload_of(frame)
    source = f"{int.from_bytes(payload):0{8 * len(payload)}b}"
    satellites = source.count("1", _SATELLITE_MASK, _SIGNAL_MASK)
    places = satellites * source.count("1", _SIGNAL_MASK, _CELL_MASK)
    if places > _MOST_CELLS:
        raise FieldError(f"its masks announce {places} cells, and {_MOST_CELLS} are allowed")
    at = _CELL_MASK + places
    cells, runs = source.count("1", _CELL_MASK, at), [f"{MSM4_OF[number]:012b}", source[12:at]]
    for count, fields in zip((satellites, cells), _KINDS[number % 10], strict=True):
        for bits, change in fields:
            begin, at = at, at + count * bits
            if at > len(source):
                raise FieldError("it is shorter than its masks announce")
            if count:
                runs.append(change(source[begin:at]))
    packed = "".join(runs)
    return seal((int(packed, 2) << -len(packed) % 8).to_bytes((len(packed) + 7) // 8))


def phase_ranges_m(frame: bytes) -> Iterator[tuple[int, int, float]]:
    """Each satellite, its first signal that has a phase range, and that. Nothing of a frame that is short."""
    try:
        payload = payload_of(frame if number_of(frame) % 10 == 4 else as_msm4(frame))
    except FieldError:
        return
    source = f"{int.from_bytes(payload):0{8 * len(payload)}b}"
    satellites = [index for index, bit in enumerate(source[_SATELLITE_MASK:_SIGNAL_MASK], 1) if bit == "1"]
    signals = [index for index, bit in enumerate(source[_SIGNAL_MASK:_CELL_MASK], 1) if bit == "1"]
    wholes = _CELL_MASK + len(satellites) * len(signals)
    cells = [divmod(at, len(signals)) for at, bit in enumerate(source[_CELL_MASK:wholes]) if bit == "1"]
    roughs, fines = wholes + 8 * len(satellites), wholes + 18 * len(satellites) + 15 * len(cells)
    if fines + 22 * len(cells) > len(source):
        return
    done = None
    for cell, (row, column) in enumerate(cells):
        whole, rough, fine = (
            int(source[first + bits * index : first + bits * (index + 1)], 2)
            for first, bits, index in ((wholes, 8, row), (roughs, 10, row), (fines, 22, cell))
        )
        if row != done and whole != 255 and fine != 1 << 21:
            done, range_ms = row, whole + rough / 2**10 + (fine - (fine >> 21 << 22)) / 2**29
            yield satellites[row], signals[column], range_ms * _LIGHT_M_MS
