"""GeoJSON. Its numbers are replaced in the text, so that every other character stays."""

import json
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyproj

from transform.files.geodata import crs
from transform.files.geodata.mover import NOT_A_NUMBER, NOT_AT_A_POINT, Mover, figure
from transform.files.markup import DEEPEST, spliced
from transform.files.tables.cells import quoted
from transform.files.tables.text import decode_exactly
from transform.geodesy.coordinates import Floats

_NUMBER = r"-?[0-9][0-9.eE+-]*+|NaN"
_TOKEN = re.compile(
    r'(?P<text>"(?:[^"\\]++|\\.)*+")(?P<key>\s*+:\s*+)?'
    rf"|\[\s*+(?P<x>{_NUMBER})\s*+,\s*+(?P<y>{_NUMBER})(?:\s*+,\s*+(?P<z>{_NUMBER}|null))?[^\[\]{{}}\"]*+\]"
    rf"|(?P<open>[\[{{])|(?P<close>[\]}}])|{_NUMBER}|null|\"",
)
_CONTAINERS = ("", "features", "geometry", "geometries")
_TYPE = re.compile(r"Feature(Collection)?|GeometryCollection|(Multi)?(Point|LineString|Polygon)")
_RECORD_KEY = "epochcaster"


@dataclass
class _Object:
    """An object or a list that is still open, or a feature or geometry that was read."""

    key: str
    first: int
    """Its vertices are those from `first` to before `last`."""
    last: int = 0
    member: str = ""
    """The key that was read last in it."""
    values: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Where the members that matter here start and end."""
    heights: list[tuple[int, int]] = field(default_factory=list)


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    text, encoding = decode_exactly(source.read_bytes(), mover.name)
    try:
        vertices, objects = _scan(text, mover)
        json.loads(text.lstrip("\ufeff"), object_pairs_hook=lambda _: None)
        points = np.reshape([[_value(one[axis]) for axis in "xyz"] for one in vertices], (-1, 3)).T
    except (ValueError, IndexError) as error:
        if type(error) not in (ValueError, IndexError, json.JSONDecodeError):
            raise
        raise mover.error(f"its JSON is damaged ({error}); export it again") from None
    top = objects[-1]

    def member(owner: _Object, key: str) -> object:
        return json.loads(text[slice(*owner.values[key])]) if key in owner.values else None

    if not _TYPE.fullmatch(str(member(top, "type"))):
        raise mover.error("this format is not read. It is JSON, such as TopoJSON or Esri's, but not GeoJSON")
    mover.heed(str(member(top, _RECORD_KEY)))
    has_heights, edits = bool(np.nan_to_num(points[2]).any()), []
    for owner in (one for one in objects if one is top or "crs" in one.values):
        target = mover.output_crs(_stated_crs(member(owner, "crs"), mover), has_heights)
        members = {"crs": _crs_member(target)} | ({_RECORD_KEY: mover.record} if owner is top else {})
        for key, value in members.items():
            after_type = (top.values["type"][1],) * 2
            new = json.dumps(value)
            edits.append(
                (*owner.values[key], new) if key in owner.values else (*after_type, f', "{key}": {new}')
            )
    edits += _height_edits(text, objects, points, mover)
    moved = mover.move(points)
    decimals = 10 if mover.target.kind == "geodetic" else 5
    for axis, name in enumerate("xyz"):
        for at in np.flatnonzero(np.abs(moved[axis] - points[axis]) > 0).tolist():
            edits.append((*vertices[at].span(name), figure(moved[axis, at], 5 if name == "z" else decimals)))
    for owner in objects:
        if isinstance(old := member(owner, "bbox"), list) and owner.last > owner.first:
            part = moved[: len(old) // 2, owner.first : owner.last]
            box = np.nan_to_num([np.fmin.reduce(part, axis=1), np.fmax.reduce(part, axis=1)])
            figures = (
                figure(value, decimals if at < 2 else 5) for corner in box for at, value in enumerate(corner)
            )
            edits.append((*owner.values["bbox"], f"[{', '.join(figures)}]"))
    output.write_bytes(spliced(text, edits).encode(encoding))


def _scan(text: str, mover: Mover) -> tuple[list[re.Match[str]], list[_Object]]:
    """The positions, and the features and geometries as they end."""
    vertices: list[re.Match[str]] = []
    objects, stack, starts = [], [_Object("", 0)], []
    for token in _TOKEN.finditer(text):
        inner = stack[-1]
        if token["key"]:
            inner.member = json.loads(token["text"]) or "?"
            if inner.key in _CONTAINERS and inner.member == "place":
                mover.warn('The members "place" of JSON-FG are not transformed.')
            continue
        key = _key_within(inner)
        if token["open"]:
            if len(stack) > DEEPEST:
                raise mover.error(f"it nests deeper than the limit of {DEEPEST}; export it again")
            stack.append(_Object(key, len(vertices)))
            starts.append(token.start())
            continue
        start = token.start()
        if token["close"]:
            inner.last, start = len(vertices), starts.pop()
            if stack.pop().values or inner.heights or len(stack) == 1:
                objects.append(inner)
            inner = stack[-1]
        elif key == "coordinates" and not (token[0] == "null" and inner.member):
            if not token["x"]:
                raise mover.error(f"{quoted(text[start : start + 40])} is not a position; export it again")
            vertices.append(token)
        elif inner.key == "properties" and re.fullmatch(r'"?-?\d+(\.\d+)?([eE][+-]?\d\d?)?"?', token[0]):
            if mover.is_height(inner.member):
                stack[-2].heights.append((start + bool(token["text"]), token.end() - bool(token["text"])))
        elif token[0] == '"':
            raise ValueError("a text has no end")
        elif inner.key == "properties" and re.search(r"\d", token[0]) and mover.is_named(inner.member):
            mover.counts[NOT_A_NUMBER] += 1
        if inner.key in _CONTAINERS and inner.member in ("type", "bbox", "crs", _RECORD_KEY):
            inner.values[inner.member] = start, token.end()
    return vertices, objects


def _key_within(outer: _Object) -> str:
    """What a value in this object or list is: one of GeoJSON's members, or "?" for anything else."""
    if not outer.member:
        return outer.key
    known = outer.member in (*_CONTAINERS, "coordinates", "properties")
    return outer.member if known and outer.key in _CONTAINERS else "?"


def _height_edits(
    text: str, objects: list[_Object], points: Floats, mover: Mover
) -> list[tuple[int, int, str]]:
    found = {}
    for feature in objects:
        for span in feature.heights:
            if feature.last - feature.first == 1:
                found[span] = [*points[:2, feature.first], float(text[slice(*span)])]
            else:
                mover.counts[NOT_AT_A_POINT] += 1
    heights = mover.move_heights(list(found.values()))
    return [
        (*span, figure(new, 4))
        for (span, old), new in zip(found.items(), heights, strict=True)
        if new != old[2]
    ]


def _value(text: str | None) -> float:
    return math.nan if text in (None, "null") else float(text)


def _stated_crs(member: object, mover: Mover) -> pyproj.CRS | None:
    if member is None:
        return None
    text = json.dumps(member)
    codes = re.findall(r"EPSG(?::[\d.]*:|:|/\d+/)(\d{4,5})(?:\+(\d{4,5}))?", text, re.IGNORECASE)
    codes = codes or re.findall(r'"code": "?(\d{4,5})()', text) or [("4326", "")] * ("CRS84" in text)
    if not codes:
        raise mover.error(f"its CRS, {quoted(text)}, has no EPSG code; correct or remove it")
    return crs.from_codes([int(code) for pair in codes for code in pair if code], mover.name)


def _crs_member(target: pyproj.CRS | None) -> object:
    codes = [f"EPSG::{code}" for code in crs.codes(target)] if target else []
    name = "urn:ogc:def:crs" + (":" if len(codes) == 1 else ",crs:") + ",crs:".join(codes)
    return {"type": "name", "properties": {"name": name}} if codes else None
