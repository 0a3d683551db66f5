"""The running service: the caster, and what is built on it, from start to stop."""

import asyncio
import gc
import logging
import signal
import socket
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from ntrip.caster.caster import Caster
from ntrip.caster.config import LoadedConfig, load_config
from ntrip.cluster.node import Cluster
from ntrip.monitor.monitors import Monitors, load_monitors
from ntrip.service import logs, systemd
from ntrip.settings.file import blame
from transform.errors import TransformError

log = logging.getLogger(__name__)

T = TypeVar("T")

_NEED_RESTART = ("journal", "web", "mqtt")


class Service:
    """An asynchronous context manager. Without the `path` of its configuration, it cannot reload."""

    def __init__(
        self, loaded: LoadedConfig, path: Path | None, activated: list[socket.socket] | None = None
    ) -> None:
        monitors = load_monitors(loaded)  # first, since it may refuse, and the caster opens the journal
        self.caster = Caster(loaded, activated)
        self.monitors = Monitors(self.caster, monitors)
        self.cluster = Cluster(self.caster, self.monitors) if loaded.settings.mqtt else None
        self.caster.alarms.add(logs.log_alarms, level=None)
        self._path = path
        self._started_with = loaded.settings
        self._parts = AsyncExitStack()
        self._reloading = asyncio.Lock()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as parts:
            await parts.enter_async_context(self.caster)
            await parts.enter_async_context(self.monitors)
            if self.cluster:
                await parts.enter_async_context(self.cluster)
            if self.caster.settings.web:
                from ntrip.web.server import WebServer  # late, since aiohttp is large

                self.web = await parts.enter_async_context(
                    WebServer(self.caster, self.reload, self.cluster, self.monitors, logs.lost_lines)
                )
            self._parts = parts.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._parts.aclose()

    async def reload(self) -> str | None:
        """Gives the reason if the old configuration stays."""
        if self._path is None:
            return "there is no configuration file to reload"
        async with self._reloading:
            systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                loaded = await asyncio.to_thread(load_config, self._path)
                with blame(self._path):
                    monitors = await asyncio.to_thread(load_monitors, loaded)
                    await self.caster.apply(loaded)
                    await self.monitors.apply(monitors)
            except (TransformError, OSError) as error:
                log.error("not reloaded, and the old configuration stays: %s", error)
                return str(error)
            except Exception:
                log.exception("the reload failed")  # a fault of ours must not take the rovers down
                return "an internal error; the log has it"
            finally:
                systemd.notify("READY=1")
        for key in _NEED_RESTART:
            if getattr(loaded.settings, key) != getattr(self._started_with, key):
                log.warning("the change to [%s] takes effect at the next start", key)
        if self.cluster and loaded.settings.caster.node != self._started_with.caster.node:
            log.warning("the broker learns of the change to caster.node at the next start")
        log.info("reloaded %s", self._path)
        return None


async def serve(loaded: LoadedConfig, path: Path) -> None:
    """Until SIGTERM or SIGINT; SIGHUP reloads."""
    stopping = stop_on_signals()
    with blame(path):
        async with (
            Service(loaded, path, systemd.activated_sockets()) as service,
            asyncio.TaskGroup() as tasks,
        ):
            if sys.platform != "win32":
                _on_signal(signal.SIGHUP, lambda: stopping.is_set() or tasks.create_task(service.reload()))
            gc.collect()
            gc.freeze()  # so that no later collection pauses the loop to look at the libraries
            log.info("ready")
            systemd.notify("READY=1")
            interval_s = systemd.watchdog_interval_s()
            while not stopping.is_set():
                if interval_s:
                    systemd.notify("WATCHDOG=1")
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), interval_s)
            systemd.notify("STOPPING=1")
    log.info("stopped")


def stop_on_signals() -> asyncio.Event:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        _on_signal(number, stopping.set)
    return stopping


def _on_signal(number: int, action: Callable[[], object]) -> None:
    with suppress(NotImplementedError):  # on Windows, where Ctrl-C still ends the loop
        asyncio.get_running_loop().add_signal_handler(number, action)


def run(main: Coroutine[Any, Any, T]) -> T:
    """On uvloop, where it is installed."""
    try:
        import uvloop
    except ImportError:
        return asyncio.run(main)
    return uvloop.run(main)
