"""The journal's file format: an SQLite database, marked with an application id and a schema version."""

import contextlib
import os
import sqlite3
from pathlib import Path

from transform.errors import TransformError

APPLICATION_ID = int.from_bytes(b"EPCJ")
VERSION = 2
EVENTS_SINCE = 2

_VERSION_1 = (
    """CREATE TABLE sessions (
    session TEXT PRIMARY KEY, user TEXT, mountpoint TEXT, address TEXT, agent TEXT, node TEXT,
    began REAL, seen REAL, ended REAL, bytes_sent INTEGER, reason TEXT)""",
    "CREATE INDEX sessions_by_user ON sessions (user, seen)",
    "CREATE INDEX sessions_by_time ON sessions (seen)",
    """CREATE TABLE served (
    session TEXT, at REAL, source TEXT, station_id INTEGER,
    station_x_m REAL, station_y_m REAL, station_z_m REAL, shift_x_m REAL, shift_y_m REAL, shift_z_m REAL,
    frame TEXT, epoch REAL, height_epoch REAL, heights TEXT, height_method TEXT, models TEXT)""",
    "CREATE INDEX served_by_session ON served (session, at)",
    "CREATE INDEX served_with_station ON served (at) WHERE station_x_m IS NOT NULL",
    """CREATE TABLE positions (
    session TEXT, at REAL, lat_deg REAL, lon_deg REAL, height_m REAL, fix INTEGER)""",
    "CREATE INDEX positions_by_session ON positions (session, at)",
    "CREATE INDEX positions_by_time ON positions (at)",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
_VERSION_2 = (
    """CREATE TABLE events (
    at REAL, kind TEXT, subject TEXT, text TEXT, session TEXT, data TEXT, position TEXT)""",
    "CREATE INDEX events_by_time ON events (at)",
    "CREATE INDEX events_by_session ON events (session, at) WHERE session IS NOT NULL",
    "CREATE INDEX events_with_position ON events (at) WHERE position IS NOT NULL",
)
_MIGRATIONS = (_VERSION_1, _VERSION_2)


def open_for_writing(path: Path, timeout_s: float) -> sqlite3.Connection:
    """Open, create or upgrade a journal. Someone else's file is refused before anything is written to it."""
    with contextlib.suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    # Each batch size is another statement of thousands of values, and a cache of those would grow for hours.
    database = sqlite3.connect(
        path, timeout=timeout_s, isolation_level=None, check_same_thread=False, cached_statements=0
    )
    try:
        version_of(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA secure_delete = ON")  # purged positions must not linger in free pages
        database.execute("BEGIN IMMEDIATE")
        # Asked again under the lock: another process may have been first.
        for version in range(version_of(database, path), VERSION):
            for statement in (*_MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                database.execute(statement)
        database.execute("COMMIT")
    except BaseException:
        database.close()
        raise
    return database


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """A journal's schema version, and 0 for an empty database; anything else is an error."""
    foreign = TransformError(f"{path}: this is not an epochcaster journal; check the path")
    try:
        application, version, tables = database.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise foreign from None
        raise
    if not (application or version or tables):
        return 0
    if application != APPLICATION_ID:
        raise foreign
    if version > VERSION:
        raise TransformError(
            f"{path}: the journal's version {version} is newer than this epochcaster reads ({VERSION});"
            " upgrade epochcaster"
        )
    return int(version)
