"""The whole service at a glance: its nodes, sources, mountpoints and alarms."""

from collections import Counter
from typing import Any

from ntrip.caster.caster import Caster
from ntrip.caster.status import SILENT_S, Status, is_resting, mountpoint_status, source_status
from ntrip.cluster.node import Cluster
from ntrip.sources.stream.stream import Stream


def overview(caster: Caster, cluster: Cluster | None) -> dict[str, Any]:
    others = cluster.others() if cluster else {}
    sources = {name: _own_source(stream) for name, stream in caster.sources.streams.items()}
    caster.alarms.update()  # so that they fit the states beside them
    alarms = list(caster.alarms.current.values())
    mountpoints = [mountpoint_status(one) for one in caster.mountpoints.all()]
    for node, snapshot in others.items():
        mountpoints += snapshot["mountpoints"]
        for source in snapshot["sources"]:
            if source["connected"] and source["problem"]:
                alarms.append(f"Source {source['name']} on node {node}: {source['problem']}")
            # This node's own view is the freshest, so another's stands in only where it has none.
            shown = sources.get(source["name"])
            if not shown or (source["connected"] and not shown["connected"]):
                sources[source["name"]] = source | {"node": node, "state": _state(source)}
    return {
        "node": caster.settings.caster.node,
        "name": caster.settings.caster.name,
        "nodes": sorted([caster.settings.caster.node, *others]),
        "alarms": list(dict.fromkeys(alarms)),
        "warnings": caster.source_doubts.warnings,
        "sources": list(sources.values()),
        "mountpoints": _merged(mountpoints),
        "uploads": caster.uploads.statuses(),
    }


def _own_source(stream: Stream) -> Status:
    status = source_status(stream)
    state = "on demand" if is_resting(stream) else _state(status)
    if stream.vrs and state == "unfit" and stream.vrs.problem(stream.heard_s):
        state = "silent"
    return status | {"node": None, "state": state}


def _state(source: Status) -> str:
    if not source["connected"]:
        return "not connected"
    if source["problem"]:
        return "unfit"
    return "silent" if source["age_s"] is None or source["age_s"] > SILENT_S else "live"


def _merged(mountpoints: list[Status]) -> list[Status]:
    """One row for each way in which a mountpoint is served, so that differing models stand apart."""
    rows: dict[tuple[str, str, str], Status] = {}
    rovers: Counter[tuple[str, str, str]] = Counter()
    for mountpoint in mountpoints:
        key = mountpoint["name"], mountpoint["summary"], mountpoint["models"]
        rows.setdefault(key, mountpoint)
        rovers[key] += mountpoint["rovers"]
    return [row | {"rovers": rovers[key]} for key, row in rows.items()]
