"""Fifteen minutes of rovers that come, move, stall and go, on sources that flap: python bench/soak.py

Half of the rovers use two bases, and half a VRS network that now and then drops all sessions. All are
simulated. The velocity field is linear, so each rover works out for itself which coordinate it must get;
PROJ says which height. It fails on any corrupt frame or wrong coordinate, if a rover is dropped without
cause or without being told, and if memory or descriptors grow.
"""

import argparse
import asyncio
import random
import re
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
from crowd import ZIMMERWALD_M, epoch_bytes, place, request
from harness import Server, caster, free_port, prepare, simulated_surface
from pyproj import Transformer

sys.path.insert(0, str(Path(__file__).parents[1]))
from ntrip.rtcm.framing import Framer
from tests.support import rtcm
from tests.support.feeds import enu, simulated_model
from tests.support.receiver import receiver_height
from transform.grids import store

Place = tuple[float, float, float]

_YEARS = 1993 - 2026.0
_SOURCE = 'frame = "CHTRS95"\nepoch = "observation"\ndate = 2026-01-01'
_MOUNTPOINT = 'public = true\nepoch = 1993.0\nmodel = "simulated"\n{heights}'
_TABLES = f"""
[journal]
path = "journal.sqlite"
positions = true
[sources.B0]
type = "push"
password = "secret"
{_SOURCE}
[sources.B1]
type = "push"
password = "secret"
{_SOURCE}
[sources.NETWORK]
type = "vrs"
url = "ntrip://127.0.0.1:{{network_port}}/VRS"
{_SOURCE}
[mountpoints.M]
source = ["B0", "B1"]
{_MOUNTPOINT}
[mountpoints.VRS]
source = "NETWORK"
{_MOUNTPOINT}
"""

counts: Counter[str] = Counter()


def velocity(lat_deg, lon_deg):
    return 1 + (lon_deg - 7), -2 + (lat_deg - 47), 0.5 + 3 * (47 - lat_deg)


def is_right(frames: list[bytes], at: Place, station_m: np.ndarray, proj: Transformer) -> bool:
    """Each move is far beyond the tolerance, so nothing but rounding may differ."""
    shift_m = rtcm.position(rtcm.only(frames, 1005)[-1]) - station_m
    expected_m = np.array(velocity(*at[:2])) @ enu(*at[:2]) * _YEARS / 1000
    height_error_m = receiver_height(frames, *at) - proj.transform(at[1], at[0], at[2])[2]
    return np.linalg.norm(shift_m - expected_m) < 0.0002 and abs(height_error_m) < 0.001


def virtual_station(lat_deg: float, lon_deg: float) -> np.ndarray:
    """At the nearest thousandth of a degree, so that the network and the rover both know it."""
    return rtcm.ecef(round(lat_deg, 3), round(lon_deg, 3), 900).round(4)


async def visit(port: int, mountpoint: str, draw: random.Random, proj: Transformer) -> None:
    """A rover that stays at one or more places, 11 km apart."""
    lat_deg, lon_deg, height_m = place(draw.getrandbits(32))
    lat_deg, lon_deg = (round(angle, 3) + draw.uniform(-3e-4, 3e-4) for angle in (lat_deg, lon_deg))
    station_m = virtual_station(lat_deg, lon_deg) if mountpoint == "VRS" else np.array(ZIMMERWALD_M)
    outages = counts["outages"]
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    framer, frames, before, head = Framer(), [], [], b""
    try:
        for stop in range(draw.randint(1, 3)):
            at = (lat_deg + 0.1 * stop, lon_deg, height_m)
            writer.write((b"" if stop else request(mountpoint).encode()) + rtcm.gga(*at, fix=4))
            head = head or await reader.readuntil(b"\r\n\r\n")
            if b" 200 " not in head:
                raise ConnectionError
            frames, before, earlier = [], frames[-3:], rtcm.only(frames, 1023)[-1:]
            async with asyncio.timeout(60):
                while not set(rtcm.only(frames, 1023)) - set(earlier):
                    frames = frames[-20:] + framer.feed(await _read(reader))
            with suppress(TimeoutError):
                async with asyncio.timeout(draw.uniform(1, 20)):
                    while True:
                        frames += framer.feed(await _read(reader))
            new = next(n for n, one in enumerate(frames) if rtcm.number(one) == 1023 and one not in earlier)
            counts[f"checked on {mountpoint}"] += 1
            is_steady = len(set(rtcm.only(frames[new:], 1005))) <= 1
            counts["wrong"] += not (is_steady and is_right(frames, at, station_m, proj))
    except TimeoutError:
        counts["starved"] += 1
    except (ConnectionError, asyncio.IncompleteReadError) as error:
        is_told = "network" in rtcm.text((before + frames)[-3:]) or b" 502 " in head
        has_cause = mountpoint == "VRS" and counts["outages"] > outages
        counts["dropped in an outage" if is_told and has_cause else "dropped"] += 1
        if not (is_told and has_cause):
            print(f"dropped from {mountpoint}: {head[:20]!r}, {rtcm.text(frames[-3:])!r}, {error!r}")
    finally:
        counts["frames"] += framer.frames
        counts["corrupt"] += framer.skipped_bytes
        writer.transport.abort() if draw.random() < 0.5 else writer.close()


async def _read(reader: asyncio.StreamReader) -> bytes:
    if not (block := await reader.read(65536)):
        raise ConnectionError
    return block


async def rover(port: int, mountpoint: str, draw: random.Random, proj: Transformer) -> None:
    await asyncio.sleep(draw.uniform(0, 10))
    while True:
        await visit(port, mountpoint, draw, proj)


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
        try:
            for _ in range(draw.randint(5, 60)):
                noise = draw.randbytes(50) if draw.random() < 0.1 else b""
                writer.write(noise + epoch_bytes(int(time.time()) % 86400))
                await asyncio.sleep(1)
            writer.write(epoch_bytes(0)[: draw.randint(1, 1000)])
        finally:
            writer.transport.abort()  # also at the end, or it would count as the caster's leak
        counts["flaps"] += 1
        await asyncio.sleep(draw.uniform(0.5, 8))


async def network(port: int, outage_every_s: float) -> None:
    """It gives each session a station of its own, by its first GGA."""
    sessions: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        sessions.add(writer)
        with suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError):
            heard = await reader.readuntil(b"\r\n\r\n")
            writer.write(b"ICY 200 OK\r\n\r\n")
            while not (gga := re.search(rb"GGA,[^,]*,(\d\d)([\d.]+),N,(\d{3})([\d.]+),E", heard)):
                heard += await _read(reader)
            station_m = virtual_station(*(int(gga[n]) + float(gga[n + 1]) / 60 for n in (1, 3)))
            while not writer.is_closing():
                writer.write(epoch_bytes(int(time.time()) % 86400, tuple(station_m)))
                await asyncio.sleep(1)
        sessions.discard(writer)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", port, backlog=4096):
        try:
            while True:
                await asyncio.sleep(outage_every_s)
                counts["outages"] += 1
                for session in list(sessions):
                    session.transport.abort() if counts["outages"] % 2 else session.close()
        finally:
            for session in list(sessions):
                session.close()


async def soak(
    server: Server, network_port: int, minutes: float, rovers: int, grid: Path
) -> list[tuple[float, int]]:
    proj = Transformer.from_pipeline(f"+proj=vgridshift +grids={grid} +multiplier=-1")
    peers = [network(network_port, min(100, 7 * minutes))]  # memory is compared after the first outages
    peers += [rover(server.port, ("M", "VRS")[n % 2], random.Random(n), proj) for n in range(rovers)]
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
        log, network_port = Path(folder, "log"), free_port()
        if store.has(store.LN02_TIF):
            grid, heights = store.data_folder() / store.LN02_TIF, 'heights = "LN02"\ngrids = "proj"'
        else:
            print('Heights are from a SIMULATED surface. For LN02: "epochcaster data fetch".')
            grid = simulated_surface(Path(folder))
            heights = f'heights = "{grid}"'
        tables = _TABLES.format(heights=heights, network_port=network_port)
        with caster(tables + simulated_model(Path(folder, "v.tif"), velocity), log) as server:
            time.sleep(1)
            idle = server.descriptors()
            # Not uvloop: on a busy machine its servers accept so slowly that the network seems dead.
            samples = asyncio.run(soak(server, network_port, given.minutes, given.rovers, grid))
            time.sleep(3)
            leaked = server.descriptors() - idle
        errors = log.read_text().count(" ERROR ")
    growth_mb = samples[-1][0] - samples[4][0]
    print(f"memory grew {growth_mb:.1f} MB in the last two thirds")
    print(f"{leaked} descriptors left over, {errors} errors logged")
    is_sound = all(counts[key] for key in ("checked on M", "checked on VRS", "dropped in an outage"))
    is_sound &= not any(counts[key] for key in ("wrong", "corrupt", "dropped", "starved"))
    sys.exit(0 if is_sound and growth_mb < 3 and leaked <= 0 and not errors else "FAILED")


if __name__ == "__main__":
    main()
