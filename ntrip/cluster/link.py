"""A node's connection to its broker: kept up, and never waited for."""

import asyncio
import logging
import math
import random
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ntrip.settings.mqtt import MqttSettings
from ntrip.sources.broker import LAST_RETRY_S, run_session, subscribe
from ntrip.sources.pull import SourceEnded

log = logging.getLogger(__name__)

MAX_QUEUED_BYTES = 4_000_000
_AT_ONCE = 50


class _Outgoing(NamedTuple):
    topic: str
    payload: bytes
    queued_s: float
    is_stamped: bool


class Link:
    def __init__(
        self,
        settings: MqttSettings,
        context: ssl.SSLContext | None,
        instance: str,
        will: tuple[str, bytes],
    ) -> None:
        self.connected = False
        self.trouble: str | None = None
        """Why the last session ended or failed."""
        self.dropped = 0
        self._settings, self._context = settings, context
        self._identifier, self._will = f"epochcaster{instance}", aiomqtt.Will(*will)
        self._queue: deque[_Outgoing] = deque()
        self._queued_bytes = 0
        self._has_work = asyncio.Event()

    def send(self, topic: str, payload: bytes, is_stamped: bool = False) -> None:
        """At most once, and soon or never. A stamped message tells its time in a user property."""
        if not self.connected:
            self.dropped += 1
            return
        self._queue.append(_Outgoing(topic, payload, time.monotonic(), is_stamped))
        self._queued_bytes += len(payload)
        while self._queued_bytes > MAX_QUEUED_BYTES:
            self._take()
            self.dropped += 1
        self._has_work.set()

    async def run(
        self,
        topics: dict[str, bool],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None],
    ) -> None:
        """`topics` says for each subscription whether our own messages are to come back."""

        async def work(client: aiomqtt.Client) -> None:
            for topic, own_too in topics.items():
                await subscribe(client, topic, own_too)
            self.connected, self.trouble = True, None
            log.info("connected to the broker %s", self._settings.url)
            on_connect()
            await self._write(client)

        while True:
            try:
                await run_session(
                    self._settings, self._context, self._identifier, on_message, work, self._will
                )
            except (SourceEnded, OSError) as error:
                self.trouble = str(error)
            finally:
                self.connected = False
                self.dropped += len(self._queue)
                self._queue.clear()
                self._queued_bytes = 0
            await asyncio.sleep(LAST_RETRY_S * random.uniform(0.3, 0.7))

    async def _write(self, client: aiomqtt.Client) -> None:
        while self.connected:
            await self._has_work.wait()
            batch = [self._take() for _ in range(min(len(self._queue), _AT_ONCE))]
            if not self._queue:
                self._has_work.clear()
            await asyncio.gather(*(self._publish(client, one) for one in batch))

    async def _publish(self, client: aiomqtt.Client, message: _Outgoing) -> None:
        age_s = time.monotonic() - message.queued_s
        if age_s >= self._settings.max_age_s:
            self.dropped += 1
            return
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        properties.MessageExpiryInterval = math.ceil(self._settings.max_age_s - age_s)
        if message.is_stamped:
            properties.UserProperty = ("time_s", f"{time.time() - age_s:.3f}")
        await client.publish(message.topic, message.payload, qos=0, retain=False, properties=properties)

    def _take(self) -> _Outgoing:
        message = self._queue.popleft()
        self._queued_bytes -= len(message.payload)
        return message
