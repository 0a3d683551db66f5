"""Asking the journal. Reading never changes it, and is safe while casters write."""

import contextlib
import json
import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ntrip.journal.schema import EVENTS_SINCE, version_of
from transform.errors import TransformError

SILENCE_S = 180.0
"""A caster notes each session once a minute. One with no end and no note for this long was cut off."""


@dataclass(frozen=True)
class Selection:
    """Unix times, from `start` up to but without `end`."""

    start: float = -math.inf
    end: float = math.inf
    user: str | None = None
    mountpoint: str | None = None


class Session(NamedTuple):
    session: str
    user: str | None
    mountpoint: str | None
    address: str | None
    agent: str | None
    node: str | None
    began: float
    seen: float
    ended: float | None
    bytes_sent: int
    reason: str | None

    def state(self, now: float) -> Literal["ended", "open", "interrupted"]:
        if self.ended is not None:
            return "ended"
        return "open" if now - self.seen < SILENCE_S else "interrupted"

    def usage(self, selection: Selection) -> tuple[float, int]:
        """Seconds and bytes within the period. Bytes are shared out by time, and periods add up exactly."""
        duration_s = self.seen - self.began
        if duration_s <= 0:
            return 0.0, self.bytes_sent if selection.start <= self.began < selection.end else 0
        start_s, end_s = (min(max(at - self.began, 0), duration_s) for at in (selection.start, selection.end))
        before, after = (round(self.bytes_sent * (part_s / duration_s)) for part_s in (start_s, end_s))
        return end_s - start_s, after - before


class Served(NamedTuple):
    at: float
    source: str
    station_id: int | None
    station_x_m: float | None
    station_y_m: float | None
    station_z_m: float | None
    shift_x_m: float | None
    shift_y_m: float | None
    shift_z_m: float | None
    frame: str | None
    epoch: float | None
    height_epoch: float | None
    heights: str | None
    height_method: str | None
    models: str


class Position(NamedTuple):
    at: float
    lat_deg: float
    lon_deg: float
    height_m: float | None
    fix: int


class Event(NamedTuple):
    at: float
    kind: str
    subject: str
    text: str
    session: str | None
    data: dict[str, Any]


class Reader:
    def __init__(self, database: sqlite3.Connection, selection: Selection, version: int) -> None:
        self._database, self._version = database, version
        self.selection = selection

    def sessions(self) -> Iterator[Session]:
        chosen = self.selection
        names = {"user": chosen.user, "mountpoint": chosen.mountpoint}
        filters = "".join(f" AND {column} = :{column}" for column, name in names.items() if name is not None)
        rows = self._database.execute(
            f"SELECT {', '.join(Session._fields)} FROM sessions WHERE began < :end{filters}"
            " AND seen >= :start - :silence AND (ended IS NULL OR ended >= :start) ORDER BY began, session",
            {"start": chosen.start, "end": chosen.end, "silence": SILENCE_S, **names},
        )
        return map(Session._make, rows)

    def served(self, session: Session) -> Iterator[Served]:
        """What held when the period began, and each change within it."""
        rows = self._database.execute(
            f"SELECT {', '.join(Served._fields)} FROM served WHERE session = :session AND at < :end AND at >="
            " coalesce((SELECT max(at) FROM served WHERE session = :session AND at <= :start), :start)"
            " ORDER BY at, rowid",
            self._within(session),
        )
        return map(Served._make, rows)

    def positions(self, session: Session) -> Iterator[Position]:
        rows = self._database.execute(
            f"SELECT {', '.join(Position._fields)} FROM positions"
            " WHERE session = :session AND at >= :start AND at < :end ORDER BY at, rowid",
            self._within(session),
        )
        return map(Position._make, rows)

    def events(
        self, kind: str | None = None, subject: str | None = None, session: str | None = None
    ) -> Iterator[Event]:
        """Oldest first. An event is a user's or a mountpoint's by its session, or by its subject."""
        if self._version < EVENTS_SINCE:
            return
        chosen = self.selection
        own = {"kind": kind, "subject": subject, "session": session}
        shared = {"user": chosen.user, "mountpoint": chosen.mountpoint}
        filters = [f" AND {column} = :{column}" for column, name in own.items() if name is not None]
        filters += [
            f" AND :{column} IN (subject, (SELECT {column} FROM sessions WHERE session = events.session))"
            for column, name in shared.items()
            if name is not None
        ]
        rows = self._database.execute(
            "SELECT at, kind, subject, text, session, data, position FROM events"
            f" WHERE at >= :start AND at < :end{''.join(filters)} ORDER BY at, rowid",
            {"start": chosen.start, "end": chosen.end, **own, **shared},
        )
        for *head, data, position in rows:
            yield Event._make([*head, json.loads(data or "{}") | json.loads(position or "{}")])

    def _within(self, session: Session) -> dict[str, str | float]:
        return {"session": session.session, "start": self.selection.start, "end": self.selection.end}


@contextlib.contextmanager
def read_journal(path: Path, selection: Selection) -> Iterator[Reader]:
    if not path.exists():
        raise TransformError(f"{path}: there is no such journal; the caster makes it when it starts")
    try:
        with contextlib.closing(_connect(path)) as database:
            if not (version := version_of(database, path)):
                raise TransformError(f"{path}: the file is empty; no caster has written to it yet")
            yield Reader(database, selection, version)
    except sqlite3.Error as error:
        raise TransformError(f"{path}: the journal cannot be read: {error}") from None


def _connect(path: Path) -> sqlite3.Connection:
    path = path.resolve()
    database = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.Error:
        # In a read-only folder SQLite cannot make its side files. Without them no caster is writing.
        if not path.with_name(f"{path.name}-wal").exists():
            database.close()
            return sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)
    return database
