"""INTERLIS 2.2 to 2.4. Coordinates have elements of their own, so no model is needed to find them."""

import re
from pathlib import Path

from transform.files.geodata.interlis.figures import Figure, Transfer
from transform.files.geodata.mover import NOT_A_NUMBER, Mover
from transform.files.markup import Element, spliced, walk
from transform.files.points.record import MARK
from transform.files.tables.cells import quoted
from transform.files.tables.text import decode_exactly

_OBJECT_DEPTH = 3
"""Below the transfer, its data section and a basket."""
_NUMBER = re.compile(r"\s*[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?\s*")


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    text, encoding = decode_exactly(source.read_bytes(), mover.name)
    mover.heed(MARK + text.rpartition(MARK)[2][:1000])
    content = text.encode()
    reader = _Reader(content, Transfer(mover))
    walk(content, mover.name, reader.visit)
    edits = [(start, end, new.encode()) for start, end, new in reader.transfer.edits()]
    end = "\r\n" if "\r\n" in text[:1000] else "\n"
    remark = f"{end * (not text.endswith(end))}<!-- {mover.record} -->{end}"
    output.write_bytes((spliced(content, edits).decode() + remark).encode(encoding))


class _Reader:
    def __init__(self, content: bytes, transfer: Transfer) -> None:
        self.transfer, self._content, self._mover = transfer, content, transfer.mover
        self._axes: dict[str, Figure] = {}
        self._first = 0
        """The first vertex of the object that is being read."""
        self._heights: list[tuple[str, Figure]] = []

    def visit(self, element: Element, above: list[Element]) -> None:
        if len(above) < _OBJECT_DEPTH or above[1].name.lower() != "datasection":
            return
        name, vertices = element.name.lower(), self.transfer.vertices
        if len(above) == _OBJECT_DEPTH:
            self._end_object()
        elif above[-1].name in ("COORD", "coord", "ARC", "arc") and re.fullmatch("[ca][123]|r", name):
            self._axes[name] = self._figure(element)
        elif self._axes:
            axes, self._axes = self._axes, {}
            if axes.keys() == {"c1"}:  # A height with a reference system, but no position.
                self._take_attribute(above[-1].name, axes["c1"], above, True)
            elif not {"c1", "c2"} <= axes.keys() or ("a1" in axes) != ("a2" in axes):
                raise self._mover.error("a coordinate lacks an axis; export it again")
            for kind in "ca":
                if f"{kind}2" in axes:
                    vertices.append([axes[kind + axis] for axis in "123" if kind + axis in axes])
            if "r" in axes and not self._mover.job.keeps_directions:
                self._mover.counts["Arcs whose stated radius stays as it was, though the scale changes"] += 1
        elif _NUMBER.fullmatch(element.text):
            self._take_attribute(element.name, self._figure(element), above, False)
        elif self._mover.named and re.search(r"\d", element.text):
            self._mover.counts[NOT_A_NUMBER] += self._mover.is_named(element.name, _owner(above))

    def _take_attribute(self, name: str, figure: Figure, above: list[Element], is_surely_one: bool) -> None:
        owner = _owner(above)
        if self._mover.is_height(name, owner, is_surely_one):
            self._heights.append((f"{owner}.{name}", figure))

    def _end_object(self) -> None:
        own = self.transfer.vertices[self._first : self._first + 2]
        for name, figure in self._heights:
            if not own:
                raise self._mover.error(
                    f"an object with the height {quoted(name)} has no position, which a height needs; "
                    "name the attribute with its class, like H=LFP3.Hoehengeometrie"
                )
            self.transfer.heights.append([*own[0][:2], figure])
            self._mover.counts["Heights of objects with several points, taken to be at the first"] += (
                len(own) > 1
            )
        self._first, self._heights = len(self.transfer.vertices), []

    def _figure(self, element: Element) -> Figure:
        start = self._content.rfind(b">", element.start, element.end) + 1
        if self._content[start : element.end].strip() != element.text.strip().encode():
            raise self._mover.error(
                f"{quoted(element.text)} is not written as a plain number; export it again"
            )
        return Figure(start, element.end, element.text)


def _owner(above: list[Element]) -> str:
    return above[_OBJECT_DEPTH].name.rpartition(".")[2]
