"""Running the demo."""

import asyncio
import logging
import secrets
import sys
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ntrip.accounts import Account, Accounts, hash_password
from ntrip.caster.config import make_config
from ntrip.demo import setup
from ntrip.demo.base import ZIMMERWALD_M, push_simulated_base
from ntrip.demo.rover import PLACES, SimulatedRover
from ntrip.demo.table import table
from ntrip.protocol.client import Refused, StreamUrl
from ntrip.service.running import Service, stop_on_signals
from ntrip.settings.file import Settings
from ntrip.sources.pull import SourceEnded
from transform.errors import TransformError
from transform.settings.toml_file import check_settings

_OPERATOR = "demo"


async def show(
    recording: setup.Table | None, port: int | None, web_port: int | None, seconds: float | None
) -> None:
    """`recording` holds a replay source's keys; without it, the base is simulated."""
    has_grids = setup.has_official_grids()
    base_password, operator_password = secrets.token_urlsafe(), secrets.token_hex(6)
    simulated: setup.Table = {
        "type": "push",
        "password": base_password,
        "frame": "CHTRS95",
        "epoch": "observation",
    }
    # Zimmerwald is at rest in CHTRS95, so it is the one base whose coordinate holds at every epoch.
    simulated["surveyed_m"] = list(ZIMMERWALD_M)
    place = {"place": "recording" if recording else "simulated base"}
    tables = {
        "caster": {"listen": setup.listen_address(port, 2101), "name": "epochcaster demo", "country": "CHE"},
        "web": {"listen": setup.listen_address(web_port, 8080)},
        "sources": {setup.SOURCE: recording or simulated},
        "mountpoints": {name: own | place for name, own in setup.mountpoints(has_grids).items()},
    }
    loaded = make_config(check_settings(tables, Settings, Path("demo")))
    accounts = Accounts([Account(_OPERATOR, hash_password(operator_password), operator=True)])
    stopping = stop_on_signals()
    ends_s = None if seconds is None else asyncio.get_running_loop().time() + seconds
    async with Service(replace(loaded, accounts=accounts), None) as service:
        address = service.caster.listeners.bound()[0]
        rovers = [SimulatedRover(p, StreamUrl(*address, name)) for p in PLACES for name in loaded.corrections]
        peers = [rover.run() for rover in rovers]
        peers += [] if recording else [push_simulated_base(address, setup.SOURCE, base_password)]
        tasks = [asyncio.create_task(_until_disconnected(peer)) for peer in peers]
        try:
            if await _all_served(rovers, tasks, stopping):
                _print_results(service, rovers, "LHN95" if has_grids else "NAVIGATION")
                _print_invitation(service, "LV95_LN02" if has_grids else "NAVIGATION", operator_password)
                await asyncio.sleep(0.3)  # until our rovers' lines are past; the user's own are shown
                logging.getLogger().setLevel(logging.INFO)
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(ends_s):
                        await stopping.wait()
        finally:
            logging.getLogger().setLevel(logging.ERROR)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def _until_disconnected(peer: Coroutine[Any, Any, None]) -> None:
    with suppress(OSError, Refused, SourceEnded):
        await peer


async def _all_served(
    rovers: list[SimulatedRover], tasks: list[asyncio.Task[None]], stopping: asyncio.Event
) -> bool:
    while not all(rover.station for rover in rovers):
        if any(task.done() for task in tasks):
            raise TransformError("a rover of the demo was disconnected; the log above says why")
        if stopping.is_set():
            return False
        await asyncio.sleep(0.05)
    return True


def _print_results(service: Service, rovers: list[SimulatedRover], geoid: str) -> None:
    caster = service.caster
    stream = caster.sources.streams[setup.SOURCE]
    assert stream.guard.station
    source = stream.settings
    if source.type == "replay":
        day = source.date or "its own day"
        print(f"\nBase: {source.path.name}, taken as of {day}, in {source.frame} at epoch {source.epoch}.")
        print("The rovers stand in Switzerland, however far from it that base is.")
    else:
        print("\nBase: SIMULATED at Zimmerwald, with no real observations.")
    print(f"Rovers: simulated. Kinematic model: {caster.loaded.catalog.model('swiss').label}.\n")
    print(*table(rovers, stream.guard.station.position_m, caster.loaded.catalog.heights(geoid)), sep="\n")
    if "LV95_CHVRF2030" in caster.mountpoints.current:
        print("CHVRF2030 is provisional: swisstopo has not published it yet.")
    else:
        print('For exact LN02 and the provisional CHVRF2030, run "epochcaster data import reframeLib.jar".')


def _print_invitation(service: Service, mountpoint: str, password: str) -> None:
    url = f"ntrip://{service.caster.listeners.bound()[0]}/{mountpoint}"
    program = sys.argv[0] if Path(sys.argv[0]).stem == "epochcaster" else "epochcaster"
    print("\nConnect your own client, for example with one of these:")
    print(f"  {program} inspect {url} --rover 46.55,7.95,2000")
    print(f"  str2str -in {url} -p 46.55 7.95 2000 -n 10000 -out rover.rtcm3")
    print(f"\nTransform points:  http://{service.web.address}/")
    print(f"Operator's page:   http://{service.web.address}/operator")
    print(f"Operator login: {_OPERATOR} / {password}")
    print("\nServing; Ctrl-C ends it.", flush=True)
