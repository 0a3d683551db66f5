"""Geodesy on many rovers at once, where one rover outside a model must not fail the others."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from transform.errors import OutsideAreaError

Item = TypeVar("Item")
Result = TypeVar("Result")


def for_each(
    items: Sequence[Item], compute: Callable[[list[Item]], Sequence[Result]]
) -> list[Result | OutsideAreaError]:
    """One result or error an item. The first axis of `compute`'s arrays must run over the items."""
    results: dict[int, Result | OutsideAreaError] = {}
    left = list(range(len(items)))
    while left:
        try:
            results.update(zip(left, compute([items[index] for index in left]), strict=True))
        except OutsideAreaError as error:
            outside = [row.any() for row in error.mask.reshape(len(left), -1)]
            if not any(outside):
                raise
            results.update((index, error) for index, out in zip(left, outside, strict=True) if out)
        left = [index for index in left if index not in results]
    return [results[index] for index in range(len(items))]
