"""What a result rests on, besides height systems and kinematic models."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Basis:
    """A mesh of triangles, the grid that stands in for it, a local fit, or the link to a national frame."""

    name: str
    version: str
    sha256: str
    label: str
    """One line: what it is, and how good."""
    provisional: bool = False
    accuracy_m: float | None = None
    warning: str = ""
    """What everyone who gets such a result must be told."""
