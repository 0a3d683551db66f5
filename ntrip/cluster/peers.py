"""The other nodes as this one knows them, and which node does what only one of them may do."""

import logging
import math
from collections import deque

from ntrip.caster.status import Status
from ntrip.cluster.messages import Beat, RoverPage

log = logging.getLogger(__name__)

BEAT_S = 0.5
GONE_AFTER_S = 3.0
VACANT_S = 2.0
"""How long a duty stays undone before it is taken: time for its holder to find the broker again."""
_CLOCK_SAMPLES = 20


class Peer:
    def __init__(self, beat: Beat) -> None:
        self.beat = beat
        self.heard_s = 0.0
        self.sources: list[Status] = []
        self.mountpoints: list[Status] = []
        self.rovers: dict[str, Status] = {}
        self._arriving: dict[str, Status] = {}
        self._its_lead_s: deque[float] = deque(maxlen=_CLOCK_SAMPLES)
        self._our_lead_s: deque[float] = deque(maxlen=_CLOCK_SAMPLES)

    @property
    def ahead_s(self) -> float:
        """Its steady clock is at least this far ahead of ours, since no beat arrives before it is sent."""
        return max(self._its_lead_s)

    def hear(self, beat: Beat, own_instance: str, now_s: float) -> None:
        self.beat, self.heard_s = beat, now_s
        self._its_lead_s.append(beat.steady_s - now_s)
        if own_instance in beat.ahead_s:
            self._our_lead_s.append(beat.ahead_s[own_instance])

    def take_rovers(self, page: RoverPage) -> None:
        """A rover keeps its dictionary, since thousands of new ones set off full garbage collections."""
        if page.page == 1:
            self._arriving = {}
        for status in page.model_dump()["rovers"]:
            kept = self._arriving[status["id"]] = self.rovers.get(status["id"], status)
            kept.update({key: value for key, value in status.items() if kept.get(key) != value})
        if page.page == page.pages:
            self.rovers, self._arriving = self._arriving, {}

    def forget_rovers(self) -> None:
        self.rovers, self._arriving = {}, {}

    def age_s(self, its_steady_s: float, now_s: float) -> float:
        """Never too small, and too large by the quickest recent trip of a beat. No clock need be right."""
        return now_s - its_steady_s - max(self._our_lead_s, default=-math.inf)


class Peers:
    def __init__(self, node: str, instance: str) -> None:
        self.node, self.instance = node, instance
        self.live: dict[str, Peer] = {}
        """By instance."""
        self.duties: set[str] = set()
        """Those that this node holds."""
        self._vacant_since_s: dict[str, float] = {}

    def hear(self, beat: Beat, now_s: float) -> bool:
        """Gives whether the sender needs a beat of ours before the two can tell the age of data."""
        is_new = beat.instance not in self.live
        if is_new:
            log.info("node %s has joined", beat.node)
            self.live[beat.instance] = Peer(beat)
        is_unmeasured = self.live[beat.instance].age_s(now_s, now_s) == math.inf
        self.live[beat.instance].hear(beat, self.instance, now_s)
        return is_new or (is_unmeasured and self.instance in beat.ahead_s)

    def lose(self, instance: str) -> None:
        if peer := self.live.pop(instance, None):
            log.warning("node %s has gone", peer.beat.node)

    def expire(self, now_s: float) -> None:
        for instance in [key for key, peer in self.live.items() if now_s - peer.heard_s > GONE_AFTER_S]:
            self.lose(instance)

    def by_name(self) -> dict[str, Peer]:
        """A name that is taken gets the instance added."""
        named: dict[str, Peer] = {}
        for instance, peer in sorted(self.live.items()):
            name = peer.beat.node
            named[f"{name} ({instance})" if name in named or name == self.node else name] = peer
        return named

    def holder(self, duty: str) -> str | None:
        return next((peer.beat.node for peer in self.live.values() if duty in peer.beat.does), None)

    def tells_first(self, digest: str) -> bool:
        """Whether a node before us by name tells people of this alarm."""
        beats = (peer.beat for peer in self.live.values() if digest in peer.beat.alerts)
        return any((beat.node, beat.instance) < (self.node, self.instance) for beat in beats)

    def share_out(self, can: set[str], is_heard: bool, now_s: float) -> None:
        """A duty stays where it is. A vacant one goes to the first node by name, which also wins a tie.

        A node that the broker does not hear knows nothing of the others, and so takes nothing on.
        """
        beats = [peer.beat for peer in self.live.values()]
        before_us = [beat for beat in beats if (beat.node, beat.instance) < (self.node, self.instance)]
        self.duties = (self.duties & can).difference(*(beat.does for beat in before_us))
        vacant = can.difference(self.duties, *(beat.does for beat in beats)) if is_heard else set()
        self._vacant_since_s = {duty: self._vacant_since_s.get(duty, now_s) for duty in vacant}
        ours = vacant.difference(*(beat.can for beat in before_us))
        self.duties |= {duty for duty in ours if now_s - self._vacant_since_s[duty] >= VACANT_S}
