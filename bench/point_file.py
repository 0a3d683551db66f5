"""What a long file costs `epochcaster transform`, and what the largest batch costs the caster's event loop.

    python bench/point_file.py [ROWS]

The points are simulated. Needs the grids for LN02, and Linux or macOS.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from aiohttp import ClientSession, web

from ntrip.web.api import add_api, limits
from transform.settings.definitions import Definitions

SOURCE, TARGET = "CHTRS95", "LV95+LN02"
LIMIT_MB = 300


def write_points(path: Path, rows: int) -> None:
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("name,lat,lon,h\n")
        for first in range(0, rows, 10_000):
            points = random.uniform((46.2, 6.8, 400), (47.4, 9.5, 3000), (min(10_000, rows - first), 3))
            lines = enumerate(points.tolist(), first)
            file.writelines(f"P{row},{lat:.9f},{lon:.9f},{h:.3f}\n" for row, (lat, lon, h) in lines)


def run_command(path: Path, rows: int) -> tuple[float, float]:
    """Peak memory in MB, and processor seconds."""
    write_points(path, rows)
    command = [sys.executable, "-m", "ntrip", "transform", str(path), "--from", SOURCE, "--to", TARGET]
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    assert process.stdout
    lines = sum(piece.count(b"\n") for piece in iter(process.stdout.read1, b""))
    _, status, usage = os.wait4(process.pid, 0)
    if status or lines != rows + 1:
        sys.exit(f"the command failed, after {lines} lines")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime


async def batch_cost(path: Path) -> None:
    write_points(path, limits.POINTS)
    app, definitions = web.Application(), Definitions()
    add_api(app, lambda: definitions)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    url = f"http://127.0.0.1:{runner.addresses[0][1]}/api/v1/transform"

    async def upload() -> None:
        async with ClientSession(raise_for_status=True) as session:
            for _ in range(5):
                with path.open("rb") as file:
                    async with session.post(
                        url, params={"from": SOURCE, "to": TARGET}, data=file
                    ) as response:
                        async for _ in response.content.iter_any():
                            pass

    busy, lags = asyncio.create_task(upload()), []
    while not busy.done():
        lags.append(await lag_ms())
    await busy
    idle = [await lag_ms() for _ in lags]
    await runner.cleanup()
    for name, measure in (("99th percentile", lambda values: np.percentile(values, 99)), ("worst", max)):
        during, otherwise = measure(lags), measure(idle)
        print(f"event loop's lag, {name}: {during:.1f} ms in batches, {during / otherwise:.1f} x idle")


async def lag_ms() -> float:
    start = time.perf_counter()
    await asyncio.sleep(0.002)
    return (time.perf_counter() - start - 0.002) * 1000


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        short_mb, _ = run_command(path, rows // 100)
        peak_mb, seconds = run_command(path, rows)
        print(
            f"{rows} rows: {peak_mb:.0f} MB, {peak_mb / short_mb:.2f} x a hundredth of them ({seconds:.0f} s)"
        )
        asyncio.run(batch_cost(path))
    if peak_mb >= LIMIT_MB:
        sys.exit(f"that is over the limit of {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
