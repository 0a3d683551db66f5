"""Fifteen minutes of rovers that come, move, stall and go, on sources that flap: python bench/soak.py

Rovers and bases are simulated. The velocity field is linear, so each rover works out for itself which
coordinate it must get; PROJ says which height. It fails on any corrupt frame or wrong coordinate, and if
memory or descriptors grow.
"""

import argparse
import asyncio
import random
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import uvloop
from crowd import ZIMMERWALD_M, epoch_bytes, place, request
from harness import SHARED, Server, caster, prepare
from pyproj import Transformer

sys.path.insert(0, str(Path(__file__).parents[1]))
from ntrip.rtcm.framing import Framer
from tests.support import rtcm
from tests.support.feeds import enu, simulated_model
from tests.support.receiver import receiver_height

_YEARS = 1993 - 2026.0
_GRID = SHARED / "data" / "grids" / "ch_swisstopo_chgeo2004_ETRS89_LN02.tif"
_TO_LN02 = Transformer.from_pipeline(f"+proj=vgridshift +grids={_GRID} +multiplier=-1")
_SOURCE = 'type = "push"\npassword = "secret"\nframe = "CHTRS95"\nepoch = "observation"\ndate = 2026-01-01\n'
_TABLES = f"""
[journal]
path = "journal.sqlite"
positions = true
[sources.B0]
{_SOURCE}
[sources.B1]
{_SOURCE}
[mountpoints.M]
source = ["B0", "B1"]
public = true
epoch = 1993.0
model = "simulated"
heights = "LN02"
grids = "proj"
"""

counts: Counter[str] = Counter()


def velocity(lat_deg, lon_deg):
    return 1 + (lon_deg - 7), -2 + (lat_deg - 47), 0.5 + 3 * (47 - lat_deg)


def is_right(frames: list[bytes], at: tuple[float, float, float]) -> bool:
    """Each move is far beyond the tolerance, so nothing but rounding may differ."""
    shift_m = rtcm.position(rtcm.only(frames, 1005)[-1]) - ZIMMERWALD_M
    expected_m = np.array(velocity(*at[:2])) @ enu(*at[:2]) * _YEARS / 1000
    height_error_m = receiver_height(frames, *at) - _TO_LN02.transform(at[1], at[0], at[2])[2]
    return np.linalg.norm(shift_m - expected_m) < 0.0002 and abs(height_error_m) < 0.001


async def visit(port: int, draw: random.Random) -> None:
    """A rover that stays at one or more places, 11 km apart."""
    lat_deg, lon_deg, height_m = place(draw.getrandbits(32))
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    framer, frames = Framer(), []
    try:
        for stop in range(draw.randint(1, 3)):
            at = (lat_deg + 0.1 * stop, lon_deg, height_m)
            writer.write((b"" if stop else request("M").encode()) + rtcm.gga(*at, fix=4))
            if not stop:
                await reader.readuntil(b"\r\n\r\n")
            frames, earlier = [], rtcm.only(frames, 1023)[-1:]
            while not set(rtcm.only(frames, 1023)) - set(earlier):
                frames = frames[-20:] + framer.feed(await _read(reader))
            with suppress(TimeoutError):
                async with asyncio.timeout(draw.uniform(1, 20)):
                    while True:
                        frames += framer.feed(await _read(reader))
            new = next(n for n, one in enumerate(frames) if rtcm.number(one) == 1023 and one not in earlier)
            counts["checked"] += 1
            counts["wrong"] += not is_right(frames, at) or len(set(rtcm.only(frames[new:], 1005))) > 1
    except (ConnectionError, asyncio.IncompleteReadError):
        counts["dropped"] += 1
    finally:
        counts["frames"] += framer.frames
        counts["corrupt"] += framer.skipped_bytes
        writer.transport.abort() if draw.random() < 0.5 else writer.close()


async def _read(reader: asyncio.StreamReader) -> bytes:
    if not (block := await reader.read(65536)):
        raise ConnectionError
    return block


async def rover(port: int, draw: random.Random) -> None:
    await asyncio.sleep(draw.uniform(0, 10))
    while True:
        await visit(port, draw)


async def stalled_reader(port: int) -> None:
    while True:
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
            stalled.connect(("127.0.0.1", port))
            stalled.sendall(request("M").encode())
            while not stalled.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                await asyncio.sleep(1)
        counts["stalled and dropped"] += 1


async def flapping_base(port: int, name: str, draw: random.Random) -> None:
    """It sends noise now and then, and dies in the middle of a frame."""
    while True:
        _, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"SOURCE secret /{name}\r\n\r\n".encode())
        for _ in range(draw.randint(5, 60)):
            noise = draw.randbytes(50) if draw.random() < 0.1 else b""
            writer.write(noise + epoch_bytes(int(time.time()) % 86400))
            await asyncio.sleep(1)
        writer.write(epoch_bytes(0)[: draw.randint(1, 1000)])
        writer.transport.abort()
        counts["flaps"] += 1
        await asyncio.sleep(draw.uniform(0.5, 8))


async def soak(server: Server, minutes: float, rovers: int) -> list[tuple[float, int]]:
    peers = [rover(server.port, random.Random(n)) for n in range(rovers)]
    peers += [stalled_reader(server.port) for _ in range(rovers // 50)]
    peers += [flapping_base(server.port, name, random.Random(name)) for name in ("B0", "B1")]
    samples = []
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(peer) for peer in peers]
        for sample in range(1, 16):
            await asyncio.sleep(minutes * 4)
            samples.append((server.resident_mb(), server.descriptors()))
            megabytes, descriptors = samples[-1]
            print(
                f"{sample * minutes / 15:5.1f} min  {megabytes:6.1f} MB  {descriptors} descriptors",
                dict(counts),
            )
            sys.stdout.flush()
        for task in tasks:
            task.cancel()
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--rovers", type=int, default=1000)
    given = parser.parse_args()
    prepare()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with caster(_TABLES + simulated_model(Path(folder, "v.tif"), velocity), log) as server:
            idle = server.descriptors()
            samples = uvloop.run(soak(server, given.minutes, given.rovers))
            time.sleep(3)
            leaked = server.descriptors() - idle
        errors = log.read_text().count(" ERROR ")
    growth_mb = samples[-1][0] - samples[4][0]
    print(f"memory grew {growth_mb:.1f} MB in the last two thirds")
    print(f"{leaked} descriptors left over, {errors} errors logged")
    is_sound = counts["checked"] and not any(counts[key] for key in ("wrong", "corrupt", "dropped"))
    sys.exit(0 if is_sound and growth_mb < 3 and leaked <= 0 and not errors else "FAILED")


if __name__ == "__main__":
    main()
