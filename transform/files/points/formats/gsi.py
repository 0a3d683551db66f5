"""Leica's GSI-8 and GSI-16. A word is its index (2), four signs that end in its unit, and a value."""

import math
import re

import numpy as np

from transform.files.markup import spliced
from transform.files.points.batch import base_name, national_extent
from transform.files.points.formats.lines import LineReader, Point
from transform.files.tables.cells import quoted
from transform.files.tables.text import TableError

_TRIPLES = (("81", "82", "83"), ("84", "85", "86"))
"""East, north and height of a target, and of a station."""
_DECIMALS = {".": 3, "0": 3, "6": 4, "8": 5}
_FEET = "17"
_READ = {"11", "16", "71", *_TRIPLES[0], *_TRIPLES[1]}
_WORDS = {width: re.compile(rf"(\d\d)[\d.]{{3}}([\d.])([+-].{{{width}}})(?: +|$)") for width in (8, 16)}


class GsiReader(LineReader):
    heights_optional = True

    def read_head(self, head: list[str]) -> tuple[list[str], dict[str, int]]:
        if self.source.kind != "plane":
            raise TableError(f"{self.name}: GSI holds east and north; name a source such as LV95+LN02")
        return ["name", "E", "N", "H", "code"], {}

    def points(self, line: str) -> list[list[str]]:
        words = _words(line)
        name, code = (
            _text(words.get(index) or words.get(other)) for index, other in (("11", "16"), ("71", ""))
        )
        self._check_lone_height(words)
        rows = []
        for triple in _triples(words):
            east, north, height = (_metres(words.get(index)) for index in triple)
            self._check_whole(words, triple, east, north)
            if height and not float(height):
                self._passed_over["Heights of exactly 0, taken to mean none and left alone"] += 1
                height = ""
            rows.append([name, east, north, height, code])
        if rows and self._pending is None and words.keys() - _READ:
            self._passed_over["Lines with further words, such as remarks, which only GSI output keeps"] += 1
        if words and not rows:
            self._passed_over["Lines without coordinates, such as codes and measurements, left alone"] += 1
        return rows

    def obstacle(self) -> str | None:
        return None if self.target.kind == "plane" else "GSI holds only east and north"

    def rewritten(self, line: str, points: list[Point]) -> str:
        words, edits = _words(line), []
        for triple, point in zip(_triples(words), points, strict=True):
            for index, value in zip(triple, point, strict=True):
                if not math.isnan(value):
                    word = words[index]
                    text = f"{round(value * 10 ** _DECIMALS[word[2]]):+0{len(word[3])}d}"
                    if len(text) > len(word[3]):
                        raise ValueError(f"{value:.3f} does not fit in a word of GSI-8")
                    edits.append((word.start(3), word.end(3), text))
        return spliced(line, edits)

    def _check_whole(self, words: dict[str, re.Match[str]], triple: tuple[str, ...], *figures: str) -> None:
        extent = national_extent(self.source)
        is_short = all(figures) and len(words[triple[0]][3]) == 9
        if extent and is_short and not extent.contains(*np.array(figures, float)):
            raise ValueError(
                f"{', '.join(figures)} is outside the area of {base_name(self.source)}. GSI-8 cuts off the "
                "leading digits of such coordinates; export the file as GSI-16"
            )

    def _check_lone_height(self, words: dict[str, re.Match[str]]) -> None:
        for east, north, height in _TRIPLES:
            if height in words and not (east in words or north in words) and not self.job.keeps_heights:
                raise ValueError(f"the height in word {height} has no position, which it needs; add one")


def _words(line: str) -> dict[str, re.Match[str]]:
    at, words = len(line) - len(line.lstrip()), {}
    at += line.startswith("*", at)
    # Some programs leave out the star before a line of GSI-16.
    is_short = "*" not in line[:at] and not re.match(r".{23} \d\d[\d.]{4}[+-]|\S{23}", line[at:])
    while at < len(line):
        if not (word := _WORDS[8 if is_short else 16].match(line, at)):
            raise ValueError(f"{quoted(line[at:])} is not a word of GSI; export the file again")
        if word[1] in words and "81" <= word[1] <= "86":
            raise ValueError(f"word {word[1]} comes twice; put each point on a line")
        words[word[1]], at = word, word.end()
    return words


def _triples(words: dict[str, re.Match[str]]) -> list[tuple[str, str, str]]:
    return [triple for triple in _TRIPLES if triple[0] in words or triple[1] in words]


def _metres(word: re.Match[str] | None) -> str:
    if word is None or re.fullmatch(r".0*-+", word[3]):  # Dashes stand for no value.
        return ""
    if word[2] not in _DECIMALS:
        unit = "feet" if word[2] in _FEET else "no unit of length"
        raise ValueError(f"word {word[1]} is in {unit}; export the file in metres")
    if not re.fullmatch(r"[+-][0-9]+", word[3]):
        raise ValueError(f"word {word[1]} holds {quoted(word[3])}, not a number; export the file again")
    return f"{int(word[3]) / 10 ** _DECIMALS[word[2]]:.{_DECIMALS[word[2]]}f}"


def _text(word: re.Match[str] | None) -> str:
    return (word[3][1:].strip().lstrip("0") or "0") if word else ""
