"""Esri's Shapefile, as its parts or in a zip archive, after the technical description of July 1998."""

import struct
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from transform.files import archives
from transform.files.geodata import crs
from transform.files.geodata.mover import NOT_AT_A_POINT, Mover, Run
from transform.files.points.record import MARK
from transform.files.tables.cells import quoted
from transform.files.tables.text import decode_exactly
from transform.geodesy.coordinates import Floats

Parts = dict[str, bytes]
"""By suffix, in small letters."""

_POINTS, _MULTIPOINTS, _LINES, _MULTIPATCH = (1, 11, 21), (8, 18, 28), (3, 5, 13, 15, 23, 25), 31
_WITH_Z = (11, 13, 15, 18, 31)
_KEPT = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".shp.xml", ".qml", ".sld")
_OUTDATED = (".qix", ".sbn", ".sbx", ".qpj", ".qmd")
_RECORDS = 20_000


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    with source.open("rb") as stream:
        members = archives.unpack(stream, mover.name, mover.most_bytes) if stream.read(2) == b"PK" else None
    if members is not None:
        output.write_bytes(archives.pack(_rewrite_archive(members, mover)))
        return
    siblings = {
        one.name[len(source.stem) :].lower(): one
        for one in source.parent.iterdir()
        if one.name.startswith(source.stem)
    }
    parts = {
        suffix: path.read_bytes() for suffix, path in siblings.items() if suffix in (*_KEPT[1:], *_OUTDATED)
    }
    if output.suffix.lower() == ".zip":
        parts = _rewrite_parts(parts | {".shp": source.read_bytes()}, mover)
        output.write_bytes(
            archives.pack({output.stem + suffix: content for suffix, content in parts.items()})
        )
        return
    for suffix, content in _rewrite_parts(parts | {".shp": source.read_bytes()}, mover).items():
        (output if suffix == ".shp" else output.with_name(output.stem + suffix)).write_bytes(content)


def _rewrite_archive(members: dict[str, bytes], mover: Mover) -> dict[str, bytes]:
    result, layers = {}, [name for name in members if name.lower().endswith(".shp")]
    for layer in (name for name in layers if not PurePosixPath(name).name.startswith("._")):  # macOS's litter
        stem = layer[:-4]
        names = {name[len(stem) :].lower(): name for name in members if name.startswith(stem)}
        parts = {
            suffix: members.pop(name) for suffix, name in names.items() if suffix in (*_KEPT, *_OUTDATED)
        }
        for suffix, content in _rewrite_parts(parts, mover, f"{quoted(layer)}: ").items():
            result[names.get(suffix, stem + suffix)] = content
    if others := [name for name in members if not name.endswith("/") and not name.startswith("__MACOSX")]:
        mover.warn(
            f"Other files in the archive are copied, not transformed: {', '.join(map(quoted, others[:10]))}."
        )
    return result | members


def _rewrite_parts(parts: Parts, mover: Mover, where: str = "") -> Parts:
    if not {".shp", ".shx", ".dbf"} <= parts.keys():
        raise mover.error(
            f"{where}a Shapefile needs its .shx and .dbf; keep them beside it, or zip all together"
        )
    if outdated := [suffix for suffix in _OUTDATED if parts.pop(suffix, None) is not None]:
        mover.notes.append(f"Left out, since they describe the old coordinates: {', '.join(outdated)}.")
    metadata, encoding = decode_exactly(parts.get(".shp.xml", b"<metadata/>\n"), mover.name)
    mover.heed(MARK + metadata.rpartition(MARK)[2])
    stated = crs.from_wkt(decode_exactly(parts.pop(".prj", b""), mover.name)[0], mover.name)
    shapes = bytearray(parts.pop(".shp"))
    try:
        has_heights = struct.unpack_from("<i", shapes, 32)[0] in _WITH_Z
        if target := mover.output_crs(stated, has_heights, where):
            parts[".prj"] = (target.to_wkt("WKT1_ESRI") or crs.wkt1(target)).encode()
        # The index says which records count: after edits, old ones may lie between them.
        starts = (2 * np.frombuffer(parts[".shx"], ">u4", offset=100)[::2].astype(int) + 8).tolist()
        parts[".dbf"] = _with_heights(parts[".dbf"], shapes, starts, mover)
        _move_shapes(shapes, sorted(set(starts)), mover, where)
    except (struct.error, TypeError, IndexError, ValueError) as error:
        if type(error) not in (struct.error, TypeError, IndexError, ValueError):
            raise
        raise mover.error(f"{where}the Shapefile is damaged or cut short; export it again") from None
    parts[".shx"] = parts[".shx"][:36] + bytes(shapes[36:84]) + parts[".shx"][84:]
    parts[".shp.xml"] = f"{metadata}<!-- {mover.record} -->\n".encode(encoding)
    return parts | {".shp": bytes(shapes)}


def _move_shapes(shapes: bytearray, starts: list[int], mover: Mover, where: str) -> None:
    whole, end = np.full((2, 3), np.nan), 100
    for first in range(0, len(starts), _RECORDS):
        found = []
        for start in starts[first : first + _RECORDS]:
            if start - 8 < end:
                raise ValueError("records overlap")
            end = start + 2 * struct.unpack_from(">i", shapes, start - 4)[0]
            if shape := _shape(shapes, start):
                found.append(shape)
        mover.move_runs([run for run, _, _ in found], where)
        for (xy, z), box, span in found:
            if box is not None:
                box[:] = xy.min(axis=0), xy.max(axis=0)
            if span is not None and z is not None:
                span[:] = z.min(), z.max()
        if found:
            xy = np.concatenate([whole[:, :2], *(run[0] for run, _, _ in found)])
            heights = np.concatenate([whole[:, 2], *(run[1] for run, _, _ in found if run[1] is not None)])
            whole = np.array([[*least.reduce(xy), least.reduce(heights)] for least in (np.fmin, np.fmax)])
        mover.progress(mover.points, min((first + _RECORDS) / len(starts), 1))
    struct.pack_into("<6d", shapes, 36, *np.nan_to_num([*whole[:, :2].flat, *whole[:, 2]]))


def _shape(shapes: bytearray, start: int) -> tuple[Run, Floats | None, Floats | None] | None:
    """Views of a record's vertices, of its box, and of its range of heights."""
    (words,), (kind,) = struct.unpack_from(">i", shapes, start - 4), struct.unpack_from("<i", shapes, start)
    record = memoryview(shapes)[start : start + 2 * max(words, 0)]

    def view(at: int, *shape: int) -> Floats:
        return np.ndarray(shape, "<f8", record, at)

    if kind in _POINTS:
        return (view(4, 1, 2), view(20, 1) if kind in _WITH_Z else None), None, None
    if kind in _MULTIPOINTS:
        (count,), at = struct.unpack_from("<I", record, 36), 40
    elif kind in (*_LINES, _MULTIPATCH):
        rings, count = struct.unpack_from("<2I", record, 36)
        at = 44 + rings * (8 if kind == _MULTIPATCH else 4)
    elif kind:
        raise ValueError("unknown shape")
    if not kind or not count:
        return None
    if kind not in _WITH_Z:
        return (view(at, count, 2), None), view(4, 2, 2), None
    after = at + 16 * count
    return (view(at, count, 2), view(after + 16, count)), view(4, 2, 2), view(after, 2)


def _with_heights(table: bytes, shapes: bytearray, starts: list[int], mover: Mover) -> bytes:
    """The table of attributes, with the heights that the user named transformed."""
    rows, head_bytes, row_bytes = struct.unpack_from("<IHH", table, 4)
    result = bytearray(table)
    for name, is_number, offset, width, decimals in _fields(table[32:head_bytes]):
        if not is_number:
            mover.pass_over(name)
        if not (is_number and mover.is_height(name)):
            continue
        points = {}
        for row, start in enumerate(starts[:rows]):
            at = head_bytes + row * row_bytes + offset
            if text := table[at : at + width].strip(b" *\0"):
                shape = _shape(shapes, start)
                if shape and len(shape[0][0]) == 1:
                    points[at] = [*shape[0][0][0], float(text)]
                else:
                    mover.counts[NOT_AT_A_POINT] += 1
        for at, height in zip(points, mover.move_heights(list(points.values())), strict=True):
            if len(text := b"%*.*f" % (width, decimals, height)) > width:
                raise mover.error(f"{height:.3f} does not fit in the field {quoted(name)}; widen it")
            result[at : at + width] = text
        if decimals < 3:
            mover.warn(
                f"The field {quoted(name)} has {decimals} decimals, and its heights are rounded to those."
            )
    return bytes(result)


def _fields(head: bytes) -> Iterator[tuple[str, bool, int, int, int]]:
    """Name, whether it holds numbers, offset, width and decimals."""
    offset = 1
    for at in range(0, len(head) - 31, 32):
        if head[at] == 0x0D:
            return
        name, kind, width, decimals = struct.unpack_from("11sc4xBB", head, at)
        yield decode_exactly(name.split(b"\0")[0], "")[0], kind in b"NF", offset, width, decimals
        offset += width
