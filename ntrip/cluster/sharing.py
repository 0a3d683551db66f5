"""All sources across the nodes: who opens which, and whose data this node takes."""

import time
from collections.abc import Callable
from functools import partial

from ntrip.caster.sources import Sharing, Sources
from ntrip.cluster.messages import Packet, meaning_of
from ntrip.cluster.peers import Peers
from ntrip.cluster.shared_source import SharedSource
from ntrip.settings.sources import PulledSettings, is_shared
from ntrip.sources.push import TAKEOVER_S
from ntrip.sources.stream.stream import Stream


class ClusterSharing(Sharing):
    """The duty of opening a source goes by the source's name."""

    def __init__(
        self, sources: Sources, peers: Peers, alarm: Callable[[str], None], send: Callable[[str, bytes], None]
    ) -> None:
        self._sources, self._peers, self._alarm, self._send = sources, peers, alarm, send
        self._shared: dict[str, SharedSource] = {}
        sources.sharing = self

    def adopt(self, stream: Stream) -> None:
        shared = self._shared.get(stream.name)
        if shared and (shared.stream is not stream or not is_shared(stream.settings)):
            shared.stream.detach(self._shared.pop(stream.name))
        if is_shared(stream.settings) and stream.name not in self._shared:
            send = partial(self._send, stream.name)
            self._shared[stream.name] = SharedSource(stream, self._peers.node, self._peers.instance, send)

    def may_open(self, stream: Stream) -> bool:
        return not is_shared(stream.settings) or (stream.name in self._peers.duties and self._is_able(stream))

    def is_remote(self, stream: Stream) -> bool:
        return stream.name in self._shared and self._shared[stream.name].followed is not None

    def is_taken(self, stream: Stream) -> bool:
        return stream.name in self._shared and self._shared[stream.name].is_taken

    def can(self) -> set[str]:
        return {name for name, stream in self._sources.streams.items() if self._is_able(stream)}

    def wants(self) -> set[str]:
        """The sources that this node's rovers need another node to keep open."""
        streams = self._sources.streams.items()
        return {name for name, one in streams if one.wanted.is_set() and name not in self._peers.duties}

    def tend(self) -> None:
        peers = self._peers
        self._shared = {name: one for name, one in self._shared.items() if name in self._sources.streams}
        wanted = set[str]().union(*(peer.beat.wants for peer in peers.live.values()))
        for name, shared in self._shared.items():
            stream, last = shared.stream, shared.followed
            if last and last.instance not in peers.live:
                stream.close(f"node {last.node} is out of reach")
            elif last and (stream.age_s or 0) > stream.settings.timeout_s:
                stream.close(f"silent for {stream.settings.timeout_s:g} s")
            if isinstance(stream.settings, PulledSettings):
                self._tend_pulled(stream, stream.settings)
            stream.want(self, name in wanted and name in peers.duties)
        self._sources.attend()

    def receive(self, packet: Packet, burst: bytes) -> None:
        shared = self._shared.get(packet.source)
        if shared is None or packet.source in self._peers.duties:
            return
        stream, ours = shared.stream, meaning_of(shared.stream.settings)
        if packet.meaning != ours:
            problem = f"node {packet.node} has it as ({packet.meaning}), and this node as ({ours})"
            self._alarm(f"source {stream.name} is not taken: {problem}; give both one configuration")
            if not stream.peer:
                stream.trouble = problem
        elif self._gives_way(shared, packet, burst):
            shared.follow(packet, burst)

    def _gives_way(self, shared: SharedSource, packet: Packet, burst: bytes) -> bool:
        """Two bases get in if they come at one moment, or while the broker is away. The first stays."""
        base = self._sources.bases.get(packet.source)
        if not (base and base.is_open):
            return True
        if not burst:
            return False
        if base.silence_s < TAKEOVER_S:
            nodes = " and ".join(sorted((self._peers.node, packet.node)))
            self._alarm(f"two bases push to source {packet.source}, at nodes {nodes}; stop one")
            if (shared.began_s or time.time(), self._peers.instance) < (packet.began_s, packet.instance):
                return False
        base.close(f"node {packet.node} has a base for this source")
        return True

    def _tend_pulled(self, stream: Stream, settings: PulledSettings) -> None:
        peers, holder = self._peers, self._peers.holder(stream.name)
        is_only_ours = settings.nodes == (peers.node,)
        if is_only_ours and not holder and all(one.beat.node != peers.node for one in peers.live.values()):
            peers.duties.add(stream.name)  # there is nothing to agree on, so it needs no broker
        if not (stream.peer or stream.name in peers.duties):
            stream.trouble = (
                f"node {holder} opens it, and sends nothing" if holder else "no node has opened it"
            )

    def _is_able(self, stream: Stream) -> bool:
        settings = stream.settings
        if not (isinstance(settings, PulledSettings) and is_shared(settings)):
            return False
        return not settings.nodes or self._peers.node in settings.nodes
