"""A Mosquitto of the test's own on loopback, and casters that use it."""

import asyncio
import getpass
import json
import signal
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import aiomqtt

from tests.support.live import SWISS, running, until
from tests.support.needs import program


def free_port():
    """For a program that cannot be given port 0."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Broker:
    def __init__(self, folder, options):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config, self._log = folder / "mosquitto.conf", folder / "mosquitto.log"
        self._config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{options}\n"
        )

    async def start(self):
        with self._log.open("wb") as log:
            self._process = await asyncio.create_subprocess_exec(
                program("mosquitto"), "-c", self._config, stderr=log
            )

        def is_running():
            assert self._process.returncode is None, self._log.read_text()
            return " running" in self._log.read_text()

        await until(is_running, "the broker to start")

    async def kill(self):
        if self._process.returncode is None:
            self._process.kill()
        await self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def section(self, **keys):
        lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in ({"url": self.url} | keys).items())
        return f"[mqtt]\n{lines}"

    def node(self, name, text=SWISS, caster='listen = "127.0.0.1:0"', **keys):
        """The configuration of one node of a cluster."""
        named = f'node = "{name}"' if name else ""
        return f"[caster]\n{caster}\n{named}\n{self.section(cluster=True, **keys)}{text}"

    @asynccontextmanager
    async def client(self, topic=None):
        """An outsider. What it hears gathers in `heard`."""
        async with aiomqtt.Client("127.0.0.1", self.port, protocol=aiomqtt.ProtocolVersion.V5) as client:
            client.heard = []

            async def listen():
                async for message in client.messages:
                    client.heard.append(message)

            listening = asyncio.create_task(listen())
            try:
                if topic:
                    await client.subscribe(topic)
                yield client
            finally:
                listening.cancel()


@asynccontextmanager
async def mosquitto(folder, options="allow_anonymous true"):
    broker = Broker(folder, options)
    try:
        await broker.start()
        yield broker
    finally:
        await broker.kill()


@asynccontextmanager
async def nodes(folder, *texts):
    """In this process. Gives a LiveCaster for each, which also has `cluster`, once all know each other."""
    async with AsyncExitStack() as stack:
        casters = []
        for index, text in enumerate(texts):
            casters.append(await stack.enter_async_context(running(folder, text, f"{index}.toml")))
            casters[-1].cluster = casters[-1].service.cluster
        await acquainted(*casters)
        yield casters


async def acquainted(*casters):
    """A node sends its status behind each beat that introduces it."""

    def knows_all(live):
        others = live.service.cluster.others()
        return len(others) >= len(casters) - 1 and all(other["sources"] for other in others.values())

    await until(lambda: all(live.service.cluster.connected and knows_all(live) for live in casters))
