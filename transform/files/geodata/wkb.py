"""The vertices of a geometry in Well-Known Binary, curves included, as views into its bytes."""

import struct

import numpy as np

from transform.files.geodata.mover import Run
from transform.files.markup import DEEPEST
from transform.geodesy.coordinates import Floats

_POINT, _CIRCULAR_STRING = 1, 8
_LINES, _RINGS, _COLLECTIONS = (2, 8), (3, 17), (4, 5, 6, 7, 9, 10, 11, 12, 15, 16)


class Geometry:
    """A `ValueError` says that the bytes are no geometry."""

    def __init__(self, content: bytearray, start: int) -> None:
        self.runs: list[Run] = []
        self.arcs: list[Floats] = []
        self._content = content
        try:
            self._read(start, 0)
        except (struct.error, TypeError, IndexError):
            raise ValueError("its geometry is cut short") from None

    def bounds(self) -> list[float]:
        """The least and greatest x, y and z, with what arcs bulge out."""
        if len(self.runs) == 1 and len(self.runs[0][0]) == 1:
            (x, y), z = self.runs[0][0][0].tolist(), self.runs[0][1]
            return [x, x, y, y, *[0.0 if z is None else float(z[0])] * 2]
        bulges = [_bulges(*arc[at : at + 3]) for arc in self.arcs for at in range(0, len(arc) - 2, 2)]
        xy = np.concatenate([np.full((1, 2), np.nan), *(xy for xy, _ in self.runs), *bulges])
        heights = np.concatenate([[np.nan], *(z for _, z in self.runs if z is not None)])
        return [float(end.reduce(values)) for values in (*xy.T, heights) for end in (np.fmin, np.fmax)]

    def _read(self, at: int, depth: int) -> int:
        if depth > DEEPEST:
            raise ValueError(f"its geometries nest deeper than the limit of {DEEPEST}")
        order = "<" if self._content[at] else ">"
        (code,) = struct.unpack_from(f"{order}I", self._content, at + 1)
        dimensions, kind = divmod(code & 0x3FFFFFFF, 1000)
        has_z, has_m = bool(code >> 31 or dimensions & 1), bool(code >> 30 & 1 or dimensions & 2)
        if dimensions > 3 or kind not in (_POINT, *_LINES, *_RINGS, *_COLLECTIONS):
            raise ValueError(f"its geometry is of the unknown type {code}")
        at += 5

        def count() -> int:
            nonlocal at
            at += 4
            return int(struct.unpack_from(f"{order}I", self._content, at - 4)[0])

        if kind in _COLLECTIONS:
            for _ in range(count()):
                at = self._read(at, depth + 1)
            return at
        for _ in range(count() if kind in _RINGS else 1):
            shape = 1 if kind == _POINT else count(), 2 + has_z + has_m
            vertices: Floats = np.ndarray(shape, f"{order}f8", self._content, at)
            at += vertices.nbytes
            self.runs.append((vertices[:, :2], vertices[:, 2] if has_z else None))
            if kind == _CIRCULAR_STRING:
                self.arcs.append(vertices[:, :2])
        return at


def circle_centre(start: complex, middle: complex, end: complex) -> complex | None:
    """None if the three lie on a line."""
    a, b = middle - start, end - start
    if not b:
        return start + a / 2
    cross = (a.conjugate() * b).imag
    return start + (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * cross) if cross else None


def _bulges(*vertices: Floats) -> Floats:
    """The points of an arc that lie farthest east, north, west or south of its centre."""
    start, middle, end = (complex(*vertex) for vertex in vertices)
    centre = circle_centre(start, middle, end)
    extremes = [centre + abs(start - centre) * 1j**turn for turn in range(4)] if centre is not None else []
    chord = (end - start).conjugate()
    on_arc = [one for one in extremes if (chord * (one - start)).imag * (chord * (middle - start)).imag >= 0]
    return np.reshape([(one.real, one.imag) for one in on_arc], (-1, 2))
