"""Geodesy on many points at once, where one outside a model must not fail the others."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from transform.errors import OutsideAreaError, TransformError

Item = TypeVar("Item")
Result = TypeVar("Result")


def for_each(items: Sequence[Item], compute: Callable[[list[Item]], Sequence[Result]]) -> list[Result | str]:
    """For each item its result, or why it has none. The first axis of all arrays must run over the items."""
    results: dict[int, Result | str] = {}
    while left := [index for index in range(len(items)) if index not in results]:
        try:
            results.update(zip(left, compute([items[index] for index in left]), strict=True))
        except TransformError as error:
            failed = left
            if isinstance(error, OutsideAreaError) and error.mask.any() and not error.mask.size % len(left):
                failed = [left[at] for at in np.flatnonzero(error.mask.reshape(len(left), -1).any(axis=1))]
            results.update(dict.fromkeys(failed, str(error)))
    return [results[index] for index in range(len(items))]
