"""Writing recordings: rotating files, from one thread, so that a slow disk holds nobody up."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ntrip.recordings.records import SUFFIX, Kind, Record, pack_header, pack_record
from ntrip.settings.caster import RecordingSettings

log = logging.getLogger(__name__)

_WRITE_EVERY_S = 0.5
_PURGE_EVERY_S = 3600
_MAX_WAITING_BYTES = 100_000_000


def stamp(unix_s: float) -> str:
    """A time for a file name, which sorts as it should."""
    return time.strftime("%Y%m%dT%H%M%S", time.gmtime(unix_s)) + f".{int(unix_s % 1 * 1000):03d}Z"


class Archive:
    def __init__(self, settings: RecordingSettings) -> None:
        self.settings = settings
        self.folders: set[Path] = set()
        """Where recordings older than `keep_days` are deleted."""
        self.problem: str | None = None
        self.now_s: Callable[[], float] = time.time
        """A clock that does not jump, since one that did would have all recordings deleted."""
        self._waiting: dict[Path, list[bytes]] = {}
        self._waiting_bytes = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def append(self, path: Path, header: bytes, record: bytes) -> None:
        with self._lock:
            if self._waiting_bytes > _MAX_WAITING_BYTES:
                self._report("the disk is too slow")
                return
            self._waiting.setdefault(path, [header]).append(record)
            self._waiting_bytes += len(record)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        purge_s, is_last = 0.0, False
        while not is_last:
            is_last = self._closing.wait(_WRITE_EVERY_S)
            with self._lock:
                waiting, self._waiting, self._waiting_bytes = self._waiting, {}, 0
            problems = [problem for path, parts in waiting.items() if (problem := _write(path, *parts))]
            if waiting:
                self._report(problems[0] if problems else None)
            if self.settings.keep_days and self.folders and time.monotonic() >= purge_s:
                purge_s = time.monotonic() + _PURGE_EVERY_S
                self._purge(min(self.now_s(), time.time()) - self.settings.keep_days * 86400)

    def _report(self, problem: str | None) -> None:
        if problem and not self.problem:
            log.error("recordings have a gap from here on: %s", problem)
        elif self.problem and not problem:
            log.info("recordings are being written again")
        self.problem = problem

    def _purge(self, before_s: float) -> None:
        # os.walk passes over folders that another process has just removed.
        found = (entry for folder in self.folders for entry in os.walk(folder))
        for path in [
            Path(parent, name) for parent, _, names in found for name in names if name.endswith(SUFFIX)
        ]:
            with suppress(OSError):
                if path.stat().st_mtime < before_s:
                    path.unlink()
                    path.parent.rmdir()


def _write(path: Path, header: bytes, *records: bytes) -> str | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab", buffering=0) as file:
            size = file.tell()
            data = b"".join([b"" if size else header, *records])
            if file.write(data) != len(data):
                file.truncate(size)  # half a record would spoil all that follow it
                return f"{path}: the disk is full"
    except OSError as error:
        return f"{path}: {error.strerror}"
    return None


class Recorder:
    """One stream, or one rover's session, as a folder of files."""

    def __init__(
        self, archive: Archive, folder: Path, about: dict[str, Any], clock: Callable[[], float]
    ) -> None:
        self.about = about
        self._archive, self._folder, self._clock = archive, folder, clock
        self._period: float | None = None
        self._path, self._header = folder, b""
        self._last_gga = b""

    def __call__(self, kind: Kind, data: bytes) -> None:
        now_s, at_s = time.time(), self._clock()
        period = now_s // (self._archive.settings.rotate_minutes * 60)
        if period != self._period:
            self._period = period
            self._path = self._folder / f"{stamp(now_s)}-{os.getpid()}{SUFFIX}"
            self._header = pack_header(self.about)
            if self._last_gga:  # so that the file can be played on its own
                self._header += pack_record(Record(at_s, Kind.GGA, self._last_gga))
        if kind is Kind.GGA:
            self._last_gga = data
        self._archive.append(self._path, self._header, pack_record(Record(at_s, kind, data)))
