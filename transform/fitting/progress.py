"""How long work tells whoever waits for it: `for step in progress(steps, "What it does")`."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

Step = TypeVar("Step")


class Progress(Protocol):
    def __call__(self, steps: Sequence[Step], description: str, /) -> Iterable[Step]: ...


def unshown(steps: Sequence[Step], _: str, /) -> Iterable[Step]:
    return steps
