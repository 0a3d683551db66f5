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
from ntrip.sources.stream.pacer import Pacer
from ntrip.sources.stream.stream import Stream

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
        self._was_early: set[int] = set()
        self._passed_s: dict[int, float] = {}

    def passes(self, message: Message, now_s: float) -> bool:
        """All but observations pass, since a late station message is still the newest."""
        if message.time_ms is None:
            return True
        lag_s = now_s - message.time_ms / 1000
        best_lag_s, then_s = self._promptest.get(message.number, (lag_s, now_s))
        age_s = (lag_s - best_lag_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2 - _DRIFT * (now_s - then_s)
        is_early, is_late = age_s < -self._max_age_s, age_s > self._max_age_s
        passed_s = self._passed_s.setdefault(message.number, now_s)
        newest_s = max(self._passed_s.values()) if is_late else passed_s
        if newest_s - passed_s > _LATE_FOR_S and now_s - newest_s < 0.1:
            age_s, is_late = 0, False  # the others are on time, so this constellation's clock has stepped
        # One message with a wrong time must not make all that follow it late.
        if age_s <= 0 and (not is_early or message.number in self._was_early):
            self._promptest[message.number] = lag_s, now_s
        (self._was_early.add if is_early else self._was_early.discard)(message.number)
        if not is_late:
            self._passed_s[message.number] = now_s
        self.late_since_s = (self.late_since_s or now_s) if is_late else None
        return not is_late and now_s >= self._settled_s


async def run_mqtt(settings: MqttSourceSettings, context: ssl.SSLContext | None, stream: Stream) -> None:
    await keep_connected(stream, partial(_session, settings, context, stream), LAST_RETRY_S)


async def _session(settings: MqttSourceSettings, context: ssl.SSLContext | None, stream: Stream) -> None:
    framer, tracker = Framer(), EpochTracker()
    punctuality: Punctuality | None = None
    heard_s = 0.0

    def take(payload: bytes) -> None:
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

    pacer, name = Pacer(take), f"epochcaster{secrets.token_hex(6)}"
    try:
        await run_session(settings, context, name, lambda _topic, payload: pacer.feed(payload), listen)
    finally:
        punctuality = None
        pacer.finish()
