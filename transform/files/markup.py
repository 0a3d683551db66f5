"""XML elements with their places in the file, so that a few can be changed and every other byte stays."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import AnyStr
from xml.parsers import expat

from transform.files.tables.text import TableError

DEEPEST = 100
"""Of elements in XML, of lists and objects in JSON, and of geometries or blocks within each other."""


@dataclass(slots=True)
class Element:
    name: str
    """Without its namespace's prefix."""
    attributes: dict[str, str]
    start: int
    end: int = 0
    """Where its end tag starts, or, for one like <a/>, where it ends."""
    text: str = ""


def walk(content: bytes, name: str, visit: Callable[[Element, list[Element]], None]) -> None:
    """Call `visit` with each element as it ends, and with those that it lies in. The content is UTF-8."""
    parser, above = expat.ParserCreate("utf-8"), list[Element]()
    parser.buffer_text = True

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(above) >= DEEPEST:
            raise TableError(f"{name}: its elements nest deeper than the limit of {DEEPEST}; export it again")
        above.append(Element(tag.rpartition(":")[2], attributes, parser.CurrentByteIndex))

    def end(_: str) -> None:
        element = above.pop()
        element.end = parser.CurrentByteIndex
        visit(element, above)

    def text(piece: str) -> None:
        if len(above[-1].text) < 1000:
            above[-1].text += piece

    def doctype(*_: object) -> None:
        raise TableError(f"{name}: it has a DOCTYPE, which could point to other files; remove that")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, doctype
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise TableError(f"{name}: its XML is damaged ({error}); export it again") from None


def spliced(content: AnyStr, edits: Iterable[tuple[int, int, AnyStr]]) -> AnyStr:
    """The content, with what lies between each start and end replaced."""
    pieces: list[AnyStr] = []
    done = 0
    for start, end, new in sorted(edits):
        pieces += [content[done:start], new]
        done = end
    pieces.append(content[done:])
    return content[:0].join(pieces)
