"""A global gravity field model in ICGEM's format, and its disturbing potential against GRS80.

T = GM / r  Σ (a / r)ⁿ Σ (C cos mλ + S sin mλ) P(n, m, sin φ)        n from 2
anomaly = -∂T/∂r - 2 T / r
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BarycentricInterpolator

from transform.errors import TransformError
from transform.files.tables.text import read_lines
from transform.geodesy.coordinates import Floats, Geodetic
from transform.geodesy.ellipsoid import GRS80, to_ecef

Complexes = NDArray[np.complex128]

MGAL = 1e-5
"""In m/s²."""
GRS80_GM_M3_S2 = 3.986005e14
_GRS80_J2 = 1.08263e-3
_C20_TO_ZERO_TIDE = {"zero_tide": 0.0, "tide_free": -4.1736e-9, "mean_tide": 1.3914e-8}


@dataclass(frozen=True)
class GlobalModel:
    name: str
    gm_m3_s2: float
    radius_m: float
    coefficients: Complexes
    """C - iS by degree and order, fully normalised, without GRS80's."""
    tide_system: str | None
    """What the file states; the coefficients are changed to zero tide."""

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def on_surface(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """T in m²/s² and the anomaly in mGal, at ellipsoidal heights with a row for each latitude."""
        # Both are so smooth in height that a parabola through three levels is good to 0.1 mm.
        levels_m = np.linspace(height_m.min() - 1, height_m.max() + 1, 3)
        shares = np.moveaxis(BarycentricInterpolator(levels_m, np.eye(3))(height_m), -1, 0)
        x_m, _, z_m = to_ecef(Geodetic(lat_deg, np.zeros_like(lat_deg), levels_m[:, None]))
        by_order = self._by_order(x_m.ravel(), z_m.ravel())
        waves = np.exp(1j * np.outer(np.arange(self.degree + 1), np.radians(lon_deg)))
        potential, anomaly = ((by_order @ waves).real.reshape(2, *shares.shape) * shares).sum(axis=1)
        return potential, anomaly / MGAL

    def _by_order(self, x_m: Floats, z_m: Floats) -> Complexes:
        """The sums over the degrees, for T and the anomaly, at places in a meridian."""
        r_m = np.hypot(x_m, z_m)
        sums = np.zeros((2, self.degree + 1, len(r_m)), dtype=complex)
        for n, legendre in enumerate(_legendre(self.degree, z_m / r_m, x_m / r_m)):
            term = self.coefficients[n, : n + 1, None] * (legendre * (self.radius_m / r_m) ** n)
            sums[0, : n + 1] += term
            sums[1, : n + 1] += term * (n - 1)
        return np.asarray(np.swapaxes(sums * (self.gm_m3_s2 / np.array([r_m, r_m**2]))[:, None], 1, 2))


def _legendre(degree: int, sine: Floats, cosine: Floats) -> Iterator[Floats]:
    """The fully normalised functions of each degree, a row an order. Sound up to degree 1,900."""
    last, older = np.ones((1, len(sine))), np.empty((0, len(sine)))
    yield last
    for n in range(1, degree + 1):
        m, new = np.arange(n)[:, None], np.empty((n + 1, len(sine)))
        factor = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        new[:n] = factor * sine * last
        new[: n - 1] -= factor[:-1] * np.sqrt(((n - 1) ** 2 - m[:-1] ** 2) / (4 * (n - 1) ** 2 - 1)) * older
        new[n] = math.sqrt((2 * n + 1) / (2 * n) * (2 if n == 1 else 1)) * cosine * last[-1]
        last, older = new, last
        yield new


def read_global_model(path: Path, highest_degree: int) -> GlobalModel:
    """Of a model that varies in time, the field at its reference epoch."""
    with path.open("rb") as stream:
        lines = (
            (n, words) for n, line in enumerate(read_lines(stream, str(path)), 1) if (words := line.split())
        )
        head = _head(path, lines)
        gm_m3_s2 = _constant(path, head, "gravity_constant", GRS80_GM_M3_S2, 1e-5)
        radius_m = _constant(path, head, "radius", GRS80.a_m, 2e-3)
        if head.get("norm", "fully_normalized") != "fully_normalized":
            raise TransformError(f"{path}: its coefficients must be fully_normalized; take ICGEM's file")
        if not (head.get("max_degree", "").isdecimal() and 2 <= float(head["max_degree"]) < 1e5):
            raise TransformError(f"{path}: the header needs a max_degree of 2 or more; take ICGEM's file")
        coefficients = _coefficients(path, lines, min(int(head["max_degree"]), highest_degree))

    stated = head.get("tide_system", "").lower().replace("-", "_")
    tide_system = stated if stated in _C20_TO_ZERO_TIDE else None
    coefficients[2, 0] += _C20_TO_ZERO_TIDE[tide_system or "zero_tide"]
    coefficients[:2] = 0
    for k in range(1, min(5, (len(coefficients) - 1) // 2) + 1):
        j = -3 * (-GRS80.e2) ** k / ((2 * k + 1) * (2 * k + 3)) * (1 - k + 5 * k * _GRS80_J2 / GRS80.e2)
        rescaled = GRS80_GM_M3_S2 / gm_m3_s2 * (GRS80.a_m / radius_m) ** (2 * k)
        coefficients[2 * k, 0] += rescaled * j / math.sqrt(4 * k + 1)
    # Kaula's rule gives 1e-5 / n².
    for n, m in np.argwhere(abs(coefficients) * np.arange(len(coefficients))[:, None] ** 2 > 1e-3)[:1]:
        problem = f"the coefficient of degree {n} and order {m} is not that of the Earth's whole field"
        raise TransformError(f"{path}: {problem}; get the file again")
    return GlobalModel(head.get("modelname", path.stem), gm_m3_s2, radius_m, coefficients, tide_system)


def _head(path: Path, lines: Iterator[tuple[int, list[str]]]) -> dict[str, str]:
    head: dict[str, str] = {}
    for _, words in lines:
        if words[0].startswith("end_of_head"):
            return head
        if words[0].startswith("begin_of_head"):
            head.clear()
        elif len(words) > 1 and words[1].isprintable():
            head[words[0].lower().removeprefix("earth_")] = words[1]
    raise TransformError(f"{path}: not a model in ICGEM's format, whose header closes with end_of_head")


def _constant(path: Path, head: dict[str, str], key: str, usual: float, tolerance: float) -> float:
    try:
        if abs((value := _number(head[key])) / usual - 1) < tolerance:
            return value
    except (KeyError, ValueError):
        pass
    raise TransformError(f"{path}: the header needs the Earth's {key}, near {usual:.7g}; take ICGEM's file")


def _coefficients(path: Path, lines: Iterator[tuple[int, list[str]]], degree: int) -> Complexes:
    found: dict[tuple[int, int], complex] = {}
    for number, words in lines:
        if words[0] in ("trnd", "dot", "asin", "acos") or words[0][0] == "#":
            continue
        try:
            if (n := int(words[1])) > degree:
                continue
            m, value = int(words[2]), complex(_number(words[3]), -_number(words[4]))
            if words[0] not in ("gfc", "gfct") or not (0 <= m <= n and abs(value) <= 1.001):
                raise ValueError
        except (IndexError, ValueError, OverflowError):
            raise TransformError(f'{path}: line {number} is not "gfc n m C S"; get the file again') from None
        if found.setdefault((n, m), value) != value:
            raise TransformError(f"{path}: line {number} repeats a coefficient; take a static model")
    coefficients = np.zeros((degree + 1, degree + 1), dtype=complex)
    for place, value in found.items():
        coefficients[place] = value
    # A normal field lists its zonal terms alone. In any other, a gap is a loss.
    whole = ((n, m) for n in range(2, degree + 1) for m in range(n + 1))
    if (any(m for _, m in found) or not found) and (
        gap := next((one for one in whole if one not in found), None)
    ):
        problem = f"degree {gap[0]}, order {gap[1]} is missing"
        raise TransformError(f"{path}: {problem}; get the file again, or give a --degree below that")
    top = max(2, *(n for n, _ in found))
    return coefficients[: top + 1, : top + 1]


def _number(text: str) -> float:
    return float(text.replace("D", "e").replace("d", "e"))  # Fortran's exponent
