"""Filtering the sourcetable: /?match=STR;;;;;;;;CHE or /?filter=STR;;;;;;;;;>46&<47."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from urllib.parse import unquote

from ntrip.protocol.sourcetable import Row

_MAX_CHARACTERS = 500
_MAX_DEPTH = 10
_OPTION = re.compile(r"(?:^|&)(auth|strict|match|filter)=")
_COMPARISON = re.compile(r"(<=|>=|=<|=>|!=|<|>|=|~)\s*(.*)", re.DOTALL)
_OPERATORS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "=<": operator.le,
    "=>": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}
_NUMBER = re.compile(r"\s*[-+]?[0-9]+(\.[0-9]*)?\s*")

_Test = Callable[[str], bool]
_Condition = _Test | frozenset[str]
"""A set stands for "is one of these", which takes one step however many names there are."""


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
        bare, *pairs = _OPTION.split(unquote(query))
        options = dict(zip(pairs[::2], pairs[1::2], strict=True))
        is_bare_filter = bare.upper().startswith(("STR", "CAS", "NET"))
        conditions = options.get("match") or options.get("filter") or bare * is_bare_filter
        return cls(
            conditions, "match" not in options, options.get("auth") == "1", options.get("strict") == "1"
        )

    def row_filter(self) -> "RowFilter":
        """A condition that makes no sense lets all rows pass, or if strict raises QueryError."""
        try:
            return RowFilter(self.conditions, self.has_operators)
        except QueryError:
            if self.strict:
                raise
            return RowFilter("", False)


class RowFilter:
    """The conditions, read once. Of the rows that have a distance, those with the least are wanted."""

    def __init__(self, conditions: str, has_operators: bool) -> None:
        if len(conditions) > _MAX_CHARACTERS:
            raise QueryError(f"the filter is longer than {_MAX_CHARACTERS} characters")
        self._tests: dict[int, _Test] = {}
        self._nearest: dict[int, float] = {}
        for index, condition in enumerate(part.strip().lower() for part in conditions.split(";")):
            if not condition:
                continue
            if not has_operators:
                self._tests[index] = condition.__eq__
            elif condition.startswith("~"):
                self._tests[index], self._nearest[index] = _is_number, _number(condition[1:])
            else:
                self._tests[index] = _as_test(_read(condition))

    def distance(self, row: Row) -> float | None:
        """None if the row does not match; 0 if it does, and the filter asks for no nearest."""
        for index, test in self._tests.items():
            if index >= len(row) or not test(row[index].lower()):
                return None
        return sum(abs(float(row[at]) - value) for at, value in self._nearest.items()) if self._nearest else 0


def _read(condition: str, depth: int = 0) -> _Condition:
    if depth > _MAX_DEPTH:
        raise QueryError("the filter is nested too deeply")
    condition = condition.strip()
    if len(terms := _split(condition, "|")) > 1:
        return _any_of([_read(term, depth + 1) for term in terms])
    if len(terms := _split(condition, "&")) > 1:
        tests = [_as_test(_read(term, depth + 1)) for term in terms]
        return lambda field: all(test(field) for test in tests)
    if comparison := _COMPARISON.fullmatch(condition):
        symbol, value = comparison.groups()
        if symbol == "~":
            raise QueryError('"~" must stand alone in its field')
        if symbol in ("=", "!=") and not _is_number(value):
            return frozenset([value]) if symbol == "=" else value.__ne__
        return partial(_compares, _OPERATORS[symbol], _number(value))
    if condition.startswith("!"):
        test = _as_test(_read(condition[1:], depth + 1))
        return lambda field: not test(field)
    if condition.startswith("(") and condition.endswith(")"):
        return _read(condition[1:-1], depth + 1)
    if _is_number(condition):
        return partial(_compares, operator.eq, float(condition))
    return partial(_fits, condition.split("*")) if "*" in condition else frozenset([condition])


def _as_test(condition: _Condition) -> _Test:
    return condition.__contains__ if isinstance(condition, frozenset) else condition


def _any_of(conditions: list[_Condition]) -> _Condition:
    names = frozenset(name for one in conditions if isinstance(one, frozenset) for name in one)
    tests = [one for one in conditions if not isinstance(one, frozenset)]
    return (lambda field: field in names or any(test(field) for test in tests)) if tests else names


def _compares(compare: Callable[[float, float], bool], wanted: float, field: str) -> bool:
    return _is_number(field) and compare(float(field), wanted)


def _fits(parts: list[str], field: str) -> bool:
    """Whether the field is these parts with anything between them."""
    if not field.startswith(parts[0]):
        return False
    at = len(parts[0])
    for part in parts[1:-1]:
        if (found := field.find(part, at)) < 0:
            return False
        at = found + len(part)
    return field.endswith(parts[-1], at)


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
    return bool(_NUMBER.fullmatch(text))


def _number(text: str) -> float:
    if not _is_number(text):
        raise QueryError("the filter compares with something that is not a number")
    return float(text)
