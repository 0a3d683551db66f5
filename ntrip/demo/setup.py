"""The demo's configuration, made from what this machine has."""

import socket
import sys
from pathlib import Path
from typing import Any

from ntrip.recordings.playback import files_of, play
from ntrip.recordings.records import Kind
from ntrip.rtcm.framing import Framer, number_of
from ntrip.rtcm.station import REFERENCE_POINTS
from transform.errors import TransformError
from transform.grids import store

SOURCE = "BASE"

Table = dict[str, Any]


def has_official_grids() -> bool:
    """Fetches them if need be."""
    if all(map(store.has, store.REFRAME_GRIDS)):
        return True
    wanted = (store.LHN95_TIF, store.LN02_TIF)
    if not all(map(store.has, wanted)):
        print(f"Fetching swisstopo's height grids into {store.data_folder()}", file=sys.stderr)
    try:
        store.fetch(wanted)
    except (TransformError, OSError):
        print("They could not be fetched.", file=sys.stderr)
        return False
    return True


def mountpoints(has_grids: bool) -> Table:
    own: Table = {"OBSERVED": {"frame": "CHTRS95", "epoch": "observation"}}
    fixed = {"frame": "CHTRS95", "epoch": 1993.0}
    lv95 = fixed | {"datum": "CH1903+"}  # as the manual's mountpoints of these names
    if has_grids:
        own["LV95_LHN95"] = lv95 | {"heights": "LHN95"}
        own["LV95_LN02"] = lv95 | {"heights": "LN02"}
        own["LV95_LN02_STATION"] = fixed | {"heights": "LN02", "height_method": "station"}
    else:
        own["CHTRS95_1993"] = fixed
        own["NAVIGATION"] = lv95 | {"heights": "NAVIGATION"}
    if all(map(store.has, store.REFRAME_GRIDS)):
        own["LV95_CHVRF2030"] = lv95 | {"heights": "CHVRF2030"}
    # Its rovers stand all over the country, and compute no fix that a long baseline could spoil.
    shared = {"source": SOURCE, "public": True, "max_baseline_km": 30_000}
    return {name: table | shared for name, table in own.items()}


def listen_address(asked: int | None, usual: int) -> str:
    """The usual port if it is free, or else any."""
    if asked is None:
        try:
            socket.create_server(("127.0.0.1", usual)).close()
        except OSError:
            usual = 0
    return f"127.0.0.1:{usual if asked is None else asked}"


def check_has_station(recording: Path) -> None:
    framer = Framer()
    for _, kind, data in play(files_of(recording), None):
        if kind is Kind.SOURCE and REFERENCE_POINTS & set(map(number_of, framer.feed(data))):
            return
    raise TransformError(
        f"{recording} has no RTCM 3 station message (1005 or 1006), so there is nothing to move"
    )
