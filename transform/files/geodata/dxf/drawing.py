"""A drawing's model space is moved. Its layouts stay, and so do blocks, unless they are drawn in place."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from transform.errors import TransformError
from transform.files.geodata.dxf.shapes import BY_SIZE, KNOWN, Shape
from transform.files.geodata.dxf.tags import DxfError, Entity, read_sections
from transform.files.geodata.mover import Mover
from transform.files.markup import DEEPEST
from transform.files.points.batch import national_extent
from transform.files.points.record import is_record
from transform.files.tables.cells import quoted
from transform.files.tables.text import decode_exactly

_ENTITIES = 20_000
_REACH_M = 50
"""Up to this size a block is a symbol, which the distortion of a frame changes by about a millimetre."""
_VIEWS = {"VPORT": (12, 17), "VIEW": (10, 12), "VIEWPORT": (12, 17)} | dict.fromkeys(
    ("$EXTMIN", "$EXTMAX", "$LIMMIN", "$LIMMAX", "$VIEWCTR"), (10,)
)


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    if {mover.source.kind, mover.target.kind} != {"plane"}:
        raise mover.error("a drawing has plane coordinates; name planes, such as LV95+LN02")
    text, encoding = decode_exactly(source.read_bytes(), mover.name)
    lines = text.split("\n")
    if len(lines) > 2 and is_record(lines[1]):
        mover.heed(lines[1])
        del lines[:2]
    try:
        sections = read_sections(lines)
        entities = _Drawing(sections, mover).entities()
        done, total = 0, max(len(sections.get("ENTITIES", ())), 1)
        while batch := list(islice(entities, _ENTITIES)):
            _move([shape for shape in map(Shape, batch) if len(shape.points)], mover)
            mover.progress(mover.points, min((done := done + len(batch)) / total, 1))
        for entity in (one for section in sections.values() for one in section):
            for view in (entity, *entity.children):
                _move_view(view, mover)
    except DxfError as error:
        raise mover.error(f"{error}; export it again") from None
    if any(entity.kind == "GEODATA" for entity in sections.get("OBJECTS", ())):
        mover.warn("The drawing's geographic location (GEODATA) stays as it was; set it anew.")
    mark, end = "\ufeff" * lines[0].startswith("\ufeff"), "\r\n" if lines[0].endswith("\r") else "\n"
    body = "\n".join(lines).removeprefix(mark)
    output.write_bytes(f"{mark}999{end}{mover.record[:2000]}{end}{body}".encode(encoding))


class _Drawing:
    def __init__(self, sections: dict[str, list[Entity]], mover: Mover) -> None:
        self._mover = mover
        self._blocks = {block.text(2).upper(): block for block in sections.get("BLOCKS", ())}
        self._model = [entity for entity in sections.get("ENTITIES", ()) if not entity.flags(67)]
        everything = [
            *sections.get("ENTITIES", ()),
            *(x for one in self._blocks.values() for x in one.children),
        ]
        self._uses = Counter(entity.text(2).upper() for entity in everything if entity.kind == "INSERT")
        self._in_place: Counter[str] = Counter()
        self._reaches_m: dict[str, float] = {}

    def entities(self) -> Iterator[Entity]:
        """All that are in the coordinates of the world."""
        found = list(self._within(self._model, 0))
        known = KNOWN if national_extent(self._mover.source) else KNOWN - set(BY_SIZE)
        if unknown := Counter(entity.kind for entity in found if entity.kind not in known):
            listed = ", ".join(f"{count} {quoted(kind)}" for kind, count in unknown.most_common(10))
            raise self._mover.error(f"it has entities that cannot be moved: {listed}; explode or remove them")
        for name, count in self._in_place.items():
            if count < self._uses[name]:
                raise self._mover.error(
                    f"the block {quoted(name)} is used both in place and elsewhere; explode it"
                )
        return iter(found)

    def _within(self, entities: list[Entity], depth: int) -> Iterator[Entity]:
        if depth > DEEPEST:
            raise self._mover.error(f"its blocks nest deeper than the limit of {DEEPEST}; explode them")
        for entity in entities:
            name = entity.text(2).upper() if entity.kind == "INSERT" or "DIMENSION" in entity.kind else ""
            block = self._blocks.get(name)
            if block and block.flags() & 4:
                self._mover.warn(
                    f"The external reference {quoted(name)} is another file; transform that too."
                )
            # A dimension's picture is a block in the coordinates of the world, and so is a bound plan.
            in_place = block and (entity.kind != "INSERT" or self._lies_in_place(entity, block))
            if block and in_place:
                self._in_place[name] += 1
                if self._in_place[name] == 1:
                    yield from self._within(block.children, depth + 1)
            elif block and self._reach_m(name, 0) * abs(entity.number(41, 1)) > _REACH_M:
                self._mover.counts[
                    f"Blocks that reach over {_REACH_M} m, and move as a whole with their insertion point"
                ] += 1
            if not (in_place and entity.kind == "INSERT") and entity.kind != "VIEWPORT":
                yield entity
            if entity.kind == "INSERT":
                yield from entity.children

    def _lies_in_place(self, insert: Entity, block: Entity) -> bool:
        """Whether the reference shows the block's coordinates as they are, and it is no small symbol."""
        unchanged = all(insert.number(code, 1) == 1 for code in (41, 42, 43, 230)) and not insert.number(50)
        at_base = all(abs(insert.number(code) - block.number(code)) < 1e-6 for code in (10, 20, 30))
        at_origin = not insert.number(10) and not insert.number(20)
        name = block.text(2).upper()
        return (
            unchanged
            and at_base
            and (at_origin or (self._uses[name] == 1 and self._reach_m(name, 0) > _REACH_M))
        )

    def _reach_m(self, name: str, depth: int) -> float:
        if name not in self._reaches_m and name in self._blocks and depth <= DEEPEST:
            block, self._reaches_m[name] = self._blocks[name], 0.0
            base = np.array([block.number(10), block.number(20)])
            for entity in block.children:
                inner = self._reach_m(entity.text(2).upper(), depth + 1) if entity.kind == "INSERT" else 0
                own = np.abs(Shape(entity).points[:, :2] - base).max(initial=0)
                self._reaches_m[name] = max(self._reaches_m[name], own + inner * abs(entity.number(41, 1)))
        return self._reaches_m.get(name, 0.0)


def _move(shapes: list[Shape], mover: Mover) -> None:
    if not shapes:
        return
    ends = np.cumsum([len(shape.points) for shape in shapes])[:-1]
    results = np.split(mover.move(np.concatenate([shape.points for shape in shapes]).T).T, ends)
    worst_m = max(shape.put(moved) for shape, moved in zip(shapes, results, strict=True))
    if worst_m > 0.0005:
        mover.warn(
            "Flat polylines and hatches have one elevation, so some of their points are up to "
            f"{math.ceil(worst_m * 1000)} mm from their right height. 3-D polylines have none of this."
        )
    curved = [
        at for at, shape in enumerate(shapes) if shape.entity.kind == "ARC" or not mover.job.keeps_directions
    ]
    probes = [shapes[at].probes() for at in curved]
    if probes:
        found = mover.exact(np.concatenate(probes).T).T
        for at, part in zip(
            curved, np.split(found, np.cumsum([len(one) for one in probes])[:-1]), strict=True
        ):
            shape = shapes[at]
            if shape.entity.kind == "ARC":
                shape.refit_arc(results[at], part)
            elif abs(shape.turn(results[at], part) - 1) > 0.001:
                mover.warn("The scale changes by over 0.1 %, but texts, blocks and widths keep their size.")
            if shape.entity.kind in ("HATCH", "MPOLYGON") and shape.entity.line(50) is not None:
                mover.counts["Hatches whose curved edges move with their centres, and are not turned"] += 1


def _move_view(entity: Entity, mover: Mover) -> None:
    """What says where to look follows the drawing, if it looked at it."""
    for code, x, y, z in entity.pairs() if entity.kind in _VIEWS else ():
        if code in _VIEWS[entity.kind] and (entity.value(x) or entity.value(y)):
            try:
                moved = mover.exact(np.array([[entity.value(line)] for line in (x, y, z)]))[:, 0]
            except TransformError:
                continue
            for line, value in zip((x, y, z if entity.value(z) else None), moved.tolist(), strict=True):
                entity.put(line, value)
