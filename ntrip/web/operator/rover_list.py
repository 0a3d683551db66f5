"""All rovers of the service, in brief: enough to count, search and draw them, with no geodesy."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ntrip.caster.rovers.rover import Rover
from ntrip.caster.status import Status, doubts_in_words, rover_statuses, why_waiting
from ntrip.web.operator.lists import in_batches, matching, one_page, shows, thinned
from transform.geodesy.coordinates import Bounds, Ecef
from transform.geodesy.ellipsoid import ecef_to_enu

PAGE_ROWS = 10
MAX_DOTS = 1000
_SEARCHED = ("id", "user", "address", "agent", "mountpoint", "source", "fix", "waiting")


class Entry(NamedTuple):
    id: str
    node: str
    began_s: float
    place_deg: tuple[float, float] | None
    fix: str | None
    is_waiting: bool
    words: str
    """What a search looks in."""
    rover: Rover | Status
    """A rover of this node, or what another node says of its own."""


class RoverList:
    def __init__(self) -> None:
        self.by_id: dict[str, Entry] = {}
        self.entries: list[Entry] = []
        self.fixed = self.waiting = 0

    async def take(self, node: str, own: list[Rover], others: Mapping[str, Sequence[Status]]) -> None:
        async for rovers in in_batches(own):
            self._add([_own_entry(node, rover) for rover in rovers if rover.is_open])
        for name, reported in others.items():
            async for statuses in in_batches(reported):
                self._add([_reported_entry(name, status) for status in statuses])
        self.entries = sorted(self.by_id.values(), key=lambda entry: entry.began_s)

    async def search(self, query: str, page: int, view: Bounds) -> dict[str, Any]:
        """One page of the rovers that have every word of the query, and dots for those of them in view."""
        found = await matching(self.entries, query, lambda entry: entry.words)
        in_view: list[Entry] = []
        async for entries in in_batches(found):
            in_view += [entry for entry in entries if entry.place_deg and shows(view, *entry.place_deg)]
        rows, paging = one_page(found, page, PAGE_ROWS)
        return paging | {
            "rows": await details(rows),
            "in_view": len(in_view),
            "dots": [(one.id, one.place_deg, one.fix, one.is_waiting) for one in thinned(in_view, MAX_DOTS)],
        }

    def _add(self, entries: list[Entry]) -> None:
        self.by_id.update((entry.id, entry) for entry in entries)
        self.fixed += sum(entry.fix == "RTK fixed" for entry in entries)
        self.waiting += sum(entry.is_waiting for entry in entries)


async def details(entries: list[Entry]) -> list[Status]:
    """The full status of each, less those that have left this node since."""
    own = await rover_statuses([entry.rover for entry in entries if isinstance(entry.rover, Rover)])
    by_id = {status["id"]: status for status in own}
    return [
        status | {"node": entry.node, "shift_enu_m": _shift_enu_m(status)}
        for entry in entries
        if (status := by_id.get(entry.id) if isinstance(entry.rover, Rover) else entry.rover)
    ]


def _shift_enu_m(status: Status) -> list[float] | None:
    position, shift_m = status["position"], status["shift_m"]
    if not (position and shift_m):
        return None
    return [float(axis) for axis in ecef_to_enu(position["lat_deg"], position["lon_deg"], Ecef(*shift_m))]


def _own_entry(node: str, rover: Rover) -> Entry:
    gga, waiting = rover.gga, why_waiting(rover)
    place_deg, fix = ((gga.lat_deg, gga.lon_deg), gga.fix_name) if gga else (None, None)
    names = (rover.user, rover.connection.address, rover.agent, rover.mountpoint.name, rover.stream.name)
    words = _words(node, rover.id, _doubted(doubts_in_words(rover)), *names, rover.gga_problem, fix, waiting)
    return Entry(rover.id, node, rover.began_s, place_deg, fix, bool(waiting), words, rover)


def _reported_entry(node: str, status: Status) -> Entry:
    position = status["position"]
    place_deg = (position["lat_deg"], position["lon_deg"]) if position else None
    words = _words(
        node, _doubted(status.get("doubt")), status.get("gga_problem"), *(status[key] for key in _SEARCHED)
    )
    return Entry(
        status["id"],
        node,
        status["began_s"],
        place_deg,
        status["fix"],
        bool(status["waiting"]),
        words,
        status,
    )


def _doubted(doubt: str | None) -> str | None:
    return doubt and f"doubt {doubt}"


def _words(*texts: str | None) -> str:
    """The last is the reason for waiting, which a search finds under "waiting" whatever its words."""
    return " ".join(filter(None, (*texts, texts[-1] and "waiting"))).casefold()
