"""The journal as the event loop sees it: calls that only queue a row, and a thread that writes them."""

import json
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from ntrip.journal.store import Batch, Row, Store
from ntrip.rtcm.station import Vector
from transform.errors import TransformError

log = logging.getLogger(__name__)


WRITE_INTERVAL_S = 0.5
_FLUSH_S = 5.0
PURGE_INTERVAL_S = 3600.0
MAX_WAITING_ROWS = 100_000
"""For each table, so that a flood of positions cannot push out the sessions."""
POSITION_KEYS = frozenset({"position", "lat_deg", "lon_deg", "height_m", "east_m", "north_m", "station_m"})
"""In an event's data these are personal, and are kept only as long as positions are."""


def _json(data: Mapping[str, object]) -> str | None:
    if not data:
        return None
    # JSON has no NaN, and SQLite's own functions refuse a text with one.
    return json.dumps(json.loads(json.dumps(data, default=str), parse_constant=lambda _: None))


class Journal:
    """Times are Unix times. With `keep_positions_days` None, no position is stored, and old ones go."""

    def __init__(self, path: Path, keep_positions_days: float | None) -> None:
        self.problem: str | None = None
        """Why the journal cannot be written just now."""
        self.dropped = 0
        """Rows that were lost."""
        self.now_s: Callable[[], float] = time.time
        """The clock by which rows grow old."""
        self._path = path
        self._keep_positions_days = keep_positions_days
        self._beginnings: dict[str, Row] = {}
        self._waiting = Batch()
        self._unwritten = Batch()
        self._lock = threading.Lock()
        self._closing, self._wake = threading.Event(), threading.Event()
        self._flushes: list[threading.Event] = []
        self._next_purge_s = -math.inf
        self._store = Store(path)
        try:
            self._store.open()
        except (sqlite3.Error, OSError) as error:
            self._report(error)
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    def begin(
        self, session: str, at: float, user: str | None, mountpoint: str, address: str, agent: str, node: str
    ) -> None:
        self._beginnings[session] = (session, user, mountpoint, address, agent, node, at)
        self._update(session, at, None, 0, None)

    def served(
        self,
        session: str,
        at: float,
        source: str,
        station_id: int | None,
        station_m: Vector | None,
        shift_m: Vector,
        frame: str | None,
        epoch: float | None,
        height_epoch: float | None,
        heights: str | None,
        height_method: str | None,
        models: str,
    ) -> None:
        """`station_m` is the broadcast coordinate; `shift_m` is that less the source's, both ECEF."""
        # A virtual station stands where its rover does, and a relayed stream need not say that it is one.
        station = (None,) * 3 if station_m is None or self._keep_positions_days is None else station_m
        reference = (frame, epoch, height_epoch, heights, height_method, models)
        with self._lock:
            self._append(
                self._waiting.served, (session, at, source, station_id, *station, *shift_m, *reference)
            )

    def position(
        self, session: str, at: float, lat_deg: float, lon_deg: float, height_m: float | None, fix: int
    ) -> None:
        if self._keep_positions_days is not None:
            with self._lock:
                self._append(self._waiting.positions, (session, at, lat_deg, lon_deg, height_m, fix))

    def event(
        self,
        at: float,
        kind: str,
        subject: str,
        text: str,
        session: str | None = None,
        data: Mapping[str, object] | None = None,
    ) -> None:
        """`kind` is "doubt", "monitor", "alarm" or "change"; `subject` names what it is about.

        `text` is kept for good, so a rover's position belongs in `data`, under one of the POSITION_KEYS.
        """
        lasting = dict(data or {})
        position = {key: lasting.pop(key) for key in sorted(POSITION_KEYS & lasting.keys())}
        kept = None if self._keep_positions_days is None else _json(position)
        row = (at, kind, subject, text, session, _json(lasting), kept)
        with self._lock:
            self._append(self._waiting.events, row)

    def progress(self, session: str, at: float, bytes_sent: int) -> None:
        self._update(session, at, None, bytes_sent, None)

    def end(self, session: str, at: float, bytes_sent: int, reason: str) -> None:
        self._update(session, at, at, bytes_sent, reason)
        self._beginnings.pop(session, None)

    def flush(self) -> None:
        """Blocks until the thread has tried to write what is waiting."""
        tried = threading.Event()
        with self._lock:
            self._flushes.append(tried)
        self._wake.set()
        tried.wait(_FLUSH_S)

    def close(self) -> None:
        """Write what is waiting. Blocks."""
        self._closing.set()
        self._wake.set()
        self._thread.join()

    def _update(self, session: str, at: float, ended: float | None, sent: int, reason: str | None) -> None:
        # Each update holds the whole row, so a session whose beginning was lost is still recorded.
        beginning = self._beginnings.get(session) or (session, None, None, None, None, None, at)
        with self._lock:
            sessions = self._waiting.sessions
            if session in sessions or len(sessions) < MAX_WAITING_ROWS:
                sessions[session] = (*beginning, at, ended, sent, reason)
            else:
                self.dropped += 1

    def _append(self, rows: list[Row], row: Row) -> None:
        if len(rows) < MAX_WAITING_ROWS:
            rows.append(row)
        else:
            self.dropped += 1

    def _run(self) -> None:
        while True:
            self._wake.wait(WRITE_INTERVAL_S)
            self._wake.clear()
            if self._closing.is_set():
                break
            with self._lock:
                flushes, self._flushes = self._flushes, []
            self._work()
            for tried in flushes:
                tried.set()
        self._work()
        self._store.close()
        with self._lock:
            lost = len(self._unwritten) + len(self._waiting)
            self.dropped += lost
        if lost:
            log.error("%s: %d rows could not be written before the journal closed", self._path, lost)

    def _work(self) -> None:
        try:
            self._write_unwritten()
            with self._lock:
                self._unwritten, self._waiting = self._waiting, Batch()
            self._write_unwritten()
            self._purge_if_due()
        except (sqlite3.Error, OSError, TransformError) as error:
            self._report(error)
            return
        if self.problem:
            log.warning("%s: the journal is written again; %d rows are lost", self._path, self.dropped)
            self.problem = None

    def _write_unwritten(self) -> None:
        if self._unwritten:
            self._store.write(self._unwritten)
            self._unwritten = Batch()

    def _purge_if_due(self) -> None:
        if time.monotonic() >= self._next_purge_s:
            days = self._keep_positions_days
            if self._store.purge(math.inf if days is None else self.now_s() - days * 86400):
                self._next_purge_s = time.monotonic() + PURGE_INTERVAL_S

    def _report(self, error: Exception) -> None:
        cause = error.strerror if isinstance(error, OSError) else str(error).removeprefix(f"{self._path}: ")
        problem = f"{self._path}: the journal cannot be written: {cause}"
        if not self.problem:
            log.error("%s; rovers are still served, and rows wait in memory", problem)
        self.problem = problem
