"""A DXF file as its lines, and the entities that they make."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from transform.files.geodata.mover import figure
from transform.files.tables.cells import quoted

Tag = tuple[int, int]
"""A group code, and the line of its value."""


class DxfError(Exception):
    pass


@dataclass(eq=False)
class Entity:
    kind: str
    lines: list[str]
    """Of the whole file."""
    tags: list[Tag] = field(default_factory=list)
    children: list["Entity"] = field(default_factory=list)
    """A polyline's vertices, a block reference's attributes, or a block's content."""

    def line(self, code: int) -> int | None:
        for one, line in self.tags:
            if one == code:
                return line
            if one == 101:  # An embedded object has codes of its own.
                break
        return None

    def text(self, code: int) -> str:
        return "" if (line := self.line(code)) is None else self.lines[line].strip()

    def number(self, code: int, default: float = 0.0) -> float:
        return self.value(self.line(code), default)

    def flags(self, code: int = 70) -> int:
        return int(self.number(code))

    def value(self, line: int | None, default: float = 0.0) -> float:
        try:
            if math.isfinite(value := default if line is None else float(self.lines[line])) or line is None:
                return value
        except ValueError:
            pass
        assert line is not None
        raise DxfError(f"line {line + 1}: {quoted(self.lines[line])} is not a number")

    def put(self, line: int | None, value: float) -> None:
        if line is not None and abs(value - self.value(line)) > 1e-7:
            self.lines[line] = figure(value, 8) + "\r" * self.lines[line].endswith("\r")

    def set(self, code: int, value: float, before: int) -> None:
        """As `put`; a tag that is not there yet comes before the one with the code `before`."""
        if (line := self.line(code)) is not None:
            self.put(line, value)
        elif (line := self.line(before)) is not None:
            end = "\r" * self.lines[line].endswith("\r")
            self.lines[line - 1] = f"{code:3}{end}\n{figure(value, 8)}{end}\n{self.lines[line - 1]}"

    def pairs(self) -> Iterator[tuple[int, int, int, int | None]]:
        """Each point or vector: its code, and the lines of its x, y and z."""
        for at, (code, line) in enumerate(self.tags):
            if 10 <= code <= 18 or code in (110, 1011):
                near = dict(reversed(self.tags[at + 1 : at + 3]))
                # Some old programs write all x first, then all y.
                scattered = code + 10 not in near
                if (y := self.line(code + 10) if scattered else near[code + 10]) is None:
                    raise DxfError(f"line {line + 1}: a point has no y")
                yield code, line, y, self.line(code + 20) if scattered else near.get(code + 20)


def read_sections(lines: list[str]) -> dict[str, list[Entity]]:
    sections: dict[str, list[Entity]] = {}
    found: list[Entity] = []
    entity = Entity("", lines)
    for at in range(0, len(lines) - 1, 2):
        if not re.fullmatch(r"-?[0-9]{1,4}", text := lines[at].strip().lstrip("\ufeff").strip()):
            raise DxfError(f"line {at + 1}: {quoted(text)} is not a group code")
        code = int(text)
        if code in (0, 9):
            entity = Entity(lines[at + 1].strip().upper(), lines)
            if entity.kind == "EOF":
                return {name: _nested(entities) for name, entities in sections.items()}
            if entity.kind not in ("SECTION", "ENDSEC"):
                found.append(entity)
        elif code == 2 and entity.kind == "SECTION":
            found = sections.setdefault(lines[at + 1].strip().upper(), [])
        elif code != 999:
            entity.tags.append((code, at + 1))
    raise DxfError("it is cut short, with no EOF")


def _nested(entities: list[Entity]) -> list[Entity]:
    top: list[Entity] = []
    level = top
    for entity in entities:
        if entity.kind in ("VERTEX", "ATTRIB") and level:
            level[-1].children.append(entity)
        elif entity.kind == "BLOCK":
            top.append(entity)
            level = entity.children
        elif entity.kind == "ENDBLK":
            level = top
        elif entity.kind != "SEQEND":
            level.append(entity)
    return top
