"""`mqtt`: a stream that someone publishes on a broker's topic."""

import asyncio
import secrets
import ssl
import time
from functools import partial

import aiomqtt

from ntrip.rtcm.epochs import DAY_MS, EpochTracker, Message
from ntrip.rtcm.framing import Framer
from ntrip.settings.sources import MqttSourceSettings
from ntrip.sources.broker import LAST_RETRY_S, run_session, subscribe
from ntrip.sources.pull import SourceEnded, keep_connected
from ntrip.sources.stream import Stream

_SETTLE_S = 1.0
"""A broker that has just come back may begin with its backlog, when there is nothing to compare that to."""
_LATE_FOR_S = 5.0
_DRIFT = 2e-4  # of our clock against GPS time, at most
_DAY_S = DAY_MS / 1000


class Punctuality:
    """Tells late observations by their own time against the promptest so far, so no clock need be right."""

    def __init__(self, max_age_s: float, now_s: float) -> None:
        self.late_since_s: float | None = None
        self._max_age_s = max_age_s
        self._settled_s = now_s + _SETTLE_S
        # By message number, since constellations may disagree by leap seconds.
        self._promptest: dict[int, tuple[float, float]] = {}

    def passes(self, message: Message, now_s: float) -> bool:
        """All but observations pass, since a late station message is still the newest."""
        if message.time_ms is None:
            return True
        lag_s = now_s - message.time_ms / 1000
        best_lag_s, then_s = self._promptest.get(message.number, (lag_s, now_s))
        age_s = (lag_s - best_lag_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2 - _DRIFT * (now_s - then_s)
        if age_s <= 0:
            self._promptest[message.number] = lag_s, now_s
        is_late = age_s > self._max_age_s
        self.late_since_s = (self.late_since_s or now_s) if is_late else None
        return not is_late and now_s >= self._settled_s


async def run_mqtt(settings: MqttSourceSettings, context: ssl.SSLContext | None, stream: Stream) -> None:
    await keep_connected(stream, partial(_session, settings, context, stream), LAST_RETRY_S)


async def _session(settings: MqttSourceSettings, context: ssl.SSLContext | None, stream: Stream) -> None:
    framer, tracker = Framer(), EpochTracker()
    punctuality: Punctuality | None = None
    heard_s = 0.0

    def receive(_topic: str, payload: bytes) -> None:
        nonlocal heard_s
        if punctuality is None:
            return
        heard_s = time.monotonic()
        if settings.is_rtcm3:
            messages = tracker.mark(framer.feed(payload))
            stream.traffic.take_losses(framer)
            payload = b"".join(one.frame for one in messages if punctuality.passes(one, heard_s))
        stream.receive(payload)

    async def listen(client: aiomqtt.Client) -> None:
        nonlocal punctuality, heard_s
        heard_s = time.monotonic()
        await subscribe(client, settings.topic)
        stream.open(f"{settings.topic} at {settings.url}")
        punctuality = Punctuality(settings.max_age_s, time.monotonic())
        while (now_s := time.monotonic()) - heard_s < settings.timeout_s:
            if now_s - (punctuality.late_since_s or now_s) > _LATE_FOR_S:
                # A new session has no backlog, and takes a stream that has jumped back in time as it is.
                raise SourceEnded(f"its observations come more than {settings.max_age_s:g} s late")
            await asyncio.sleep(0.25)
        raise TimeoutError

    await run_session(settings, context, f"epochcaster{secrets.token_hex(6)}", receive, listen)
