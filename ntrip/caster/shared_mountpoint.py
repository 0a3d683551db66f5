"""A mountpoint whose rovers share its sources: one base, several for failover, or the nearest of many."""

import logging
import math
from collections.abc import Callable

from ntrip.caster.mountpoint import Mountpoint, Refusal
from ntrip.caster.rover import Rover
from ntrip.correction.feed import Feed
from ntrip.correction.recipe import Recipe
from ntrip.correction.transforming import make_feed
from ntrip.protocol.gga import Gga
from ntrip.protocol.request import Request
from ntrip.sources.stream import Stream

log = logging.getLogger(__name__)

_RECONSIDER_M = 100.0
_METRES_PER_DEGREE = 111_200


class SharedMountpoint(Mountpoint):
    def __init__(self, name: str, recipes: dict[str, Recipe], streams: dict[str, Stream]) -> None:
        super().__init__(name, recipes, streams)
        self._feeds = {stream: make_feed(recipes[source], stream.now) for source, stream in streams.items()}
        self._chosen_at: dict[Rover, Gga] = {}
        self._state: tuple[list[Stream], list[Stream]] | None = None
        for stream, feed in self._feeds.items():
            stream.attach(feed)

    async def admit(self, rover: Rover, request: Request, accept: Callable[[], None]) -> None:
        stream = self._choose(rover.gga, None)
        if unfit := self._unfit(stream):
            raise Refusal(503, unfit)
        accept()
        if not self.rovers:
            self._want(True)
        self._start(rover, stream, self._feeds[stream])

    def leave(self, rover: Rover) -> None:
        super().leave(rover)
        self._chosen_at.pop(rover, None)
        if not self.rovers:
            self._want(False)

    def locate(self, rover: Rover, gga: Gga) -> None:
        rover.feed.locate(rover, gga)
        if self.settings.select == "nearest":
            before = self._chosen_at.get(rover)
            if not before or _distance_m(gga, before.lat_deg, before.lon_deg) > _RECONSIDER_M:
                self._chosen_at[rover] = gga
                self._reconsider(rover)

    def tend(self) -> list[Feed]:
        if not self.rovers:
            self._state = None
            return []
        state = (self._usable(), [stream for stream in self._feeds if self._unfit(stream)])
        if state != self._state:
            self._state = state
            for rover in list(self.rovers):
                self._reconsider(rover, state[0])
        return list(self._feeds.values())

    def close(self) -> None:
        for stream, feed in self._feeds.items():
            stream.feeds.remove(feed)

    def _want(self, is_wanted: bool) -> None:
        for stream in self._feeds:
            stream.want(self, is_wanted)

    def _unfit(self, stream: Stream) -> str | None:
        return stream.unfit if self.settings.transforms else None

    def _usable(self) -> list[Stream]:
        return [
            stream
            for stream in self._feeds
            if stream.peer
            and (stream.station_message or stream.is_other_format)
            and (stream.age_s or 0) < self.settings.failover_s
            and not self._unfit(stream)
        ]

    def _choose(self, gga: Gga | None, current: Stream | None, usable: list[Stream] | None = None) -> Stream:
        """A change of base costs a rover its fix, so it stays unless it has good reason."""
        usable = self._usable() if usable is None else usable
        if not usable:
            return current or next(
                (one for one in self._feeds if not self._unfit(one)), next(iter(self._feeds))
            )
        if self.settings.select == "nearest" and gga:
            distances_m = {
                one: _distance_m(gga, *one.guard.place_deg) for one in usable if one.guard.place_deg
            }
            if current in distances_m:
                distances_m[current] -= self.settings.hysteresis_m
            if distances_m:
                return min(distances_m, key=distances_m.__getitem__)
        return current if current and current in usable else usable[0]

    def _reconsider(self, rover: Rover, usable: list[Stream] | None = None) -> None:
        stream = self._choose(rover.gga, rover.stream, usable)
        if unfit := self._unfit(stream):
            rover.expel(f"No service: {unfit}")
        elif stream is not rover.stream:
            log.info("%s moves from source %s to %s", rover, rover.stream.name, stream.name)
            self._plug(rover, stream, self._feeds[stream])


def _distance_m(gga: Gga, lat_deg: float, lon_deg: float) -> float:
    """Flat, which is good enough to tell the nearest base."""
    east_deg = ((gga.lon_deg - lon_deg + 180) % 360 - 180) * math.cos(math.radians(gga.lat_deg))
    return _METRES_PER_DEGREE * math.hypot(gga.lat_deg - lat_deg, east_deg)
