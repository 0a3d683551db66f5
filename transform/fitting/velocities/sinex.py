"""Station velocities from a SINEX file, plain or gzipped."""

import gzip
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from transform.errors import TransformError
from transform.fitting.velocities.stations import Stations, from_geocentric
from transform.geodesy.coordinates import Floats

_POSITION, _VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_UNITS = dict.fromkeys(_POSITION, ("m",)) | dict.fromkeys(_VELOCITY, ("m/y", "m/yr"))
_GZIP = b"\x1f\x8b"


@dataclass
class _Solution:
    line: int
    values: dict[str, float] = field(default_factory=dict)
    sigmas: dict[str, float] = field(default_factory=dict)
    indices: dict[str, int] = field(default_factory=dict)


def is_sinex(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        start = file.read(64)
    return start.startswith(_GZIP) or b"%=SNX" in start or path.suffix.lower() == ".snx"


def read_sinex(path: Path) -> Stations:
    """Of a station's solutions the last counts: they mostly share one velocity, which is not new evidence."""
    solutions: dict[tuple[str, str], dict[str, _Solution]] = {}
    velocity_indices: set[int] = set()
    matrix: dict[tuple[int, int], float] = {}
    matrix_kind = ""
    for number, block, line in _data_lines(path):
        try:
            if block[0] == "SOLUTION/ESTIMATE" and line.split()[1] in _UNITS:
                velocity_indices.update(_add_estimate(line, number, solutions))
            elif block[0] == "SOLUTION/MATRIX_ESTIMATE" and block[-1] in ("COVA", "CORR"):
                matrix_kind = block[-1]
                row, first, *cells = line.split()
                if int(row) in velocity_indices and abs(int(row) - int(first)) < 12:
                    for column, cell in enumerate(cells, int(first)):
                        matrix[int(row), column] = matrix[column, int(row)] = _number(cell)
        except (ValueError, IndexError) as error:
            raise TransformError(f"{path}: line {number} is not valid in {block[0]}: {error}") from None

    latest = {}
    for (code, point), of_station in solutions.items():
        if moving := [one for one in of_station.values() if one.values.keys() & set(_VELOCITY)]:
            if missing := [kind for kind in _UNITS if kind not in moving[-1].values]:
                raise TransformError(f"{path}: line {moving[-1].line}: {code} lacks {', '.join(missing)}")
            if not 6.3e6 < math.hypot(*(moving[-1].values[kind] for kind in _POSITION)) < 6.4e6:
                raise TransformError(f"{path}: line {moving[-1].line}: {code} is not on the Earth's surface")
            latest[code, point] = moving[-1]
    if not latest:
        raise TransformError(
            f"{path}: SOLUTION/ESTIMATE holds no velocities (VELX, VELY, VELZ); "
            "take a multi-year solution, not a daily or weekly one"
        )
    values = np.array([[one.values[kind] for kind in _UNITS] for one in latest.values()])
    covariances = np.array([_covariance(one, matrix, matrix_kind) for one in latest.values()])
    stations = from_geocentric([code for code, _ in latest], values[:, :3], values[:, 3:], covariances)
    if np.isnan(stations.sigmas_mm_yr).any():
        raise TransformError(f"{path}: SOLUTION/MATRIX_ESTIMATE is not a covariance; get the file again")
    return stations


def _data_lines(path: Path) -> Iterator[tuple[int, list[str], str]]:
    """Each line of data, with its number and the words of its block's title."""
    with path.open("rb") as file:
        opener = gzip.open if file.read(2) == _GZIP else open
    block: list[str] = []
    try:
        with opener(path, "rt", encoding="utf-8-sig", errors="replace") as text:
            if not text.read(64).lstrip().startswith("%=SNX"):
                raise TransformError(f"{path}: not SINEX, which is ASCII text that starts with %=SNX")
            text.seek(0)
            for number, line in enumerate(text, 1):
                if line.startswith("%ENDSNX"):
                    return
                if line[0] in "+-":
                    block = line[1:].upper().split() if line[0] == "+" else []
                elif block and line[0] != "*" and line.strip():
                    yield number, block, line
    except (EOFError, zlib.error, gzip.BadGzipFile):
        pass
    raise TransformError(f"{path}: the file is damaged or ends before %ENDSNX; get it again")


def _add_estimate(
    line: str, number: int, solutions: dict[tuple[str, str], dict[str, _Solution]]
) -> list[int]:
    """Returns the parameter's index if it is a velocity."""
    words = line.split()
    if len(words) != 10:
        raise ValueError(f"it has {len(words)} fields, not 10")
    index, kind, code, point, solution_id, _, unit, _, value, sigma = words
    if unit.lower() not in _UNITS[kind]:
        raise ValueError(f"{kind} must be in {_UNITS[kind][0]}")
    solution = solutions.setdefault((code, point), {}).setdefault(solution_id, _Solution(number))
    solution.values[kind], solution.sigmas[kind] = _number(value), _number(sigma)
    solution.indices[kind] = int(index)
    return [int(index)] if kind in _VELOCITY else []


def _number(text: str) -> float:
    value = float(text.upper().replace("D", "E"))  # Fortran's exponent
    if not abs(value) < 1e12:
        raise ValueError(f"{text} is not a usable number")
    return value


def _covariance(solution: _Solution, matrix: dict[tuple[int, int], float], kind: str) -> Floats:
    """From the stated sigmas, with the correlations of the matrix if there is one."""
    indices = [solution.indices[name] for name in _VELOCITY]
    block = np.array([[matrix.get((row, column), 0.0) for column in indices] for row in indices])
    if kind == "COVA":
        spreads = np.sqrt(np.maximum(np.diag(block), 1e-40))
        block /= np.outer(spreads, spreads)
    np.fill_diagonal(block, 1)
    sigmas = [solution.sigmas[name] for name in _VELOCITY]
    return np.asarray(block * np.outer(sigmas, sigmas))
