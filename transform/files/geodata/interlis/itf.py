"""INTERLIS 1. Lines have their own tags; in an object, a position is two large decimals side by side."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from transform.files.geodata.interlis.figures import Figure, Transfer
from transform.files.geodata.mover import NOT_AT_A_POINT, Mover
from transform.files.markup import spliced
from transform.files.points.batch import national_extent
from transform.files.points.record import MARK
from transform.files.tables.text import decode_exactly

_DECIMAL = re.compile(r"[+-]?[0-9]+\.[0-9]*")
_LARGE = re.compile(r"[+-]?[1-9][0-9]{4,6}\.[0-9]*")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?")
_WORD = re.compile(r"[^ \t\r\n]+")
_CADASTRAL_POINTS = re.compile(r"[LH]FP[123]|PF[PA][123]")
"""In the cadastral model DM.01, these have their height right behind their position."""
_CADASTRAL_HEIGHTS = ("HoeheGeom", "GeomAlt")


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    text, encoding = decode_exactly(source.read_bytes(), mover.name)
    transfer = Transfer(mover)
    body = re.search(r"(?<=[\r\n])////", text)
    if not body or not re.search(r"[\r\n]ENDE\b", text[-1000:].rstrip()):
        raise mover.error("the transfer is cut short: it lacks //// or ENDE; export it again")
    mover.heed(MARK + text[: body.start()].rpartition(MARK)[2])
    table = ""
    for tag, fields in _records(text, body.end()):
        if tag == "TABL":
            table = fields[0].text if fields else ""
        elif tag in ("STPT", "LIPT", "ARCP"):
            if len(fields) not in (2, 3):
                raise mover.error(f"table {table!r}: a line {tag} has {len(fields)} figures; export it again")
            transfer.vertices.append([field for field in fields if field.text != "@"])
        elif tag in ("OBJE", "PERI"):
            _read_object(table, fields, transfer)
    edits = [_aligned(text, *edit) for edit in transfer.edits()]
    end = re.search(r"\r\n|\r|\n", text)
    edits.append((body.start(), body.start(), mover.record + (end[0] if end else "\n")))
    output.write_bytes(spliced(text, edits).encode(encoding))


def _records(text: str, start: int) -> Iterator[tuple[str, list[Figure]]]:
    """Each tag with its fields, those of the lines that continue it included."""
    tag, fields = "", list[Figure]()
    for line in re.compile(r"[^\r\n]+").finditer(text, start):
        words = [Figure(*word.span(), word[0]) for word in _WORD.finditer(text, *line.span())]
        if words and words[0].text == "CONT":
            if fields:  # The sign that the line goes on may stand alone, or at the end of a field.
                last = fields.pop()
                fields += [Figure(last.start, last.end - 1, last.text[:-1])] * (len(last.text) > 1)
            fields += words[1:]
        elif words:
            yield tag, fields
            tag, fields = words[0].text, words[1:]
    yield tag, fields


def _read_object(table: str, fields: list[Figure], transfer: Transfer) -> None:
    mover, extent = transfer.mover, national_extent(transfer.mover.source)
    if extent is None:
        raise mover.error(f"without its model, positions in {mover.source.name} look like any other numbers")

    def is_inside(at: int) -> bool:
        return bool(extent.contains(*np.array([float(one.text) for one in fields[at : at + 2]])))

    large = [at for at, pair in enumerate(pairwise(fields)) if all(_is_large(one.text) for one in pair)]
    decimal = [at for at in large if "." in fields[at].text + fields[at + 1].text]
    # Those outside are kept only where there is no other, for the transformation to say what is wrong.
    starts = [at for at in decimal if is_inside(at)] or decimal[:1]
    if not starts and any(is_inside(at) for at in large if at):
        mover.counts["Pairs of whole numbers that could be positions, and stay as they were"] += 1
    if any(second - first == 1 for first, second in pairwise(starts)):
        raise mover.error(f"table {table!r}: it is not clear which two of its numbers are a position")
    transfer.vertices += [fields[at : at + 2] for at in starts]
    behind = {at + 2: at for at in starts}
    for place, field in enumerate(fields) if starts or mover.named else ():
        if place in starts or place - 1 in starts or not _NUMBER.fullmatch(field.text):
            continue
        if not starts:
            mover.counts[NOT_AT_A_POINT] += mover.is_named(str(place + 1), table)
            continue
        looks = bool(_DECIMAL.fullmatch(field.text)) and _like_a_height(field.text, place in behind)
        known = _CADASTRAL_HEIGHTS if place in behind and _CADASTRAL_POINTS.fullmatch(table) else ()
        names = [name for name in known if mover.is_named(name, table)] or [str(place + 1)]
        if mover.is_height(names[0], table, looks):
            at = behind.get(place, starts[0])
            transfer.heights.append([*fields[at : at + 2], field])


def _is_large(text: str) -> bool:
    return bool(_LARGE.fullmatch(text if "." in text else f"{text}."))


def _like_a_height(text: str, is_behind_a_position: bool) -> bool:
    """A text's orientation, in gon, also follows a position, but has one decimal, as accuracies in cm do."""
    value, is_fine = float(text), len(text.partition(".")[2]) > 1
    if is_behind_a_position:
        return 0 < value < 5000 and (value > 400 or is_fine)
    return 190 < value < 5000 and is_fine


def _aligned(text: str, start: int, end: int, new: str) -> tuple[int, int, str]:
    """In a transfer with fixed columns, a figure grows into the spaces before it."""
    before = text[max(start - 20, 0) : start]
    spare = len(before) - len(before.rstrip(" ")) - 1
    return (start - spare, end, new.rjust(end - start + spare)) if spare > 0 else (start, end, new)
