"""Logging to standard error, one line a record, from a thread: a blocked pipe must not stall rovers."""

import contextlib
import json
import logging
import os
import queue
import select
import threading
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal

from ntrip.protocol.text import escaped
from transform.errors import SettingsError

LEVELS = ("debug", "info", "warning", "error", "critical")
MAX_WAITING_RECORDS = 50_000
MAX_MESSAGE_CHARACTERS = 8000
FLUSH_TIMEOUT_S = 3.0

_GATHER_S = 0.05
_STANDARD_ERROR = 2
_NOT_READ = "standard error is not being read"
_SYSLOG_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}

_Entry = tuple[float, str, str, str, str | None]
"""Time, level, logger, message and traceback."""


@contextlib.contextmanager
def start_logging(format: Literal["plain", "json"], level: str) -> Iterator[None]:
    if level.lower() not in LEVELS:
        raise SettingsError(f"there is no log level {level!r}; use {', '.join(LEVELS)}")
    root = logging.getLogger()
    earlier_level = root.level
    handler = _Handler(format)
    earlier_factory = logging.getLogRecordFactory()
    logging._srcfile = None
    logging.setLogRecordFactory(_Record)
    root.addHandler(handler)
    root.setLevel(level.upper())
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.setLogRecordFactory(earlier_factory)
        root.setLevel(earlier_level)
        root.removeHandler(handler)
        handler.finish()


def lost_lines() -> int:
    return sum(handler.unqueued + handler.unwritten for handler in _handlers())


def log_alarms() -> dict[str, str]:
    problem = next((handler.problem for handler in _handlers()), None)
    return {"log": f"The log cannot be written: {problem}; {lost_lines()} lines are lost"} if problem else {}


def _handlers() -> list["_Handler"]:
    return [handler for handler in logging.getLogger().handlers if isinstance(handler, _Handler)]


class _Record(logging.LogRecord):
    """Without the file, the thread and the process: we print none, and they are half the cost of a line."""

    pathname = filename = module = funcName = ""
    lineno = 0
    msecs = relativeCreated = 0.0
    exc_text = stack_info = thread = threadName = process = processName = None

    def __init__(self, name: str, level: int, _: str, __: int, msg: object, args: Any, *more: Any) -> None:
        self.name, self.msg, self.exc_info, self.created = name, msg, more[0], time.time()
        self.levelno, self.levelname = level, logging.getLevelName(level)
        self.args = args[0] if args and len(args) == 1 and isinstance(args[0], dict) and args[0] else args


class _Handler(logging.Handler):
    def __init__(self, format: Literal["plain", "json"]) -> None:
        super().__init__()
        self._line = _json_line if format == "json" else _journald_line if _to_journald() else _plain_line
        self._waiting: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self.unqueued = self.unwritten = 0
        """Lines lost, each counted by one thread alone."""
        self.problem: str | None = None
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._waiting.qsize() >= MAX_WAITING_RECORDS:
            self.unqueued += 1
            self.problem = _NOT_READ
            return
        try:
            message = record.getMessage()
        except (TypeError, ValueError):
            message = str(record.msg)
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else None
        level = record.levelname.lower()
        self._waiting.put((record.created, level, record.name, message[:MAX_MESSAGE_CHARACTERS], trace))

    def finish(self) -> None:
        self._waiting.put(None)
        self._thread.join(FLUSH_TIMEOUT_S)
        self.close()

    def _run(self) -> None:
        reported, cause, torn = 0, _NOT_READ, b""
        while True:
            entries = [self._waiting.get()]
            while len(entries) < 1000 and not self._waiting.empty():
                entries.append(self._waiting.get())
            text = "".join(f"{self._line(entry)}\n" for entry in entries if entry).encode()
            rest, error = _write(torn + text)
            if not error and (lost := self.unqueued + self.unwritten - reported):
                message = f"{lost} log lines were lost: {cause}"
                if not _write(f"{self._line((time.time(), 'warning', __name__, message, None))}\n".encode())[
                    1
                ]:
                    reported, cause = reported + lost, _NOT_READ
            if error:
                cause = error
                self.unwritten += text[-rest:].count(b"\n")
            # A line that a full disk has cut must not run into the next.
            torn = (
                b"\n" if error and rest != len(text) and (rest > len(text) or text[-rest - 1] != 10) else b""
            )
            self.problem = error
            if None in entries:
                return
            if self._waiting.empty():
                time.sleep(_GATHER_S)  # each time that this thread wakes, the event loop has to wait for it


def _write(text: bytes) -> tuple[int, str | None]:
    """Gives how many bytes are left, and why."""
    # Not sys.stderr: a thread stuck inside its lock would hang the interpreter's exit.
    rest = memoryview(text)
    while rest:
        try:
            rest = rest[os.write(_STANDARD_ERROR, rest) :]
        except BlockingIOError:
            select.select([], [_STANDARD_ERROR], [])
        except OSError as error:
            return len(rest), error.strerror or "unknown"
    return 0, None


def _to_journald() -> bool:
    try:
        stream = os.fstat(_STANDARD_ERROR)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _time(at: float) -> str:
    return f"{_second(int(at))}.{int(at % 1 * 1000):03d}Z"


@lru_cache(maxsize=1)
def _second(at: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(at))


def _plain_line(entry: _Entry) -> str:
    at, level, _, message, trace = entry
    return f"{_time(at)} {level.upper():7} {_with_trace(message, trace)}"


def _journald_line(entry: _Entry) -> str:
    """journald adds the time itself, and reads the level from the prefix."""
    _, level, _, message, trace = entry
    return f"<{_SYSLOG_PRIORITIES.get(level, 6)}>{_with_trace(message, trace)}"


def _with_trace(message: str, trace: str | None) -> str:
    """A traceback is indented, so that no line of it can pass for a record."""
    return "\n    ".join(map(escaped, [message, *trace.split("\n")])) if trace else escaped(message)


def _json_line(entry: _Entry) -> str:
    at, level, logger, message, trace = entry
    fields = {"time": _time(at), "level": level, "logger": logger, "message": message}
    return json.dumps(fields | ({"exception": trace} if trace else {}))
