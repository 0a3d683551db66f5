"""What the caster's benchmarks share: its process, its configuration, and what it uses."""

import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

SHARED = Path(__file__).parents[2] / "shared"
EPOCHCASTER = [sys.executable, "-m", "ntrip"]


class Server(NamedTuple):
    port: int
    pid: int

    def cpu_s(self) -> float:
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def resident_mb(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.pid}/fd").iterdir()))


def prepare() -> None:
    """The official grids, and as many sockets as the system allows."""
    os.environ.setdefault("EPOCHCASTER_DATA", str(SHARED / "data" / "grids"))
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def base_and_mountpoint(index: int = 0, keys: str = "public = true") -> str:
    """The source B<index>, and M<index> on it with LN02 at 1993.0 in 1021 and 1023."""
    source = 'type = "push"\npassword = "secret"\nframe = "CHTRS95"\nepoch = "observation"'
    mountpoint = f'source = "B{index}"\nepoch = 1993.0\nheights = "LN02"\n{keys}'
    return f"[sources.B{index}]\n{source}\n[mountpoints.M{index}]\n{mountpoint}\n"


@contextmanager
def caster(tables: str, log: Path | None = None) -> Iterator[Server]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "caster.toml")
        config.write_text(f'[caster]\nlisten = "127.0.0.1:{port}"\n{tables}')
        with started([*EPOCHCASTER, "serve", str(config)], port, log or Path(folder, "log")) as server:
            yield server


@contextmanager
def started(command: list[str], port: int, log: Path) -> Iterator[Server]:
    with log.open("wb") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            while not _answers(port):
                if process.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.1)
            time.sleep(0.3)
            yield Server(port, process.pid)
        finally:
            process.terminate()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
