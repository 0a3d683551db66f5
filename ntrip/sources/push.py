"""`push`: a base that connects to us and uploads its stream."""

import asyncio
import hmac
import time
from collections.abc import Callable

from ntrip.protocol.body import body_for
from ntrip.protocol.request import Request
from ntrip.settings.sources import PushSettings
from ntrip.sources.stream.pacer import Pacer
from ntrip.sources.stream.stream import Stream

TAKEOVER_S = 5.0
"""After this much silence, a base that logs in again replaces its own dead connection."""


def is_right_login(settings: PushSettings, request: Request) -> bool:
    user, password = request.login or ("", "")
    # SOURCE has no user name.
    is_right_user = request.method == "SOURCE" or settings.user in (None, user)
    return (
        hmac.compare_digest(password.encode(), settings.password.get_secret_value().encode())
        and is_right_user
    )


class Base:
    """One base's connection."""

    def __init__(self, stream: Stream, request: Request, transport: asyncio.Transport, address: str) -> None:
        self._stream, self._transport = stream, transport
        self._body = body_for(request.headers)
        self._pacer = Pacer(self._take, transport)
        self._opened_s = time.monotonic()
        self.is_open = True
        self.on_close: Callable[[str], None] | None = None
        stream.open(f"{address} ({request.agent or 'no agent'})", transport.get_extra_info("socket").fileno())

    @property
    def silence_s(self) -> float:
        return time.monotonic() - max(self._opened_s, self._stream.heard_s or 0.0)

    def data_received(self, data: bytes) -> None:
        if self.is_open:
            self._pacer.feed(data)

    def _take(self, data: bytes) -> None:
        body = self._body
        self._stream.receive(body.feed(data) if body else data)
        if body and body.ended:
            self.close(body.error or "the base ended its stream")

    def close(self, reason: str) -> None:
        if self.is_open:
            self.is_open = False
            self._transport.abort()
            self._pacer.finish()
            self._stream.close(reason)
            if self.on_close:
                self.on_close(reason)
