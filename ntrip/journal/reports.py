"""The journal for people and for spreadsheets. What peers sent stays text in both."""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import TextIO

from ntrip.journal.reader import Event, Reader, Served, Session
from ntrip.protocol.text import escaped
from transform.files.tables import spreadsheet_text

Rows = Iterator[tuple[str | float | None, ...]]


def session_lines(reader: Reader, now: float) -> Iterator[str]:
    """Lines that tell each session, with every coordinate and model that it was served, and its events."""
    for session in reader.sessions():
        lines = [
            f"{_time(session.began)}  {session.user or '(no login)'}  on {session.mountpoint}",
            f"  from {session.address} ({session.agent or 'no agent'}), node {session.node},"
            f" session {session.session}",
        ]
        models = ""
        entries: list[Served | Event] = [*reader.served(session), *reader.events(session=session.session)]
        for entry in sorted(entries, key=lambda entry: entry.at):
            if isinstance(entry, Event):
                lines.append(f"  {_time(entry.at)}  {entry.kind}: {entry.text}")
                continue
            lines += _served_lines(entry)
            if entry.models != models:
                models = entry.models
                lines.append(f"    models: {models or 'none'}")
        yield from map(escaped, [*lines, f"  {_ending(session, now)}", ""])


def _served_lines(served: Served) -> Iterator[str]:
    parts = [served.source if served.station_id is None else f"{served.source} (station {served.station_id})"]
    if served.frame:
        parts.append(served.frame if served.epoch is None else f"{served.frame} at {served.epoch:.3f}")
    if served.height_epoch is not None and (served.heights or served.height_epoch != served.epoch):
        parts.append(f"{served.heights or 'heights'} at {served.height_epoch:.3f}")
    if served.height_method:
        parts.append(f"height method {served.height_method}")
    yield f"  {_time(served.at)}  {', '.join(parts)}"
    yield f"    shift X Y Z: {_metres('+.4f', served.shift_x_m, served.shift_y_m, served.shift_z_m)}"
    if served.station_x_m is not None:
        station = _metres(".4f", served.station_x_m, served.station_y_m, served.station_z_m)
        yield f"    station X Y Z: {station}"


def _metres(form: str, *values: float | None) -> str:
    return " ".join(format(math.nan if value is None else value, form) for value in values) + " m"


def _ending(session: Session, now: float) -> str:
    told = {
        "ended": f"ended: {session.reason}",
        "open": "no end yet",
        "interrupted": "interrupted: the caster recorded no end",
    }
    return f"{_time(session.seen)}  {session.bytes_sent} bytes sent; {told[session.state(now)]}"


def usage_by_user(reader: Reader) -> Rows:
    totals: defaultdict[tuple[str, str], list[float]] = defaultdict(lambda: [0, 0.0, 0])
    for session in reader.sessions():
        total = totals[session.user or "", session.mountpoint or ""]
        for place, amount in enumerate((1, *session.usage(reader.selection))):
            total[place] += amount
    yield "user", "mountpoint", "sessions", "seconds", "bytes"
    for names, (sessions, seconds, sent) in sorted(totals.items()):
        yield *names, sessions, round(seconds), sent


def usage_by_session(reader: Reader, now: float) -> Rows:
    yield *Session._fields[:6], "began", "last_seen", "state", "seconds", "bytes", "reason"
    for session in reader.sessions():
        seconds, sent = session.usage(reader.selection)
        times = _time(session.began), _time(session.seen)
        yield *session[:6], *times, session.state(now), round(seconds), sent, session.reason


def positions(reader: Reader) -> Rows:
    yield "session", "user", "mountpoint", "time", "lat", "lon", "h", "fix"
    for session in reader.sessions():
        for position in reader.positions(session):
            yield *session[:3], _time(position.at), *position[1:]


def events(reader: Reader, kind: str | None, subject: str | None) -> Rows:
    yield "time", *Event._fields[1:]
    for event in reader.events(kind, subject):
        yield _time(event.at), *event[1:5], json.dumps(event.data) if event.data else None


def write_csv(rows: Iterable[Iterable[str | float | None]], stream: TextIO) -> None:
    # Quoted, since a spreadsheet that splits at semicolons would find a formula in the middle of a text.
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow(spreadsheet_text(escaped(cell)) if isinstance(cell, str) else cell for cell in row)


def _time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
