"""Customers in the journal. All of this blocks, so it runs in a thread."""

import io
import json
import logging
import time
from collections import deque
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ntrip.accounts.user_edit import UserEdit
from ntrip.journal import Journal, reports
from ntrip.journal.reader import Selection, Session, read_journal
from ntrip.web.operator.customers import schema

log = logging.getLogger(__name__)

NEWEST = 50


def record(journal: Journal | None, edit: UserEdit, by: str, address: str) -> None:
    values = {key: value for key, value in edit.values.items() if key != "password_hash"}
    parts = [
        f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}"
        for key, value in values.items()
        if value or edit.action == "changed"
    ]
    parts += ["a new password"] * ("password_hash" in edit.values)
    text = f"{by} {edit.action} user {edit.name}{': ' if parts else ''}{', '.join(parts)}"
    log.info("%s", text)
    if journal:
        data = {"by": by, "address": address, "action": edit.action, "values": values}
        journal.event(time.time(), "change", edit.name, text, data=data)
        journal.flush()


def moment(at_s: float) -> datetime:
    return datetime.fromtimestamp(int(at_s), UTC)


def month_of(month: str, user: str | None) -> Selection:
    first = datetime.fromisoformat(f"{month}-01T00:00Z")
    return Selection(first.timestamp(), (first + timedelta(days=31)).replace(day=1).timestamp(), user)


def history(
    path: Path, chosen: Selection
) -> tuple[schema.Usage, dict[str, schema.Session], list[schema.Edit]]:
    """The newest first; sessions go by their id."""
    count, seconds, sent = 0, 0.0, 0
    newest: deque[Session] = deque(maxlen=NEWEST)
    with read_journal(path, chosen) as reader:
        for session in reader.sessions():
            own_s, own_bytes = session.usage(chosen)
            count, seconds, sent = count + 1, seconds + own_s, sent + own_bytes
            newest.appendleft(session)
        events = deque(reader.events("change", chosen.user), maxlen=NEWEST)
    return (
        schema.Usage(sessions=count, seconds=round(seconds), bytes=sent),
        {one.session: _session(one) for one in newest},
        [schema.Edit(time=moment(one.at), text=one.text) for one in reversed(events)],
    )


def usage_csv(path: Path, chosen: Selection, by: str) -> str:
    text = io.StringIO()
    with read_journal(path, chosen) as reader:
        rows = (
            reports.usage_by_user(reader) if by == "user" else reports.usage_by_session(reader, time.time())
        )
        reports.write_csv(rows, text)
    return text.getvalue()


def _session(one: Session) -> schema.Session:
    return schema.Session(
        mountpoint=one.mountpoint,
        address=one.address,
        agent=one.agent,
        node=one.node,
        began=moment(one.began),
        seconds=round(one.seen - one.began),
        bytes=one.bytes_sent,
        state=one.state(time.time()),
        reason=one.reason,
    )
