"""A group of notices as JSON and as a mail. Peers choose parts of an alarm's text, so it stays text."""

import json
from datetime import UTC, datetime
from email.message import EmailMessage
from email.utils import formatdate
from html import escape
from typing import NamedTuple

from ntrip.caster.alerts.grouping import Notice
from ntrip.protocol.text import escaped
from ntrip.settings.alerts import MailSettings

_LINE_LETTERS, _SUBJECT_LETTERS = 500, 150


class Alert(NamedTuple):
    id: str
    """The same in every attempt to deliver it."""
    caster: str
    node: str
    notices: list[Notice]
    lost: int


def as_json(alert: Alert) -> bytes:
    alarms = [
        {
            "key": one.key,
            "state": "began" if one.began else "ended",
            "time": _time(one),
            "text": one.text,
            "times": one.times,
        }
        for one in alert.notices
    ]
    # Chat services act on links, mentions and markup anywhere but in a code block.
    text = escape("\n".join(_lines(alert)), quote=False).replace("`", "'")
    head = {"version": 1, "id": alert.id, "caster": alert.caster, "node": alert.node}
    return json.dumps(head | {"alarms": alarms, "lost": alert.lost, "text": f"```\n{text}\n```"}).encode()


def as_mail(alert: Alert, settings: MailSettings) -> EmailMessage:
    first, *more = alert.notices
    subject = escaped(f"[{alert.caster}, {alert.node}] {_words(first)}")[:_SUBJECT_LETTERS]
    mail = EmailMessage()
    # "=?" would begin an encoded word, which can hold a line break.
    mail["Subject"] = subject.replace("=?", "= ?") + (f" (and {len(more)} more)" if more else "")
    mail["From"], mail["To"] = settings.sender, ", ".join(settings.to)
    mail["Date"] = formatdate(usegmt=True)
    mail["Message-ID"] = f"<{alert.id}@{settings.sender.partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content("\n".join(_lines(alert)), cte="quoted-printable")
    return mail


def _lines(alert: Alert) -> list[str]:
    lines = [f"{alert.caster}, node {alert.node}"]
    if alert.lost:
        lines.append(f"{alert.lost} earlier notices could not be kept; the caster's log has them")
    lines += [f"{_time(one)} {_words(one)}" for one in alert.notices]
    return [escaped(line[:_LINE_LETTERS]) for line in lines]


def _words(notice: Notice) -> str:
    if notice.began:
        return f"Alarm: {notice.text}"
    return f"Over{f', after coming {notice.times} times' if notice.times > 1 else ''}: {notice.text}"


def _time(notice: Notice) -> str:
    return datetime.fromtimestamp(notice.at_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
