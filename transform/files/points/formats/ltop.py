"""LTOP's point files: $$PK has heights above sea level, and $$PE ellipsoidal ones.

Name 1-14, east 33-44, north 45-56, height 61-70, by swisstopo's FINELTRA manual. The rest is copied.
"""

import math
import re
from itertools import compress

from transform.files.points.formats.lines import LineReader, Point
from transform.files.points.stated_system import kind_conflict, title_warnings
from transform.files.tables.text import TableError

_FIELDS = ((32, 44), (44, 56), (60, 70))
_NUMBER = re.compile(r" *-?(?:[1-9]\d*|0?)\.(\d+) *")


class LtopReader(LineReader):
    comment = ";"
    heights_optional = True

    def read_head(self, head: list[str]) -> tuple[list[str], dict[str, int]]:
        if self.source.kind != "plane":
            raise TableError(f"{self.name}: LTOP holds east and north; name a source such as LV95+LN02")
        title = next((line.strip() for line in head if line.lstrip().startswith("$$P")), "$$PK")
        if cause := self._conflict(title):
            raise TableError(f"{self.name}: {cause}")
        if not self._recorded:
            self._warnings += title_warnings(title, self.source)
        self._has_rest = any(_rest(line, 0) for line in head if not _is_other(line))
        return ["name", "E", "N", "H", *["other"] * self._has_rest], {}

    def points(self, line: str) -> list[list[str]]:
        if _is_other(line):
            if line.lstrip().startswith("$$") and (cause := self._conflict(line.strip())):
                raise ValueError(cause)
            return []
        shift = _shift(line)
        east, north, height = (line[start + shift : end + shift].strip() for start, end in _FIELDS)
        if height and not float(height):
            self._passed_over["Heights of exactly 0, taken to mean none and left alone"] += 1
            height = ""
        if (rest := _rest(line, shift)) and not self._has_rest and self._pending is None:
            self._passed_over["Points far down the file whose further columns only LTOP output keeps"] += 1
        return [[line[: 14 + shift].strip(), east, north, height, *[rest] * self._has_rest]]

    def obstacle(self) -> str | None:
        return None if self.target.kind == "plane" else "LTOP holds only east and north"

    def takes_remark(self, line: str) -> bool:
        return line.lstrip().startswith("$$")

    def rewritten(self, line: str, points: list[Point]) -> str:
        if not points:
            if self.job.keeps_heights:
                return line
            return re.sub(r"^(\s*\$\$P)[KE]", rf"\1{'K' if self.target.heights else 'E'}", line)
        shift = _shift(line)
        fields = [slice(start + shift, end + shift) for start, end in _FIELDS]
        moved = [
            not math.isnan(value) and abs(value - float(line[field])) > 1e-5
            for field, value in zip(fields, points[0], strict=True)
        ]
        moved[0] = moved[1] = moved[0] or moved[1]  # So that both have the same decimals.
        for field, value in compress(zip(fields, points[0], strict=True), moved):
            width = field.stop - field.start
            if len(text := f"{value:{width}.4f}") > width:
                raise ValueError(f"{text} does not fit in LTOP's columns")
            line = line[: field.start] + text + line[field.stop :]
        return line

    def _conflict(self, title: str) -> str | None:
        if title[:4] not in ("$$PK", "$$PE"):
            return f"{title[:4]} starts a part that holds no plane coordinates; remove it"
        cause = None if self.job.keeps_heights else kind_conflict(title[3] == "K", self.source)
        return cause and f"{title[:4]}: {cause}"


def _is_other(line: str) -> bool:
    return not line.strip() or line.startswith((";", "*")) or line.lstrip().startswith("$$")


def _rest(line: str, shift: int) -> str:
    return " ".join(
        f"{line[14 + shift : 32 + shift]} {line[56 + shift : 60 + shift]} {line[70 + shift :]}".split()
    )


def _shift(line: str) -> int:
    """Some programs count a name's bytes, not its letters. Figures out of their columns must not be cut."""
    for shift in (0, len(line[:32]) - len(line[:32].encode(errors="replace"))):
        east, north, height = (line[start + shift : end + shift] for start, end in _FIELDS)
        first, second = _NUMBER.fullmatch(east), _NUMBER.fullmatch(north)
        if not (first and second and len(first[1]) == len(second[1])) or "\t" in line[: 70 + shift].rstrip():
            continue
        cut = any(re.fullmatch(r"[\d-]\d", line[at + shift - 1 : at + shift + 1]) for at in (32, 60))
        # A height too far right goes on behind its columns, or starts there. Codes follow its four decimals.
        behind = line[70 + shift :]
        cut |= bool(re.match(r"\d", behind)) and not re.search(r"\.\d{4}$| $", height)
        cut |= not height.strip() and bool(re.match(r" {0,3}-?\d+\.\d", behind))
        if (
            not cut
            and "." not in line[56 + shift : 60 + shift]
            and (not height.strip() or _NUMBER.fullmatch(height))
        ):
            return shift
    raise ValueError(
        "LTOP has east in columns 33 to 44, north in 45 to 56 and the height in 61 to 70; align them"
    )
