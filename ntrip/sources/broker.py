"""One session with an MQTT 5 broker. Import this only where a configuration has a broker."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from ntrip.settings.mqtt import BrokerSettings
from ntrip.sources.pull import SourceEnded
from ntrip.sources.sockets import discard_on_close
from transform.errors import TransformError

log = logging.getLogger(__name__)

LAST_RETRY_S = 1.0
_KEEPALIVE_S = 10
_PROBE_EVERY_S = 1.0
_LEAST_PATIENCE_S = 2.0

# What the library logs, we say ourselves, and once instead of at each attempt.
_LIBRARY_LOG = logging.Logger(__name__, logging.CRITICAL)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """The library's own version would watch a descriptor that the broker's going has closed meanwhile."""

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)


def broker_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    """Always verifying. This reads files, so keep it off the event loop."""
    if not settings.url.tls:
        return None
    problem = f"ca_file {settings.ca_file} is not a readable PEM certificate"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.certificate:
            files = f"{settings.certificate} and {settings.key}"
            problem = f"{files} must be a readable PEM certificate and its own key, without a passphrase"
            context.load_cert_chain(settings.certificate, settings.key, password="")
    except OSError:
        raise TransformError(problem) from None
    return context


async def run_session(
    settings: BrokerSettings,
    context: ssl.SSLContext | None,
    identifier: str,
    on_message: Callable[[str, bytes], None],
    work: Callable[[aiomqtt.Client], Coroutine[Any, Any, None]],
    will: aiomqtt.Will | None = None,
) -> NoReturn:
    """Run `work` until the broker goes or stalls, then raise SourceEnded. Retained messages are ignored."""

    class Unqueued(asyncio.Queue[aiomqtt.Message]):
        """Hands each message over as it is read, so that none ages or piles up here."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            if item.retain or tasks[-1].done():
                return
            try:
                on_message(item.topic.value, item.payload)
            except Exception:
                log.exception("a message on %s could not be handled", item.topic)

    patience_s = max(settings.max_age_s, _LEAST_PATIENCE_S)
    client = _Client(
        *settings.url.address,
        username=settings.user,
        password=settings.password.get_secret_value() if settings.password else None,
        tls_context=context,
        identifier=identifier,
        protocol=aiomqtt.ProtocolVersion.V5,
        clean_start=True,
        will=will,
        keepalive=_KEEPALIVE_S,
        timeout=patience_s,
        queue_type=Unqueued,
        logger=_LIBRARY_LOG,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    connecting = asyncio.create_task(client.__aenter__())
    tasks: list[asyncio.Task[Any]] = [connecting]
    try:
        await asyncio.shield(connecting)  # its thread cannot be cancelled, and would leave a socket open
        tasks = [asyncio.create_task(one) for one in (_until_lost(client), _probe(client), work(client))]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
        raise SourceEnded("the session has ended")
    except aiomqtt.MqttError as error:
        raise SourceEnded(_in_words(error, patience_s, was_connected=connecting not in tasks)) from None
    finally:
        connecting.add_done_callback(lambda _: _abort(client))
        for task in tasks:
            task.add_done_callback(_forget)
            if task is not connecting:
                task.cancel()


async def subscribe(client: aiomqtt.Client, topic: str, own_too: bool = False) -> None:
    options = SubscribeOptions(noLocal=not own_too, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
    (answer,) = await client.subscribe(topic, options=options)
    if getattr(answer, "is_failure", False):
        raise SourceEnded(f"the broker refuses a subscription to {topic} ({answer}); see its access rules")


async def _until_lost(client: aiomqtt.Client) -> None:
    await anext(client.messages)


async def _probe(client: aiomqtt.Client) -> None:
    """MQTT's own ping takes too long to find a stalled broker. This question needs no rights."""
    while True:
        await asyncio.sleep(_PROBE_EVERY_S)
        await client.unsubscribe("epochcaster-probe")


def _abort(client: aiomqtt.Client) -> None:
    """Unlike the library's farewell, this never waits, throws away what is unsent, and sets off the will."""
    client._disconnected.add_done_callback(_forget)
    if isinstance(own := client._client.socket(), socket.socket):
        discard_on_close(own)
        # Behind the callbacks that the library has scheduled for this socket.
        asyncio.get_running_loop().call_soon(client._client._sock_close)


def _forget(future: asyncio.Future[Any]) -> None:
    if not future.cancelled():
        future.exception()


def _in_words(error: aiomqtt.MqttError, patience_s: float, was_connected: bool) -> str:
    text = str(error)
    if "timed out" in text:
        return f"the broker has not answered for {patience_s:g} s"
    if was_connected:
        return "the broker closed the connection"
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return "the broker's certificate is not trusted, or is for another name; see ca_file and url"
    if isinstance(error, aiomqtt.MqttCodeError):
        return f"the broker refuses us ({error.rc}); it must speak MQTT 5 and accept user and password"
    return text.rpartition("] ")[2]
