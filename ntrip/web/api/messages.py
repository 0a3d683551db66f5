"""What the event loop and a worker process tell each other: a pickled head, then a body of bytes."""

import json
import pickle
import struct
from typing import NamedTuple

from transform.settings.definitions import Definitions

SIZES = struct.Struct("!II")
JSON = "application/json"
SAME_FORMAT = "application/octet-stream"
WARNINGS_HEADER = "Epochcaster-Warnings"
WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class Task(NamedTuple):
    operation: str
    query: list[tuple[str, str]]
    content_type: str
    accept: str
    definitions: Definitions
    generation: int
    """Counts reloads, after which files are read again even under the same names."""


class Outcome(NamedTuple):
    status: int
    content_type: str = JSON
    log: str = ""
    """For the operator alone: it may name files."""
    warnings: tuple[str, ...] = ()
    """For an answer that is a file, which has no room for them."""


def pack(head: Task | Outcome, body_bytes: int) -> bytes:
    pickled = pickle.dumps(head)
    return SIZES.pack(len(pickled), body_bytes) + pickled


def error_body(field: str | None, message: str) -> bytes:
    return json.dumps({"errors": [{"field": field, "message": message}]}).encode()
