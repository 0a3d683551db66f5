"""A mountpoint whose rovers share its sources: one base, several for failover, or the nearest of many."""

import logging
from collections.abc import Callable

from ntrip.caster.mountpoints.failover import Fitness, choose, fitness
from ntrip.caster.mountpoints.mountpoint import Accept, Mountpoint, Refusal
from ntrip.caster.mountpoints.nearby import FEW, Nearby
from ntrip.caster.rovers.rover import Rover
from ntrip.correction.correction import Correction
from ntrip.correction.geodesy_queue import GeodesyQueue
from ntrip.correction.transforming import make_feed
from ntrip.protocol.gga import Gga, distance_m
from ntrip.protocol.request import Request
from ntrip.sources.stream.stream import Stream

log = logging.getLogger(__name__)

_RECONSIDER_M = 100.0


class SharedMountpoint(Mountpoint):
    def __init__(
        self, name: str, corrections: dict[str, Correction], streams: dict[str, Stream], queue: GeodesyQueue
    ) -> None:
        super().__init__(name, corrections, streams, queue)
        self._feeds = {
            stream: make_feed(corrections[source], stream.now, queue) for source, stream in streams.items()
        }
        self._chosen_at: dict[Rover, Gga] = {}
        self._fitnesses: dict[Stream, Fitness] = {}
        self._observing = Nearby(())
        """As of the last look at the sources. One that has risen since is offered at the next."""
        self._stranded: set[Rover] = set()
        """They came while no source was well, perhaps between two looks at the sources."""
        for stream, feed in self._feeds.items():
            stream.attach(feed)

    def admit(self, rover: Rover, request: Request, accept: Accept) -> None:
        stream = choose(
            self.settings, rover.may_take(self._candidates(rover)), self._fitness, None, rover.gga
        )
        if refusal := stream.refusal(self.settings):
            raise Refusal(503, refusal)
        accept()
        if not self.rovers:
            self._want(True)
        if min(self._fitness(stream), self._fitnesses.get(stream, Fitness.SILENT)) < Fitness.OBSERVING:
            self._stranded.add(rover)
        self._start(rover, stream, self._feeds[stream])

    def leave(self, rover: Rover) -> None:
        super().leave(rover)
        self._chosen_at.pop(rover, None)
        self._stranded.discard(rover)
        if not self.rovers:
            self._want(False)
            self._observing = Nearby(())  # nobody looks at the sources until a rover comes

    def locate(self, rover: Rover, gga: Gga) -> None:
        rover.feed.locate(rover, gga)
        if self.settings.select == "nearest":
            before = self._chosen_at.get(rover)
            if not before or distance_m(gga, before.lat_deg, before.lon_deg) > _RECONSIDER_M:
                self._chosen_at[rover] = gga
                self._reconsider(rover, self._candidates(rover, rover.stream), self._fitness)

    def tend(self) -> None:
        if not self.rovers:
            return
        before, now = self._fitnesses, {stream: self._fitness(stream) for stream in self.choices}
        stranded, self._stranded, self._fitnesses = self._stranded, set(), now
        if self.settings.select == "nearest":
            self._observing = Nearby(stream for stream, own in now.items() if own is Fitness.OBSERVING)
        risen = [stream for stream, own in now.items() if own > before.get(stream, Fitness.UNFIT)]
        for rover in list(stranded if now == before else self.rovers):
            # With hundreds of bases, one that flaps must not make every rover look at them all.
            if rover in stranded or now[rover.stream] < before.get(rover.stream, Fitness.OBSERVING):
                self._reconsider(rover, self._candidates(rover, rover.stream), now.__getitem__)
            elif risen:
                self._reconsider(rover, [rover.stream, *risen], now.__getitem__)

    def close(self) -> None:
        for stream, feed in self._feeds.items():
            stream.detach(feed)

    def _want(self, is_wanted: bool) -> None:
        for stream in self._feeds:
            stream.want(self, is_wanted)

    def _fitness(self, stream: Stream) -> Fitness:
        own = fitness(self.settings, stream)
        return min(own, Fitness.SILENT) if self._feeds[stream].problem else own

    def _candidates(self, rover: Rover, *current: Stream) -> list[Stream]:
        """The bases around it if those are all well, since no other can then be better."""
        around = self._observing.around(rover.gga) if rover.gga else []
        if len(around) >= FEW and all(self._fitness(stream) is Fitness.OBSERVING for stream in around):
            return [*around, *current]
        return self.choices

    def _reconsider(self, rover: Rover, among: list[Stream], fitness_of: Callable[[Stream], Fitness]) -> None:
        stream = choose(self.settings, rover.may_take(among), fitness_of, rover.stream, rover.gga)
        if fitness_of(stream) is Fitness.UNFIT:
            rover.expel(f"No service: {stream.refusal(self.settings)}")
        elif stream is not rover.stream:
            log.info("%s moves from source %s to %s", rover, rover.stream.name, stream.name)
            self._attach(rover, stream, self._feeds[stream])
