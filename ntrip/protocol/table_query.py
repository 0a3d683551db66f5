"""Filtering the sourcetable: /?match=STR;;;;;;;;CHE or /?filter=STR;;;;;;;;;>46&<47."""

import operator
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from urllib.parse import unquote

from ntrip.protocol.sourcetable import Row

_MAX_CHARACTERS = 500
_MAX_DEPTH = 10
_OPTION = re.compile(r"(?:^|&)(auth|strict|match|filter)=")
_COMPARISON = re.compile(r"(<=|>=|!=|<|>|=|~)\s*(.*)", re.DOTALL)
_OPERATORS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}


class QueryError(ValueError):
    pass


@dataclass(frozen=True)
class TableQuery:
    conditions: str = ""
    has_operators: bool = False
    own_only: bool = False
    strict: bool = False

    @classmethod
    def parse(cls, query: str) -> "TableQuery":
        # "&" also joins the terms of a condition, so only a known name after it starts an option.
        bare, *pairs = _OPTION.split(query)
        options = {name: unquote(value) for name, value in zip(pairs[::2], pairs[1::2], strict=True)}
        is_bare_filter = unquote(bare).upper().startswith(("STR", "CAS", "NET"))
        conditions = options.get("match") or options.get("filter") or unquote(bare) * is_bare_filter
        return cls(
            conditions, "match" not in options, options.get("auth") == "1", options.get("strict") == "1"
        )

    def select(self, rows: list[Row]) -> list[Row]:
        """The rows that match. A condition that makes no sense gives all, or if strict a QueryError."""
        try:
            return self._select(rows)
        except QueryError:
            if self.strict:
                raise
            return rows

    def _select(self, rows: list[Row]) -> list[Row]:
        if len(self.conditions) > _MAX_CHARACTERS:
            raise QueryError(f"the filter is longer than {_MAX_CHARACTERS} characters")
        nearest: dict[int, float] = {}
        for index, condition in enumerate(part.strip().lower() for part in self.conditions.split(";")):
            if not condition:
                continue
            rows = [row for row in rows if index < len(row)]
            if not self.has_operators:
                rows = [row for row in rows if row[index].lower() == condition]
            elif condition.startswith("~"):
                nearest[index] = _number(condition[1:])
                rows = [row for row in rows if _is_number(row[index])]
            else:
                rows = [row for row in rows if _holds(condition, row[index].lower())]
        if not nearest:
            return rows
        distances = [sum(abs(float(row[at]) - value) for at, value in nearest.items()) for row in rows]
        least = min(distances, default=0)
        return [row for row, distance in zip(rows, distances, strict=True) if distance == least]


def _holds(condition: str, field: str, depth: int = 0) -> bool:
    if depth > _MAX_DEPTH:
        raise QueryError("the filter is nested too deeply")
    condition = condition.strip()
    for joint, combine in (("|", any), ("&", all)):
        if len(terms := _split(condition, joint)) > 1:
            return combine([_holds(term, field, depth + 1) for term in terms])
    if comparison := _COMPARISON.fullmatch(condition):
        symbol, value = comparison.groups()
        if symbol == "~":
            raise QueryError('"~" must stand alone in its field')
        if symbol in ("=", "!=") and not _is_number(value):
            return (field == value) == (symbol == "=")
        wanted = _number(value)
        return _is_number(field) and bool(_OPERATORS[symbol](float(field), wanted))
    if condition.startswith("!"):
        return not _holds(condition[1:], field, depth + 1)
    if condition.startswith("(") and condition.endswith(")"):
        return _holds(condition[1:-1], field, depth + 1)
    if _is_number(condition) and _is_number(field):
        return float(condition) == float(field)
    return fnmatchcase(field, condition.replace("[", "[[]").replace("?", "[?]"))


def _split(condition: str, joint: str) -> list[str]:
    """Split where `joint` stands outside brackets."""
    terms, start, depth = [], 0, 0
    for at, character in enumerate(condition):
        depth += (character == "(") - (character == ")")
        if character == joint and not depth:
            terms.append(condition[start:at])
            start = at + 1
    if depth:
        raise QueryError("the filter's brackets do not match")
    return [*terms, condition[start:]]


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9]+(\.[0-9]*)?", text.strip()))


def _number(text: str) -> float:
    if not _is_number(text):
        raise QueryError(f"the filter compares with {text!r}, which is not a number")
    return float(text)
