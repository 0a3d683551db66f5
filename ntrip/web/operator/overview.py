"""The whole service at a glance: its nodes, sources, mountpoints and alarms."""

from collections import Counter
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field, PositiveInt

from ntrip.caster.caster import Caster
from ntrip.caster.status import Status, mountpoint_status, source_status
from ntrip.cluster.node import Cluster
from ntrip.sources.stream.stream import Stream
from ntrip.web.operator.lists import in_batches, matching, one_page, shows, thinned
from ntrip.web.operator.source_history import SourceHistory, own_state, state_of
from transform.geodesy.coordinates import Bounds

SOURCE_ROWS, MOUNTPOINT_ROWS, UPLOAD_ROWS = 6, 10, 10
MAX_ALARMS, MAX_BASES = 50, 300

Search = Annotated[str, Field(max_length=200)]


class ListsWanted(BaseModel):
    sources_search: Search = ""
    sources_page: PositiveInt = 1
    mountpoints_search: Search = ""
    mountpoints_page: PositiveInt = 1
    uploads_search: Search = ""
    uploads_page: PositiveInt = 1


class _Source(NamedTuple):
    """Enough to count, search and draw it."""

    name: str
    type: str
    state: str
    place_deg: tuple[float, float] | None
    rest: Stream | Status
    """A stream of this node, or what another node says of its own."""

    @property
    def is_well(self) -> bool:
        return self.state in ("live", "on demand")


async def overview(
    caster: Caster, cluster: Cluster | None, history: SourceHistory, wanted: ListsWanted, view: Bounds
) -> dict[str, Any]:
    others = cluster.others() if cluster else {}
    mountpoints: list[Status] = []
    async for batch in in_batches(list(caster.mountpoints.all())):
        mountpoints += map(mountpoint_status, batch)
    mountpoints = _merged(mountpoints + [one for node in others.values() for one in node["mountpoints"]])
    sources = await _sources(caster, others)
    caster.alarms.update()  # so that they fit the states beside them
    alarms = list(dict.fromkeys([*caster.alarms.current.values(), *_others_alarms(others)]))
    warnings = caster.source_doubts.warnings

    found = await matching(sources, wanted.sources_search, lambda one: f"{one.name} {one.type} {one.state}")
    if len(sources) > SOURCE_ROWS:
        found.sort(key=lambda one: one.is_well)
    rows, source_paging = one_page(found, wanted.sources_page, SOURCE_ROWS)
    bases = [one for one in found if one.place_deg and shows(view, *one.place_deg)]
    answer: dict[str, Any] = {
        "node": caster.settings.caster.node,
        "name": caster.settings.caster.name,
        "nodes": sorted([caster.settings.caster.node, *others]),
        "alarms": alarms[:MAX_ALARMS],
        "alarm_count": len(alarms),
        "warnings": warnings[:MAX_ALARMS],
        "warning_count": len(warnings),
        "sources": [_in_full(one, history) for one in rows],
        "source_states": Counter(one.state for one in sources),
        "bases": [(one.name, one.place_deg, one.is_well) for one in thinned(bases, MAX_BASES)],
        "bases_in_view": len(bases),
        "paging": {"sources": source_paging | {"all": len(sources)}},
    }
    for name, statuses, search, page, most in (
        ("mountpoints", mountpoints, wanted.mountpoints_search, wanted.mountpoints_page, MOUNTPOINT_ROWS),
        ("uploads", caster.uploads.statuses(), wanted.uploads_search, wanted.uploads_page, UPLOAD_ROWS),
    ):
        answer[name], paging = one_page(await matching(statuses, search, _words), page, most)
        answer["paging"][name] = paging | {"all": len(statuses)}
    return answer


async def _sources(caster: Caster, others: dict[str, Any]) -> list[_Source]:
    sources: dict[str, _Source] = {}
    async for streams in in_batches(list(caster.sources.streams.values())):
        for one in streams:
            sources[one.name] = _Source(one.name, one.settings.type, own_state(one), one.guard.place_deg, one)
    for node, snapshot in others.items():
        for told in snapshot["sources"]:
            # This node's own view is the freshest, so another's stands in only where it has none.
            shown = sources.get(name := told["name"])
            if not shown or (told["connected"] and not _is_connected(shown.rest)):
                state = state_of(told["connected"], told["problem"], told["age_s"])
                place_deg = None if told["lat_deg"] is None else (told["lat_deg"], told["lon_deg"])
                sources[name] = _Source(name, told["type"], state, place_deg, told | {"node": node})
    return list(sources.values())


def _is_connected(source: Stream | Status) -> bool:
    return source.is_connected if isinstance(source, Stream) else bool(source["connected"])


def _in_full(source: _Source, history: SourceHistory) -> Status:
    if not isinstance(source.rest, Stream):
        return source.rest | {"state": source.state, "last_hour": None}
    more = {"node": None, "state": own_state(source.rest), "last_hour": history.last_hour(source.name)}
    return source_status(source.rest) | more


def _others_alarms(others: dict[str, Any]) -> list[str]:
    return [
        f"Source {source['name']} on node {node}: {source['problem']}"
        for node, snapshot in others.items()
        for source in snapshot["sources"]
        if source["connected"] and source["problem"]
    ]


def _words(status: Status) -> str:
    texts = (value for key, value in status.items() if isinstance(value, str) and key != "models")
    return " ".join([*texts, *status.get("sources", ())])


def _merged(mountpoints: list[Status]) -> list[Status]:
    """One row for each way in which a mountpoint is served, so that differing models stand apart."""
    rows: dict[tuple[str, str, str], Status] = {}
    rovers: Counter[tuple[str, str, str]] = Counter()
    for mountpoint in mountpoints:
        key = mountpoint["name"], mountpoint["summary"], mountpoint["models"]
        rows.setdefault(key, mountpoint)
        rovers[key] += mountpoint["rovers"]
    return [row | {"rovers": rovers[key]} for key, row in rows.items()]
