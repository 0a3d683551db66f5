"""Blocking writes to the journal's file."""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ntrip.journal.schema import open_for_writing

Row = tuple[str | float | None, ...]

LOCK_TIMEOUT_S = 2.0
# Each statement gives up the interpreter's lock and must win it back from a busy event loop.
_ROWS_PER_STATEMENT = 500
_ROWS_PER_PURGE = 20_000
_UPDATE_SESSION = (
    "ON CONFLICT (session) DO UPDATE SET seen = excluded.seen,"
    " ended = excluded.ended, bytes_sent = excluded.bytes_sent, reason = excluded.reason"
)


@dataclass
class Batch:
    """Rows in the order of their tables' columns. Of a session, only the latest state matters."""

    sessions: dict[str, Row] = field(default_factory=dict)
    served: list[Row] = field(default_factory=list)
    positions: list[Row] = field(default_factory=list)
    events: list[Row] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.sessions) + len(self.served) + len(self.positions) + len(self.events)


class Store:
    """Opens the file when it is needed, and again after an error or when the file has been moved."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._database: sqlite3.Connection | None = None
        self._inode: int | None = None

    def open(self) -> sqlite3.Connection:
        if self._database and self._inode != self._inode_now():
            self._empty_the_log()  # SQLite would leave a moved file's last rows behind
            self.close()
        if not self._database:
            self._database = open_for_writing(self._path, LOCK_TIMEOUT_S)
            self._inode = self._inode_now()
        return self._database

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def write(self, batch: Batch) -> None:
        with self._transaction() as database:
            _insert(database, "sessions", list(batch.sessions.values()), _UPDATE_SESSION)
            _insert(database, "served", batch.served)
            _insert(database, "positions", batch.positions)
            _insert(database, "events", batch.events)

    def purge(self, before: float) -> bool:
        """Erase some of the positions older than `before`; true when none is left."""
        with self._transaction() as database:
            erased = database.execute(
                "DELETE FROM positions WHERE rowid IN (SELECT rowid FROM positions WHERE at < ? LIMIT ?)",
                (before, _ROWS_PER_PURGE),
            ).rowcount
            erased += database.execute(
                "UPDATE served SET station_x_m = NULL, station_y_m = NULL, station_z_m = NULL WHERE rowid IN"
                " (SELECT rowid FROM served WHERE station_x_m IS NOT NULL AND at < ? LIMIT ?)",
                (before, _ROWS_PER_PURGE),
            ).rowcount
            erased += database.execute(
                "UPDATE events SET position = NULL WHERE rowid IN"
                " (SELECT rowid FROM events WHERE position IS NOT NULL AND at < ? LIMIT ?)",
                (before, _ROWS_PER_PURGE),
            ).rowcount
        if erased:
            self._empty_the_log()
        return erased < _ROWS_PER_PURGE

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        database = self.open()
        try:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")
        except BaseException:
            self.close()
            raise

    def _empty_the_log(self) -> None:
        if self._database:
            with contextlib.suppress(sqlite3.Error):
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _inode_now(self) -> int | None:
        try:
            return self._path.stat().st_ino
        except FileNotFoundError:
            return None


def _insert(database: sqlite3.Connection, table: str, rows: Sequence[Row], conflict: str = "") -> None:
    for start in range(0, len(rows), _ROWS_PER_STATEMENT):
        chunk = rows[start : start + _ROWS_PER_STATEMENT]
        marks = ",".join([f"({','.join('?' * len(chunk[0]))})"] * len(chunk))
        values = [_storable(value) for row in chunk for value in row]
        database.execute(f"INSERT INTO {table} VALUES {marks} {conflict}", values)


def _storable(value: str | float | None) -> str | float | None:
    """One odd value from a peer must not cost the whole batch."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if value is None or isinstance(value, float):
        return value
    return int(value) if abs(value) < 2**63 else None
