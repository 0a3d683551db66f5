"""The journal: who was served what, and when."""

from ntrip.journal.writer import Journal

__all__ = ["Journal"]
