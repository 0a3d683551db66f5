"""One source across the nodes: sent on by the node that receives it, and followed by all others."""

import time
from collections.abc import Callable

from ntrip.cluster.messages import Packet, meaning_of
from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed
from ntrip.rtcm.epochs import EpochTracker, Message
from ntrip.rtcm.framing import number_of
from ntrip.rtcm.station import REFERENCE_POINTS
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.sources.push import TAKEOVER_S
from ntrip.sources.stream.guard import StationGuard
from ntrip.sources.stream.stream import Stream


class SharedSource(Feed):
    """A feed of the stream, so it sees whole frames, a burst at a time, just as a plain mountpoint does."""

    def __init__(self, stream: Stream, node: str, instance: str, send: Callable[[bytes], None]) -> None:
        super().__init__(Correction(MountpointSettings(source=[stream.name])), stream.now)
        self.stream = stream
        self.followed: Packet | None = None
        """The last packet taken, for as long as the stream is another node's."""
        self.began_s: float | None = None
        """When this node's own session began; None while it has none."""
        self._node, self._instance, self._send = node, instance, send
        self._number = 0
        self._station = b""
        self._trusted: tuple[StationGuard, bytes] | None = None
        stream.feeds = (self, *stream.feeds)

    @property
    def is_taken(self) -> bool:
        """Whether another node is sending this source just now."""
        return self.followed is not None and (self.stream.age_s or 0) < TAKEOVER_S

    def process(self, messages: list[Message]) -> None:
        self.relay([message.frame for message in messages])
        guard = self.stream.guard
        for message in messages:
            if message.number in REFERENCE_POINTS:
                self._station = message.frame
                if not guard.problem and not (self._trusted and self._trusted[0] is guard):
                    self._trusted = guard, message.frame

    def relay(self, blocks: list[bytes]) -> None:
        if not self.followed:
            self.began_s = self.began_s or time.time()
            self._forward(self.began_s, b"".join(blocks))

    def restart(self) -> None:
        if self.began_s:
            self._forward(self.began_s, b"")
        self.followed, self.began_s, self._number, self._station = None, None, 0, b""

    def follow(self, packet: Packet, burst: bytes) -> None:
        """One session at a time, so that two bases are never mixed."""
        stream, last = self.stream, self.followed
        if last and (last.instance, last.began_s) != (packet.instance, packet.began_s):
            if not burst or (self.is_taken and last.instance != packet.instance):
                return
            stream.close(f"node {packet.node} sends it anew", expected=True)
            last = None
        if not burst:
            if last:
                stream.close(f"node {packet.node} no longer receives it")
            return
        if last and packet.number <= last.number:
            return
        if not last:
            stream.open(f"{packet.peer} by way of node {packet.node}")
        if packet.trusted and not stream.guard.station:
            stream.guard.check(EpochTracker().mark([bytes.fromhex(packet.trusted)]), stream.now)
        is_next = last is not None and packet.number == last.number + 1
        if not is_next and number_of(burst) not in REFERENCE_POINTS:
            burst = bytes.fromhex(packet.station) + burst  # what was missed may have changed it
        self.followed, stream.recorded_s = packet, packet.recorded_s
        stream.receive(burst)

    def _forward(self, began_s: float, burst: bytes) -> None:
        stream = self.stream
        self._number += 1
        packet = Packet.model_construct(
            node=self._node,
            instance=self._instance,
            source=stream.name,
            meaning=meaning_of(stream.settings),
            peer=stream.peer or "",
            began_s=began_s,
            number=self._number,
            steady_s=time.monotonic(),
            station=self._station.hex(),
            trusted=self._trusted[1].hex() if self._trusted and stream.guard.problem else "",
            recorded_s=stream.recorded_s,
        )
        self._send(packet.pack(burst))
