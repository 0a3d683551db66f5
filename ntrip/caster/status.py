"""The caster's state as plain data, ready for JSON."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.caster.rovers.rover import Rover
from ntrip.correction.geodesy_queue import BATCH
from ntrip.correction.positions import Position, positions
from ntrip.correction.shift import year_of
from ntrip.settings.sources import RelaySettings
from ntrip.sources.network import Network
from ntrip.sources.stream.stream import Stream

Status = dict[str, Any]

SILENT_S = 5
_UNOBSERVED_S = 35


def source_status(stream: Stream) -> Status:
    place_deg, station = stream.guard.place_deg, stream.guard.station
    return {
        "name": stream.name,
        "type": stream.settings.type,
        "connected": stream.is_connected,
        "age_s": stream.age_s,
        "problem": source_problem(stream),
        "station_id": station.id if station else None,
        "lat_deg": place_deg[0] if place_deg else None,
        "lon_deg": place_deg[1] if place_deg else None,
        "sessions": stream.vrs.sessions if stream.vrs else None,
        "failures": stream.traffic.failures,
        "bytes": stream.traffic.bytes,
        "frames": stream.traffic.frames,
        "crc_errors": stream.traffic.crc_errors,
        "skipped_bytes": stream.traffic.skipped_bytes,
        "periods_s": {str(number): period_s for number, period_s in sorted(stream.traffic.periods_s.items())},
    }


def is_resting(stream: Stream) -> bool:
    """Whether it is not connected only because no rover needs it."""
    if isinstance(stream, Network):
        return not (stream.trouble or stream.guard.doubt)
    if stream.vrs:
        return not (stream.vrs.expecting or stream.vrs.problem(stream.heard_s) or _is_live(stream))
    is_on_demand = isinstance(stream.settings, RelaySettings) and stream.settings.on_demand
    return is_on_demand and not (stream.peer or stream.wanted.is_set())


def _is_live(stream: Stream) -> bool:
    return stream.is_connected and stream.age_s is not None and stream.age_s <= SILENT_S


def source_problem(stream: Stream) -> str | None:
    return (stream.vrs and stream.vrs.problem(stream.heard_s)) or _logged_problem(stream)


def _logged_problem(stream: Stream) -> str | None:
    if not stream.vrs and is_resting(stream):
        return None
    # Another format is no trouble where it is configured.
    unfit = None if stream.is_other_format else stream.unfit
    trouble = None if stream.peer or stream.vrs else stream.trouble
    return stream.complaint or unfit or stream.guard.doubt or trouble


def source_alarms(streams: Iterable[Stream]) -> dict[str, str]:
    """Those that the sources log themselves."""
    problems = ((one.name, _logged_problem(one)) for one in streams)
    return {f"source/{name}": f"Source {name}: {text}" for name, text in problems if text}


def silence_alarms(streams: Iterable[Stream]) -> dict[str, str]:
    found, now_s = {}, time.monotonic()
    for one in streams:
        if one.vrs and (problem := one.vrs.problem(one.heard_s)):
            found[f"source/{one.name}/network"] = f"Source {one.name}: {problem}"
        elif not one.peer or _logged_problem(one):
            continue
        elif (one.age_s or 0) > SILENT_S:
            found[f"source/{one.name}/silent"] = f"Source {one.name} is connected but silent"
        elif one.has_begun and now_s - one.observations_s > _UNOBSERVED_S:
            found[f"source/{one.name}/silent"] = f"Source {one.name} sends no observations any more"
    return found


def mountpoint_status(mountpoint: Mountpoint) -> Status:
    return {
        "name": mountpoint.name,
        "sources": list(mountpoint.streams),
        "summary": mountpoint.correction.summary(),
        "models": mountpoint.correction.models,
        "rovers": len(mountpoint.rovers),
    }


async def rover_statuses(rovers: list[Rover]) -> list[Status]:
    """In batches, between which the event loop goes on. Rovers that leave meanwhile are left out."""
    alike: defaultdict[int, list[Rover]] = defaultdict(list)
    for rover in rovers:
        alike[id(rover.feed.correction)].append(rover)
    statuses: dict[Rover, Status] = {}
    for group in alike.values():
        for first in range(0, len(group), BATCH):
            if batch := [rover for rover in group[first : first + BATCH] if rover.is_open]:
                statuses |= _statuses(batch)
            await asyncio.sleep(0)
    return [statuses[rover] for rover in rovers if rover in statuses]


def _statuses(rovers: list[Rover]) -> dict[Rover, Status]:
    feed = rovers[0].feed
    # One that has just been moved to another source is reported without its position.
    ggas = {rover: rover.gga for rover in rovers if rover.gga and rover.feed.correction is feed.correction}
    found = positions(feed.correction, list(ggas.values()), year_of(feed.clock().observed_s))
    by_rover = dict(zip(ggas, found, strict=True))
    return {rover: _rover_status(rover, by_rover.get(rover)) for rover in rovers}


def _rover_status(rover: Rover, position: Position | None) -> Status:
    serving, window = rover.feed.serving(rover), rover.state and rover.state.window
    return {
        "id": rover.id,
        "user": rover.user,
        "address": rover.connection.address,
        "agent": rover.agent,
        "mountpoint": rover.mountpoint.name,
        "source": rover.stream.name,
        "began_s": rover.began_s,
        "bytes_sent": rover.bytes_sent,
        "fix": rover.gga.fix_name if rover.gga else None,
        "position": position._asdict() if position else None,
        "shift_m": serving.shift_m if serving else None,
        "height_grid": window
        and {
            "spacing_arcsec": window.spacing_arcsec,
            "cell_deg": window.cell_deg,
            "separations_m": np.round(window.residuals_m + window.mean_m, 3).tolist(),
        },
        "models": rover.feed.correction.models,
        "waiting": why_waiting(rover),
        "doubt": doubts_in_words(rover),
        "gga_problem": rover.gga_problem,
    }


def doubts_in_words(rover: Rover) -> str | None:
    return ". ".join(doubt.text for doubt in rover.doubts) if rover.doubts else None


def why_waiting(rover: Rover) -> str | None:
    """In plain words, why a rover gets no data or not all."""
    stream = rover.stream
    if rover.fence and rover.fence.is_holding:
        return rover.because_of_gga("waiting for GGA, which its area needs")
    if stream.settings.type == "vrs" and not rover.gga:
        return rover.because_of_gga("waiting for GGA")
    if isinstance(stream, Network):
        return rover.feed.waits_for(rover)
    if not stream.peer:
        return f"source {stream.name} is not connected"
    if stream.complaint:
        return f"source {stream.name} {stream.complaint}"
    if stream.settings.type == "vrs" and stream.age_s is None:
        return "waiting for the upstream network"
    if stream.age_s is None or stream.age_s > SILENT_S:
        return f"source {stream.name} is silent"
    return rover.feed.waits_for(rover)
