"""What the caster's benchmarks share: its process, its configuration, and what it uses."""

import itertools
import random
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transform.grids import store
from transform.grids.geotiff import write_height_grid

BENCH = Path(__file__).parent
EPOCHCASTER = [sys.executable, "-m", "ntrip"]

_PORTS = itertools.count(random.randrange(20_000, 30_000))


class Server(NamedTuple):
    port: int
    pid: int

    def resident_mb(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.pid}/fd").iterdir()))


def prepare() -> None:
    """As many sockets as the system allows."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def free_port() -> int:
    """Below the ports that Linux gives to outgoing connections, so that no rover takes it meanwhile."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_PORTS))):
            return port


def has_reframe() -> bool:
    return all(map(store.has, store.REFRAME_GRIDS))


def heights(folder: Path) -> str:
    """A mountpoint's key."""
    return f'heights = "{"LN02" if has_reframe() else simulated_surface(folder)}"\n'


def simulated_surface(folder: Path) -> Path:
    """A grid of 30" over Switzerland, with waves of half a metre every 30 km or so."""
    lat_deg, lon_deg = np.meshgrid(48 - np.arange(301) / 120, 5.5 + np.arange(661) / 120, indexing="ij")
    surface_m = 49 + 0.5 * np.sin(23 * lat_deg) * np.cos(16 * lon_deg)
    write_height_grid(folder / "surface.tif", 5.5, 48, 1 / 120, 1 / 120, surface_m, {"frame": "CHTRS95"})
    return folder / "surface.tif"


@contextmanager
def caster(tables: str, log: Path | None = None, ahead_s: int = 0) -> Iterator[Server]:
    port = free_port()
    program = [sys.executable, BENCH / "clock_ahead.py", ahead_s] if ahead_s else EPOCHCASTER
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "caster.toml")
        config.write_text(f'[caster]\nlisten = "127.0.0.1:{port}"\n{tables}')
        with started([*program, "serve", config], port, log or Path(folder, "log")) as server:
            yield server


@contextmanager
def running(command: list[Any], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def started(command: list[Any], port: int, log: Path) -> Iterator[Server]:
    with log.open("wb") as file, running(command, stderr=file) as process:
        while not _answers(port):
            if process.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.05)
        time.sleep(0.2)  # for the rest of its start, which is not the rovers' memory
        yield Server(port, process.pid)


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
