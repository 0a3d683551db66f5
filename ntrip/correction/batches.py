"""Geodesy on many points at once, where one outside a model must not fail the others."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from transform.errors import OutsideAreaError, TransformError
from transform.geodesy.coordinates import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")


def for_each(items: Sequence[Item], compute: Callable[[list[Item]], Sequence[Result]]) -> list[Result | str]:
    """For each item its result, or why it has none. The first axis of all arrays must run over the items."""
    try:
        return list(compute(list(items))) if items else []
    except TransformError as error:
        failed = [True] * len(items)
        if isinstance(error, OutsideAreaError) and error.mask.any() and not error.mask.size % len(items):
            failed = [bool(row.any()) for row in error.mask.reshape(len(items), -1)]
        cause = str(error)
    others = iter(for_each([item for item, is_out in zip(items, failed, strict=True) if not is_out], compute))
    return [cause if is_out else next(others) for is_out in failed]


def packed(rows: Floats) -> list[bytes]:
    """Each row as one object, for `struct`. As floats, each of a rover's numbers would be a cache miss."""
    whole = np.ascontiguousarray(rows, np.float64)
    return list(whole.view(f"V{whole.shape[1] * whole.itemsize}").ravel().tolist())
