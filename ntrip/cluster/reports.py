"""A node's status and its rovers, as JSON."""

import asyncio
import math
import time
from collections.abc import Callable

from pydantic_core import to_json

from ntrip.caster.caster import Caster
from ntrip.caster.status import Status, mountpoint_status, rover_statuses, source_status

_PAGE = 100
_REST_PER_WORK = 9
"""So listing rovers takes a tenth of the event loop at most, however many there are."""
_TELL_A_PLACE = ("position", "shift_m", "height_grid")
_PUBLIC = (
    "id",
    "user",
    "agent",
    "mountpoint",
    "source",
    "began_s",
    "bytes_sent",
    "fix",
    "waiting",
    "doubt",
    "position",
)


def node_status(caster: Caster, head: Status, alarms: list[str]) -> bytes:
    sources = [source_status(stream) for stream in caster.sources.streams.values()]
    mountpoints = [mountpoint_status(mountpoint) for mountpoint in caster.mountpoints.current.values()]
    body = {"sources": sources, "mountpoints": mountpoints, "alarms": alarms}
    return _json(head | {"online": True, "time_s": time.time()} | body)


def monitor_status(head: Status, monitors: list[Status]) -> bytes:
    return _json(head | {"time_s": time.time(), "monitors": monitors})


async def list_rovers(
    caster: Caster,
    head: Status,
    positions: bool,
    to_public: Callable[[bytes], None] | None,
    to_nodes: Callable[[bytes], None] | None,
) -> None:
    rovers = list(caster.sessions.rovers.values())
    pages = max(1, math.ceil(len(rovers) / _PAGE))
    head = head | {"time_s": time.time(), "pages": pages}
    for page in range(pages):
        began_s = time.thread_time()
        statuses = await rover_statuses(rovers[page * _PAGE : (page + 1) * _PAGE])
        if not positions:
            statuses = [status | dict.fromkeys(_TELL_A_PLACE) for status in statuses]
        if to_public:
            public = [{key: status[key] for key in _PUBLIC} for status in statuses]
            to_public(_json(head | {"page": page + 1, "rovers": public}))
        if to_nodes:
            to_nodes(_json(head | {"page": page + 1, "rovers": statuses}))
        await asyncio.sleep(min(_REST_PER_WORK * (time.thread_time() - began_s), 1))


def _json(status: Status) -> bytes:
    return to_json(status, inf_nan_mode="null")
