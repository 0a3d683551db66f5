"""Simulated rovers and bases for the cases that ntripload does not cover. They dial loopback only."""

import asyncio
import base64
import random
import ssl
import struct
import time
from collections.abc import Sequence
from typing import cast

from ntrip.protocol.gga import make_gga
from ntrip.rtcm.fields import Layout, Number
from ntrip.rtcm.framing import seal
from ntrip.rtcm.station import station_frame

ZIMMERWALD_M = (4331291.084, 567554.849, 4633127.032)
STAMP = b"\xd3\x00\x0a\xfa\x20"
"""How our message 4002 begins, which holds the time of sending."""
RESIDUALS = b"\xd3\x00\x49\x3f"
"""How a 1023 begins."""

_MSM = (1077, 1087, 1097, 1127)


def epoch_bytes(second: int) -> bytes:
    """1.3 kB: a 1005, three MSM7 without satellites, the time of sending, and the epoch's last MSM7."""
    header = Number("id", 12), Number("time_ms", 30), Number("more", 1), Number("rest", 2425)
    *first, last = (
        Layout(number, *header).encode({"id": 1, "time_ms": second * 1000, "more": number != 1127, "rest": 0})
        for number in _MSM
    )
    stamp = seal(STAMP[3:] + struct.pack("d", time.monotonic()))
    return b"".join([station_frame(1, ZIMMERWALD_M), *first, stamp, last])


def place(index: int) -> tuple[float, float, float]:
    """On the plateau or in the Alps."""
    draw = random.Random(index)
    return draw.uniform(46.4, 47.3), draw.uniform(7.0, 9.0), draw.uniform(450, 2500)


class Rover(asyncio.Protocol):
    def __init__(self, index: int, request: str) -> None:
        self.place = place(index)
        self.delays_s: list[float] = []
        self.grid_at_s: float | None = None
        self.is_closed = False
        self._request = request

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.write(self._request.encode() + self.gga())

    def connection_lost(self, error: Exception | None) -> None:
        self.is_closed = True

    def data_received(self, data: bytes) -> None:
        now_s, at = time.monotonic(), 0
        while 0 <= (at := data.find(STAMP, at)) <= len(data) - 13:
            self.delays_s.append(now_s - struct.unpack_from("d", data, at + 5)[0])
            at += 13
        if self.grid_at_s is None and RESIDUALS in data:
            self.grid_at_s = now_s

    def gga(self) -> bytes:
        return make_gga(*self.place, fix=4).sentence

    def report(self, moved_m: float) -> None:
        lat_deg, lon_deg, height_m = self.place
        self.place = lat_deg + moved_m / 111_000, lon_deg, height_m + moved_m / 20
        if not self.is_closed:
            self.transport.write(self.gga())


def request(mountpoint: str, user: str | None = None) -> str:
    login = f"Authorization: Basic {base64.b64encode(f'{user}:secret'.encode()).decode()}\r\n" if user else ""
    return f"GET /{mountpoint} HTTP/1.0\r\nUser-Agent: NTRIP bench\r\n{login}\r\n"


async def connect(
    port: int, rovers: Sequence[Rover], tls: ssl.SSLContext | None = None, at_once: int = 10_000
) -> None:
    loop, turns = asyncio.get_running_loop(), asyncio.Semaphore(at_once)

    async def dial(rover: Rover) -> None:
        async with turns:
            await loop.create_connection(lambda: rover, "127.0.0.1", port, ssl=tls)

    await asyncio.gather(*map(dial, rovers))


class Bases:
    """While entered, each sends an epoch a second, all at the same moment, in `writes` pieces."""

    def __init__(self, port: int, count: int = 1, writes: int = 1) -> None:
        self._port, self._count, self._writes = port, count, writes
        self.epochs = 0

    async def __aenter__(self) -> "Bases":
        self._writers = []
        for index in range(self._count):
            reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
            writer.write(f"SOURCE secret /B{index}\r\n\r\n".encode())
            await reader.readuntil(b"\r\n\r\n")
            self._writers.append(writer)
        self._task = asyncio.create_task(self._send())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        for writer in self._writers:
            writer.close()

    async def _send(self) -> None:
        while True:
            data = epoch_bytes(self.epochs)
            self.epochs += 1
            size = -(-len(data) // self._writes)
            for at in range(0, len(data), size):
                for writer in self._writers:
                    writer.write(data[at : at + size])
                await asyncio.sleep(0.003)
            await asyncio.sleep(1 - time.monotonic() % 1)
