"""A mountpoint on a `network` source: each rover gets the nearest base that works, and no other is opened."""

import logging
import time
from dataclasses import dataclass, field
from enum import Enum, auto

from ntrip.caster.mountpoints.failover import Fitness, fitness
from ntrip.caster.mountpoints.mountpoint import Accept, Mountpoint, Refusal
from ntrip.caster.rovers.rover import Rover
from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import GeodesyQueue
from ntrip.correction.receiver import Receiver
from ntrip.correction.transforming import make_feed
from ntrip.protocol.gga import Gga, distance_m
from ntrip.protocol.request import Request
from ntrip.sources.network import Network, NetworkBase
from ntrip.sources.stream.stream import Stream

log = logging.getLogger(__name__)

_RECONSIDER_M = 200.0
_NO_GGA = "waiting for GGA"
_OPENING = "waiting for the nearest base"


class _State(Enum):
    OPENING = auto()
    WELL = auto()
    DEAD = auto()


@dataclass(slots=True)
class _Use:
    """A base as this mountpoint uses it."""

    feed: Feed
    state: _State
    rovers: set[Rover] = field(default_factory=set)
    """Those that are on it, or would rather be."""


@dataclass(slots=True)
class _Choice:
    at: Gga | None = None
    base: NetworkBase | None = None
    wanted: tuple[NetworkBase, ...] = ()
    waiting: str = ""


class _NoBase(Feed):
    """The feed of rovers that have no base."""

    choices: dict[Rover, _Choice]

    def waits_for(self, receiver: Receiver) -> str | None:
        assert isinstance(receiver, Rover)
        return self.choices[receiver].waiting if receiver.gga else receiver.because_of_gga(_NO_GGA)


class NetworkMountpoint(Mountpoint):
    def __init__(
        self, name: str, corrections: dict[str, Correction], streams: dict[str, Stream], queue: GeodesyQueue
    ) -> None:
        super().__init__(name, corrections, streams, queue)
        [network] = streams.values()
        assert isinstance(network, Network)
        self._network, self._listed = network, network.listed
        self._uses: dict[NetworkBase, _Use] = {}
        self._no_base = _NoBase(self.correction, network.now)
        self._choices = self._no_base.choices = {}

    def admit(self, rover: Rover, request: Request, accept: Accept) -> None:
        if self.settings.transforms and self._network.unfit:
            raise Refusal(503, self._network.unfit)
        accept()
        choice = self._choices[rover] = _Choice()
        self._start(rover, self._network, self._no_base)
        if rover.is_open and not choice.at:
            self._keep_waiting(rover, choice, rover.because_of_gga(_NO_GGA))

    def leave(self, rover: Rover) -> None:
        super().leave(rover)
        self._want(rover, self._choices.pop(rover), [])

    def locate(self, rover: Rover, gga: Gga) -> None:
        rover.feed.locate(rover, gga)
        choice = self._choices.get(rover)
        if choice and not (
            choice.at and distance_m(gga, choice.at.lat_deg, choice.at.lon_deg) < _RECONSIDER_M
        ):
            choice.at = gga
            self._reconsider(rover)

    def tend(self) -> None:
        due: set[Rover] = set()
        if self._listed is not self._network.listed:
            self._listed, due = self._network.listed, set(self.rovers)
        for base, use in list(self._uses.items()):
            if not (use.rovers or base in self._network.in_use):
                base.stream.detach(self._uses.pop(base).feed)
            elif (state := self._state(base, use.feed)) is not use.state:
                use.state = state
                due |= use.rovers
        for rover in due:
            self._reconsider(rover)

    def close(self) -> None:
        for base, use in self._uses.items():
            base.stream.detach(use.feed)

    def _state(self, base: NetworkBase, feed: Feed) -> _State:
        stream, own = base.stream, fitness(self.settings, base.stream)
        if own is Fitness.UNFIT or feed.problem:
            return _State.DEAD
        if own is Fitness.OBSERVING:
            return _State.WELL
        if base.has_failed or base.tried_s is None:
            return _State.DEAD if base.has_failed else _State.OPENING
        # Observations come every second, but the station message perhaps every ten.
        is_observing = stream.observations_s > time.monotonic() - self.settings.failover_s
        patience_s = max(self.settings.failover_s, stream.settings.timeout_s * is_observing)
        return _State.OPENING if time.monotonic() - base.tried_s < patience_s else _State.DEAD

    def _use(self, base: NetworkBase) -> _Use:
        self._network.use(base, self)
        if not (use := self._uses.get(base)):
            feed = make_feed(self.correction, base.stream.now, self.queue)
            base.stream.attach(feed)
            use = self._uses[base] = _Use(feed, self._state(base, feed))
        return use

    def _reconsider(self, rover: Rover) -> None:
        """It wants the nearest base that is not dead, and the dead ones before that, which may come back."""
        if not ((choice := self._choices.get(rover)) and (gga := choice.at)):
            return
        current, reach_km = choice.base, self._network.settings.max_distance_km
        bases = [*self._network.near(gga), *([current] if current else [])]
        distances_m = {
            one: away_m for one in bases if (away_m := distance_m(gga, *one.place_deg)) <= 1000 * reach_km
        }
        if current in distances_m:
            distances_m[current] -= self.settings.hysteresis_m
        wanted, state = [], _State.DEAD
        for base in sorted(distances_m, key=distances_m.__getitem__):
            wanted.append(base)
            if (state := self._use(base).state) is not _State.DEAD:
                break
        best = wanted[-1] if state is _State.WELL else None
        if not best and current in distances_m and self._uses[current].state is _State.WELL:
            best = current
            wanted.append(current)
        self._want(rover, choice, wanted)
        if best is not current:
            self._move(rover, choice, best)
        if not best:
            none = f"no base within {reach_km:g} km is working" if self._listed else "the network is down"
            self._keep_waiting(rover, choice, _OPENING if state is _State.OPENING else none)

    def _want(self, rover: Rover, choice: _Choice, wanted: list[NetworkBase]) -> None:
        for base in wanted:
            self._uses[base].rovers.add(rover)
        for base in set(choice.wanted).difference(wanted):
            self._uses[base].rovers.discard(rover)
            if not self._uses[base].rovers:
                base.users.discard(self)
        choice.wanted = tuple(wanted)

    def _move(self, rover: Rover, choice: _Choice, base: NetworkBase | None) -> None:
        choice.base, choice.waiting = base, ""
        if base and choice.at:
            away_km = distance_m(choice.at, *base.place_deg) / 1000
            log.info("%s gets source %s, %.0f km away", rover, base.stream.name, away_km)
            self._attach(rover, base.stream, self._uses[base].feed)
        else:
            self._attach(rover, self._network, self._no_base)

    def _keep_waiting(self, rover: Rover, choice: _Choice, reason: str) -> None:
        if reason != choice.waiting:
            choice.waiting = reason
            self._no_base.tell(rover, f"No observations yet: {reason}")
