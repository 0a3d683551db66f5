"""Running the demo."""

import asyncio
import logging
import secrets
import sys
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from ntrip.accounts import generate_password
from ntrip.accounts.edit import editing
from ntrip.caster.config import make_config
from ntrip.demo import setup
from ntrip.demo.base import ZIMMERWALD_M, push_simulated_base
from ntrip.demo.rover import DAVOS, PLACES, SimulatedRover
from ntrip.demo.table import moved_m, table
from ntrip.protocol.client import StreamUrl
from ntrip.service.running import Service, stop_on_signals
from ntrip.settings.file import Settings
from ntrip.sources.pull import FAILURES
from transform.errors import TransformError
from transform.grids.store import GETTING_THE_JAR
from transform.settings.toml_file import check_settings

_OPERATOR = "demo"


async def show(
    recording: setup.Table | None, port: int | None, web_port: int | None, seconds: float | None, folder: Path
) -> None:
    """`recording` holds a replay source's keys; without it, the base is simulated. `folder` is scratch."""
    has_grids = setup.has_official_grids()
    main = "LV95_LN02" if has_grids else "NAVIGATION"
    base_password = secrets.token_urlsafe()
    operator_password, rover_password = _write_accounts(folder / "accounts.toml")
    simulated: setup.Table = {
        "type": "push",
        "password": base_password,
        "frame": "CHTRS95",
        "epoch": "observation",
    }
    # Zimmerwald is at rest in CHTRS95, so it is the one base whose coordinate holds at every epoch.
    simulated["surveyed_m"] = list(ZIMMERWALD_M)
    place = {"place": "recording" if recording else "simulated base"}
    mountpoints = {name: own | place for name, own in setup.mountpoints(has_grids).items()}
    tables = {
        "caster": {"listen": setup.listen_address(port, 2101), "name": "epochcaster demo", "country": "CHE"},
        "web": {"listen": setup.listen_address(web_port, 8080)},
        "accounts": {"path": folder / "accounts.toml"},
        "sources": {setup.SOURCE: recording or simulated},
        "mountpoints": mountpoints,
    }
    # A public mountpoint ignores logins, and its rovers have no names.
    mountpoints[f"{main}_LOGIN"] = mountpoints[main] | {"public": False}
    loaded = make_config(check_settings(tables, Settings, Path("demo")))
    stopping = stop_on_signals()
    ends_s = None if seconds is None else asyncio.get_running_loop().time() + seconds
    async with Service(loaded, None) as service:
        address = service.caster.listeners.bound()[0]
        *public, closed = mountpoints
        visits = [SimulatedRover(DAVOS, StreamUrl(*address, name)) for name in public]  # for the table only
        named = [
            SimulatedRover(p, StreamUrl(*address, closed, login=(p.name, rover_password))) for p in PLACES
        ]
        rovers = visits + named
        peers = [rover.run() for rover in rovers]
        peers += [] if recording else [push_simulated_base(address, setup.SOURCE, base_password)]
        tasks = [asyncio.create_task(_until_disconnected(peer)) for peer in peers]
        try:
            if await _all_served(rovers, tasks, stopping):
                _print_results(service, visits + [one for one in named if one.place != DAVOS], main)
                _print_invitation(service, main, operator_password)
                for task in tasks[: len(visits)]:
                    task.cancel()
                source = service.caster.sources.streams[setup.SOURCE].guard.station
                assert source
                for rover in named:
                    rover.report_result(source.position_m)
                tasks.append(asyncio.create_task(named[-1].drive()))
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


def _write_accounts(path: Path) -> tuple[str, str]:
    """Gives the operator's password, and that of the rovers."""
    operator_password, operator_hash = generate_password()
    rover_password, rover_hash = generate_password()
    with editing(path) as draft:
        draft.put("user", _OPERATOR, {"password_hash": operator_hash, "operator": True})
        for place in PLACES:
            draft.put("user", place.name, {"password_hash": rover_hash, "mountpoints": ["*"]})
    return operator_password, rover_password


async def _until_disconnected(peer: Coroutine[Any, Any, None]) -> None:
    with suppress(*FAILURES):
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


def _print_results(service: Service, rovers: list[SimulatedRover], main: str) -> None:
    loaded, stream = service.caster.loaded, service.caster.sources.streams[setup.SOURCE]
    in_davos = {rover.url.mountpoint: rover for rover in rovers if rover.place == DAVOS}
    today, source = in_davos["OBSERVED"].station, stream.settings
    assert today
    assert stream.guard.station
    risen_mm = -1000 * moved_m(in_davos[main], today.position_m)[2]
    base, since = "The base at Zimmerwald and the rovers are SIMULATED.", "has risen {:z.0f} mm since 1993"
    if source.type == "replay":
        since = "had risen {:z.0f} mm from 1993 to the day of the recording"
        base = (
            f"The base is {source.path.name}, taken as of {source.date or 'its own day'}, in {source.frame} "
            f"at epoch {source.epoch}.\nThe rovers are simulated, and in Switzerland wherever that base is."
        )
    print(f"Davos {since.format(risen_mm)}, and the mountpoint {main} takes that out.")
    print(f"That is by our provisional model of how the ground moves.\n{base}\n")
    print(*table(rovers, stream.guard.station.position_m, loaded.catalog), sep="\n")
    if main == "NAVIGATION":
        print("\nOffline, NAVIGATION stands in for the national heights, and is up to 5 m off.")
        print('With a network, "epochcaster data fetch" gets the grids of LN02 and LHN95.')
    elif "LV95_CHVRF2030" in loaded.corrections:
        print("\nCHVRF2030 is provisional: swisstopo has not published it yet.")
    else:
        print('\nFor exact LN02, run "epochcaster data import reframeLib.jar".', GETTING_THE_JAR)


def _print_invitation(service: Service, mountpoint: str, password: str) -> None:
    url = f"ntrip://{service.caster.listeners.bound()[0]}/{mountpoint}"
    program = sys.argv[0] if Path(sys.argv[0]).stem == "epochcaster" else "epochcaster"
    print(f"\nConnect a rover:  {program} inspect {url} --rover 46.55,7.95,2000")
    print(f"             or:  str2str -in {url} -p 46.55 7.95 2000 -n 10000 -out rover.rtcm3")
    print(f"Transform points: http://{service.web.address}/")
    print(f"Watch the map:    http://{service.web.address}/operator  (one rover drives up to Zermatt)")
    print(f"Operator login: {_OPERATOR} / {password}")
    print(f'Serving; Ctrl-C ends it. For your own base, run "{program} init FOLDER".', flush=True)
