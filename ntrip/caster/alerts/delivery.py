"""One receiver's queue, and the thread that works it off. No error's text repeats a secret or an answer."""

import http.client
import logging
import secrets
import smtplib
import ssl
import threading
import time
from collections import deque
from contextlib import closing, suppress
from urllib.parse import urlsplit

from ntrip.caster.alerts.grouping import Notice
from ntrip.caster.alerts.messages import Alert, as_json, as_mail
from ntrip.settings.alerts import AlertSettings, MailSettings, WebhookSettings
from ntrip.settings.caster import CasterSettings
from ntrip.sources.pull import in_words

log = logging.getLogger(__name__)

MOST_WAITING = 5000
MOST_IN_A_MESSAGE = 100
RETRY_S = 2.0, 60.0
_TIMEOUTS_IN_AN_ATTEMPT = 10


class _Declined(Exception):
    pass


class Delivery:
    def __init__(self, name: str, settings: AlertSettings, caster: CasterSettings) -> None:
        self.name, self.settings, self.caster = name, settings, caster
        self._waiting: deque[Notice] = deque(maxlen=MOST_WAITING)
        self._lost = self._on_the_way = 0
        self._problem: str | None = None
        self._trying_since_s: float | None = None
        self._changed = threading.Condition()
        self._is_closing = False
        # A daemon, so that a receiver that hangs cannot keep the process from ending.
        self.thread = threading.Thread(target=self._run, name=f"alerts {name}", daemon=True)
        self.thread.start()

    @property
    def problem(self) -> str | None:
        since_s = self._trying_since_s
        if since_s and time.monotonic() - since_s > _TIMEOUTS_IN_AN_ATTEMPT * self.settings.timeout_s:
            return "its answer does not end"
        return self._problem

    def put(self, notices: list[Notice]) -> None:
        with self._changed:
            self._lost += max(0, len(self._waiting) + len(notices) - MOST_WAITING)
            self._waiting.extend(notices)
            self._changed.notify()

    def close(self) -> None:
        """What waits gets one more attempt."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def log_undelivered(self) -> None:
        with self._changed:
            left, self._on_the_way = self._on_the_way + len(self._waiting), 0
            self._waiting.clear()
        if left:
            log.warning("alerts.%s: %d notices were not delivered", self.name, left)

    def _run(self) -> None:
        while alert := self._next():
            pause_s = RETRY_S[0]
            while not self._try(alert):
                with self._changed:
                    if self._is_closing:
                        self.log_undelivered()
                        return
                    self._changed.wait_for(lambda: self._is_closing, pause_s)
                pause_s = min(2 * pause_s, RETRY_S[1])

    def _next(self) -> Alert | None:
        with self._changed:
            self._on_the_way = 0
            self._changed.wait_for(lambda: self._waiting or self._is_closing)
            notices = [self._waiting.popleft() for _ in range(min(len(self._waiting), MOST_IN_A_MESSAGE))]
            lost, self._lost, self._on_the_way = self._lost, 0, len(notices)
        caster = self.caster
        return Alert(secrets.token_hex(12), caster.name, caster.node, notices, lost) if notices else None

    def _try(self, alert: Alert) -> bool:
        settings, self._trying_since_s = self.settings, time.monotonic()
        try:
            if isinstance(settings, WebhookSettings):
                _post(settings, alert)
            else:
                self._mail(settings, alert)
        except Exception as error:
            self._problem = _reason(error, settings.timeout_s)
        else:
            self._problem = None
        self._trying_since_s = None
        return self._problem is None

    def _mail(self, settings: MailSettings, alert: Alert) -> None:
        (host, port), context = settings.server, ssl.create_default_context(cafile=settings.ca_file)
        server: smtplib.SMTP
        if settings.security == "tls":
            server = smtplib.SMTP_SSL(host, port, timeout=settings.timeout_s, context=context)
        else:
            server = smtplib.SMTP(host, port, timeout=settings.timeout_s)
        with closing(server):
            if settings.security == "starttls":
                server.starttls(context=context)
            if settings.user and settings.password:
                server.login(settings.user, settings.password.get_secret_value())
            for mailbox in server.send_message(as_mail(alert, settings), settings.sender, settings.to):
                log.warning("alerts.%s: the mail server refused %s, who was not told", self.name, mailbox)
            with suppress(OSError):  # the mail is accepted, and must not go a second time
                server.quit()


def _post(settings: WebhookSettings, alert: Alert) -> None:
    """Without urllib, which would follow a redirection as a GET and call that success."""
    url, timeout_s = urlsplit(settings.url.get_secret_value()), settings.timeout_s
    headers = {"Content-Type": "application/json", "User-Agent": "epochcaster", "Idempotency-Key": alert.id}
    if settings.authorization:
        headers["Authorization"] = settings.authorization.get_secret_value()
    connection: http.client.HTTPConnection
    if url.scheme == "https":
        context = ssl.create_default_context(cafile=settings.ca_file)
        connection = http.client.HTTPSConnection(url.netloc, timeout=timeout_s, context=context)
    else:
        connection = http.client.HTTPConnection(url.netloc, timeout=timeout_s)
    with closing(connection):
        target = (url.path or "/") + (url.query and f"?{url.query}")
        connection.request("POST", target, as_json(alert), headers)
        with connection.getresponse() as answer:
            if not 200 <= answer.status < 300:
                raise _Declined(f"it answers with HTTP status {answer.status}")


def _reason(error: Exception, timeout_s: float) -> str:
    match error:
        case smtplib.SMTPAuthenticationError():
            return "the mail server refuses the login"
        case smtplib.SMTPResponseException():
            return f"the mail server answers with code {error.smtp_code}"
        case smtplib.SMTPRecipientsRefused():
            return 'the mail server refuses every address in "to"'
        case smtplib.SMTPNotSupportedError():
            return 'the mail server offers no STARTTLS or no login; see "security" and "user"'
        case smtplib.SMTPException():
            return 'the mail server hangs up or is silent; see "server" and "security"'
        case OSError() | _Declined():
            return in_words(error, timeout_s)
    return f"it cannot be understood ({type(error).__name__})"
