"""A running caster on loopback, and plain-socket rovers and bases for it."""

import asyncio
import base64
import inspect
import re
import time
from contextlib import asynccontextmanager, suppress

from ntrip.caster.config import load_config
from ntrip.service.running import Service
from tests.support import rtcm
from tests.support.command import EPOCHCASTER

PATIENCE_S = 20

LISTEN = '[caster]\nlisten = "127.0.0.1:0"\n'
SWISS = """
[sources.ZIMM]
type = "push"
password = "secret"
frame = "CHTRS95"
epoch = "observation"

[mountpoints.PLAIN]
source = "ZIMM"
public = true

[mountpoints.FIXED]
source = "ZIMM"
public = true
epoch = 1993.0
"""


async def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while True:
        result = condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.01)


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.head = b""
        self.raw = b""
        """All behind the head, chunk sizes included."""
        self.frames = []
        self._parsed = 0

    @property
    def status(self):
        found = re.match(rb"\S+ (\d{3})", self.head)
        return int(found[1]) if found else None

    def send(self, data):
        self.writer.write(data)

    async def read_head(self):
        async with asyncio.timeout(PATIENCE_S):
            while (line := await self.reader.readline()) not in (b"\r\n", b""):
                self.head += line
        self.head += line
        return self

    async def _read(self):
        try:
            block = await self.reader.read(65536)
        except ConnectionError:
            return False
        self.raw += block
        found = rtcm.split(self.raw[self._parsed :])
        if found:
            self._parsed = self.raw.rindex(found[-1]) + len(found[-1])
        self.frames += found
        return bool(block)

    async def until(self, condition):
        """Read until `condition(frames)` holds; gives all frames so far."""
        async with asyncio.timeout(PATIENCE_S):
            while not condition(self.frames):
                assert await self._read(), (
                    f"closed after {rtcm.numbers(self.frames)}: {rtcm.text(self.frames)}"
                )
        return self.frames

    async def until_frame(self, frame):
        return await self.until(lambda frames: frame in frames)

    async def until_text(self, words):
        return await self.until(lambda frames: words in rtcm.text(frames))

    async def until_count(self, number, count=1):
        """Gives the frames with this number."""
        return rtcm.only(await self.until(lambda frames: len(rtcm.only(frames, number)) >= count), number)

    async def until_closed(self):
        async with asyncio.timeout(PATIENCE_S):
            while await self._read():
                pass
        return self.frames

    def close(self):
        self.writer.close()


def basic(login):
    return f"Authorization: Basic {base64.b64encode(':'.join(login).encode()).decode()}\r\n" if login else ""


class LiveCaster:
    """Makes clients for one port, and closes them."""

    def __init__(self, port, host="127.0.0.1", ssl=None):
        self.port, self.host, self.ssl = port, host, ssl
        self.clients = []

    async def connect(self, request=b""):
        client = Client(*await asyncio.open_connection(self.host, self.port, ssl=self.ssl))
        self.clients.append(client)
        client.send(request)
        return client

    async def ask(self, request):
        return await (await self.connect(request)).read_head()

    async def rover(self, mountpoint, gga=b"", version=1, login=None):
        extra = "Ntrip-Version: Ntrip/2.0\r\n" * (version == 2) + basic(login)
        return await self.ask(
            f"GET /{mountpoint} HTTP/1.{version - 1}\r\nUser-Agent: NTRIP test\r\n{extra}\r\n".encode() + gga
        )

    async def base(self, source="ZIMM", password="secret"):
        return await self.ask(f"SOURCE {password} /{source}\r\nSource-Agent: NTRIP test\r\n\r\n".encode())

    async def table(self, query="", **options):
        client = await self.rover(query, **options)
        await client.until_closed()
        return [line.split(";") for line in client.raw.decode().splitlines()[:-1]]

    def close(self):
        for client in self.clients:
            client.close()


def write_config(folder, text, name="caster.toml"):
    path = folder / name
    path.write_text(text if "[caster]" in text else LISTEN + text)
    return path


@asynccontextmanager
async def running(folder, text=SWISS, name="caster.toml"):
    """In this process. Gives a LiveCaster, which also has `service`, `caster` and `config`."""
    config = write_config(folder, text, name)
    async with Service(load_config(config), config) as service:
        live = LiveCaster(service.caster.listeners.bound()[0].port)
        live.service, live.caster, live.config = service, service.caster, config
        try:
            yield live
        finally:
            live.close()


@asynccontextmanager
async def serving(folder, text=SWISS, name="caster.toml", arguments=(), **options):
    """As `epochcaster serve`. Gives a LiveCaster, which also has `process`, `config` and `log()`."""
    config, log = write_config(folder, text, name), folder / f"{name}.log"
    with log.open("wb") as file:
        process = await asyncio.create_subprocess_exec(
            *EPOCHCASTER, "serve", config, *arguments, stderr=file, **options
        )
    live = LiveCaster(0)
    live.process, live.config, live.log = process, config, log.read_text

    def port():
        assert process.returncode is None, live.log()
        is_ready = re.search(r'ready"?}?$', live.log(), re.MULTILINE)
        return is_ready and re.search(r"listening on 127\.0\.0\.1:(\d+)(?! with|\d)", live.log())

    try:
        live.port = int((await until(port, "the caster to listen"))[1])
        yield live
    finally:
        live.close()
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()
    assert "Traceback" not in live.log(), live.log()


async def taken(live, base, data, name="ZIMM"):
    traffic = live.caster.sources.streams[name].traffic
    due = traffic.bytes + len(data)
    base.send(data)
    await until(lambda: traffic.bytes >= due)


async def hung_up(live, base, name="ZIMM"):
    base.close()
    await until(lambda: not live.caster.sources.streams[name].peer)
