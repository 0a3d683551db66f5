"""Which tags of an entity are positions, and what else must follow when they move.

Flat entities have their own axes (OCS), which DXF derives from their normal, the extrusion.
"""

import cmath
import math

import numpy as np

from transform.files.geodata.dxf.tags import DxfError, Entity
from transform.files.geodata.wkb import circle_centre
from transform.geodesy.coordinates import Floats

_IN_THE_WORLD = {
    **dict.fromkeys(("POINT", "MTEXT", "ELLIPSE", "XLINE", "RAY", "TOLERANCE", "IMAGE", "WIPEOUT"), (10,)),
    **dict.fromkeys(("LEADER", "MESH", "POLYLINE"), (10,)),
    **dict.fromkeys(("LINE", "SPLINE", "MLINE", "HELIX", "LIGHT"), (10, 11)),
    "3DFACE": (10, 11, 12, 13),
}
_IN_OWN_AXES = {
    **dict.fromkeys(("CIRCLE", "ARC", "INSERT", "SHAPE", "LWPOLYLINE"), (10,)),
    **dict.fromkeys(("PDFUNDERLAY", "DWFUNDERLAY", "DGNUNDERLAY"), (10,)),
    **dict.fromkeys(("TEXT", "ATTRIB", "ATTDEF", "HATCH", "MPOLYGON"), (10, 11)),
    **dict.fromkeys(("SOLID", "TRACE"), (10, 11, 12, 13)),
}
_DIMENSIONS = ("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION")
BY_SIZE = ("MULTILEADER", "MLEADER", "ACAD_TABLE")
"""These use one code for positions and directions. The positions are the large ones."""
_VECTORS = {
    **dict.fromkeys(("MTEXT", "ELLIPSE", "XLINE", "RAY", "TOLERANCE"), (11,)),
    **dict.fromkeys(("IMAGE", "WIPEOUT"), (11, 12)),
    **dict.fromkeys(("SPLINE", "MLINE"), (12, 13)),
}
_TURNED = (
    "TEXT",
    "ATTRIB",
    "ATTDEF",
    "INSERT",
    "SHAPE",
    "MTEXT",
    "PDFUNDERLAY",
    "DWFUNDERLAY",
    "DGNUNDERLAY",
)
_LARGE_M = 10_000
_ARC_TOLERANCE_M = 0.001
_WORLD = np.eye(3)
KNOWN = {*_IN_THE_WORLD, *_IN_OWN_AXES, *_DIMENSIONS, *BY_SIZE}


class Shape:
    """An entity's positions in the world, a row each."""

    def __init__(self, entity: Entity) -> None:
        self.entity = entity
        self._normal = _axes(entity)
        self._lines: list[tuple[int, int, int | None]] = []
        self._axes: list[Floats] = []
        self._elevation: int | None = None
        """The line of the one height that all its points share."""
        self._is_level = False
        self._find_positions()
        fallback = entity.value(self._elevation) if self._is_level else entity.number(38)
        self.points: Floats = np.reshape(
            [(entity.value(x), entity.value(y), entity.value(z, fallback)) for x, y, z in self._lines],
            (-1, 3),
        )
        if self._normal is not _WORLD:
            self.points = np.reshape(
                [one @ axes for one, axes in zip(self.points, self._axes, strict=True)], (-1, 3)
            )

    def probes(self) -> Floats:
        """Points that show how the entity turns: an arc's start, middle and end, or else one a step away."""
        entity = self.entity
        if entity.kind != "ARC":
            return np.add(self.points[:1], (self._step().real, self._step().imag, 0))
        start, end = entity.number(50), entity.number(51)
        angles = np.radians(start + ((end - start) % 360 or 360) * np.array([0, 0.5, 1]))
        steps = entity.number(40) * np.array([np.cos(angles), np.sin(angles), np.zeros(3)]).T
        probes: Floats = self.points[0] + steps @ self._normal
        return probes

    def put(self, moved: Floats) -> float:
        """Returns how far points lie from their right height, because they share one."""
        entity = self.entity
        if self._normal is not _WORLD:
            moved = np.array([axes @ point for point, axes in zip(moved, self._axes, strict=True)])
        for (x, y, z), point in zip(self._lines, moved.tolist(), strict=True):
            for line, value in zip((x, y, z), point, strict=True):
                entity.put(line, value)
        if not self._is_level:
            if self._lines[0][2] is None:
                entity.put(entity.line(38), moved[0, 2])
            return 0.0
        low, high = float(moved[:, 2].min()), float(moved[:, 2].max())
        if self._elevation is None and abs(low + high) > 1e-6:
            raise DxfError(f"a tilted {entity.kind} has no elevation to change")
        entity.put(self._elevation, (low + high) / 2)
        return (high - low) / 2

    def refit_arc(self, moved: Floats, probes: Floats) -> None:
        """Change as little as lets an arc still meet its neighbours: nothing, radius and angles, or all."""
        before = self.probes() - self.points[0] + moved[0]
        if np.hypot(*(before - probes).T[:2]).max() <= _ARC_TOLERANCE_M or abs(self._normal[2, 2]) != 1:
            return
        start, middle, end, centre = (complex(*(self._normal @ point)[:2]) for point in (*probes, moved[0]))
        radii = [abs(one - centre) for one in (start, middle, end)]
        if max(radii) - min(radii) > 2 * _ARC_TOLERANCE_M:
            centre = circle_centre(start, middle, end) or centre
            radii = [abs(start - centre)]
        first, last = (math.degrees(cmath.phase(one - centre)) % 360 for one in (start, end))
        last += 360 * (abs(end - start) < 1e-6)
        values = {10: centre.real, 20: centre.imag, 40: (max(radii) + min(radii)) / 2, 50: first, 51: last}
        for code, value in values.items():
            self.entity.put(self.entity.line(code), value)

    def turn(self, moved: Floats, probes: Floats) -> float:
        """Follow the rotation between two planes. Returns their scale."""
        entity, turn = self.entity, complex(*(probes[0] - moved[0])[:2]) / self._step()
        for code, x, y, _ in entity.pairs():
            if code in _VECTORS.get(entity.kind, ()) and not _is_large(entity, x, y):
                vector = complex(entity.value(x), entity.value(y)) * turn
                entity.put(x, vector.real)
                entity.put(y, vector.imag)
        if entity.kind in _TURNED and (entity.kind != "MTEXT" or entity.line(11) is None):
            angle = entity.number(50) + math.degrees(cmath.phase(turn)) * float(self._normal[2, 2])
            entity.set(50, angle, before=10)
        elif entity.kind == "CIRCLE":
            entity.put(entity.line(40), entity.number(40) * abs(turn))
        elif entity.kind == "DIMENSION" and entity.flags() & 7 == 0:
            entity.set(50, entity.number(50) + math.degrees(cmath.phase(turn)), before=14)
        return abs(turn)

    def _step(self) -> complex:
        is_ellipse = self.entity.kind == "ELLIPSE"
        return is_ellipse * complex(self.entity.number(11), self.entity.number(21)) or 1

    def _find_positions(self) -> None:
        entity, kind = self.entity, self.entity.kind
        pairs = list(entity.pairs())
        is_flat_polyline = kind == "POLYLINE" and not entity.flags() & (8 | 16 | 64)
        own = self._normal if kind in _IN_OWN_AXES or is_flat_polyline else _WORLD
        if kind == "POLYLINE":
            # A record of a mesh's face has numbers of vertices, and no position.
            vertices = [one for one in entity.children if one.flags() & 192 != 128]
            pairs = [pair for one in vertices for pair in one.pairs() if pair[0] in (10, 1011)]
        elif kind in ("HATCH", "MPOLYGON"):
            pairs = _without_ellipse_axes(entity, pairs[1:])
        self._is_level = is_flat_polyline or kind in ("LWPOLYLINE", "HATCH", "MPOLYGON")
        if self._is_level:
            self._elevation = entity.line(38 if kind == "LWPOLYLINE" else 30) or entity.line(38)
        codes = _IN_OWN_AXES.get(kind) or _IN_THE_WORLD.get(kind, ())
        embedded = next((line for code, line in entity.tags if code == 101), math.inf)
        seeds = entity.line(98) or math.inf if kind == "HATCH" else math.inf
        for code, x, y, z in pairs:
            is_optional = (code == 11 and kind in ("TEXT", "ATTRIB", "ATTDEF", "MPOLYGON")) or x > seeds
            if x > embedded or code == 1011 or kind in BY_SIZE:
                if _is_large(entity, x, y) and not self._is_level:
                    self._lines.append((x, y, z))
                    self._axes.append(_WORLD)
            elif kind in _DIMENSIONS:
                if code != 12 and (
                    entity.value(x) or entity.value(y)
                ):  # Unused points are 0; 12 is an offset.
                    self._lines.append((x, y, z))
                    self._axes.append(
                        self._normal if code == 11 or (code, kind) == (16, "DIMENSION") else _WORLD
                    )
            elif code in codes and not (is_optional and not (entity.value(x) or entity.value(y))):
                # A flat polyline's vertices may repeat its elevation, or hold it in its place.
                self._lines.append((x, y, z if not self._is_level or entity.value(z) else None))
                self._axes.append(own)
        if self._is_level and self._lines and all(z is not None for _, _, z in self._lines):
            self._is_level = bool(entity.value(self._elevation))


def _is_large(entity: Entity, x: int, y: int) -> bool:
    return min(abs(entity.value(x)), abs(entity.value(y))) > _LARGE_M


def _without_ellipse_axes(
    entity: Entity, pairs: list[tuple[int, int, int, int | None]]
) -> list[tuple[int, int, int, int | None]]:
    """In a hatch's elliptic edge, code 11 is an axis."""
    axes, edge = set(), 0.0
    for code, line in entity.tags:
        edge = entity.value(line) if code == 72 else edge
        if code == 11 and edge == 3:
            axes.add(line)
    return [pair for pair in pairs if pair[1] not in axes]


def _axes(entity: Entity) -> Floats:
    """Its x, y and z axes in the world, a row each, by DXF's arbitrary axis algorithm."""
    normal = np.array([entity.number(210), entity.number(220), entity.number(230, 1)])
    if not normal[:2].any() and normal[2] >= 0:
        return _WORLD
    normal /= np.abs(normal).max()
    normal /= np.linalg.norm(normal)
    x = np.cross((0, 1, 0) if np.abs(normal[:2]).max() < 1 / 64 else (0, 0, 1), normal)
    x /= np.linalg.norm(x)
    return np.array([x, np.cross(normal, x), normal])
