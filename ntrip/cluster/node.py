"""This caster on its broker: what it publishes, and its part among several nodes."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Self

from pydantic import ValidationError

from ntrip.caster.caster import Caster
from ntrip.caster.periodic import repeat
from ntrip.caster.status import Status
from ntrip.cluster.agreement import Agreement
from ntrip.cluster.messages import Beat, NodeStatus, Order, Packet, RoverPage, Topics
from ntrip.cluster.peers import BEAT_S, Peer, Peers
from ntrip.cluster.publication import Publication
from ntrip.cluster.reports import list_rovers, monitor_status, node_status
from ntrip.cluster.sharing import ClusterSharing
from ntrip.monitor.monitors import Monitors

log = logging.getLogger(__name__)

_TEND_S = 0.1
_WATCH_S = 60.0
_ORDER_S = 3.0
_UNHEARD_S = 6.0
_ALARMS = "cluster/"
_PUBLISHING = "/publishing"  # a duty that no source can be named like
_UPLOADING = "/uploading/"


class Snapshot(dict[str, list[Status]]):
    """A node's "sources", "mountpoints" and "rovers".

    Listing rovers is work, so nodes do it only while someone reads "rovers". The first reading finds none.
    """

    def __init__(self, peer: Peer, watch: Callable[[], None]) -> None:
        super().__init__(
            sources=peer.sources, mountpoints=peer.mountpoints, rovers=list(peer.rovers.values())
        )
        self._watch = watch

    def __getitem__(self, key: str) -> list[Status]:
        if key == "rovers":
            self._watch()
        return super().__getitem__(key)


class Cluster:
    """An asynchronous context manager. Make it before the caster starts, and enter it afterwards."""

    def __init__(self, caster: Caster, monitors: Monitors) -> None:
        from ntrip.cluster.link import Link  # late, so that only a caster with a broker loads aiomqtt

        assert caster.settings.mqtt
        self._caster, self._settings = caster, caster.settings.mqtt
        self._monitors = monitors
        node, instance = caster.settings.caster.node, secrets.token_hex(6)
        self._head: dict[str, Any] = {"version": 1, "node": node, "instance": instance}
        self._topics = Topics(self._settings.prefix, node)
        will = self._topics.status, NodeStatus(**self._head, online=False).encode()
        self._link = Link(self._settings, caster.loaded.broker_context, instance, will)
        self._peers = Peers(node, instance)
        self._sharing: ClusterSharing | None = None
        if self._settings.cluster:
            self._sharing = ClusterSharing(caster.sources, self._peers, self._flash, self._send_packet)
            caster.uploads.is_ours = lambda name: _UPLOADING + name in self._peers.duties
            caster.alerts.is_anothers = self._peers.tells_first
        self._publications: dict[str, Publication] = {}
        self._orders: dict[str, asyncio.Future[bool]] = {}
        self._agreement = Agreement(caster)
        self._skipped = 0
        self._beaten_s = self._reported_s = self._watched_s = self._echoed_s = self._connected_s = -math.inf
        self._tasks: list[asyncio.Task[None]] = []
        caster.alarms.add(self._current_alarms)

    async def __aenter__(self) -> Self:
        topics, subscriptions = self._topics, {}
        if self._sharing:
            others = [f"{topics.root}status/+", *map(topics.cluster, ("data/+", "rovers", "order"))]
            subscriptions = dict.fromkeys(others, False) | {topics.cluster("beat"): True}
        link = partial(self._link.run, subscriptions, self._receive, self._on_connect)
        jobs = ((link, 1.0), (self._tend, _TEND_S), (self._list_rovers, _TEND_S))
        self._tasks = [asyncio.create_task(repeat(*job)) for job in jobs]
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def dropped(self) -> int:
        """Messages that could not be sent in time, or that arrived late or malformed."""
        return self._link.dropped + self._skipped

    def alarms(self) -> list[str]:
        """Those about the broker and the nodes."""
        return sorted(text for key, text in self._caster.alarms.current.items() if key.startswith(_ALARMS))

    def others(self) -> dict[str, Snapshot]:
        return {name: Snapshot(peer, self._watch) for name, peer in self._peers.by_name().items()}

    async def disconnect(self, node: str, rover_id: str) -> bool:
        """Whether that node has confirmed it."""
        if node == self._peers.node:
            return self._expel(rover_id)
        peer = self._peers.by_name().get(node)
        if peer is None:
            return False
        answer = self._orders.setdefault(rover_id, asyncio.get_running_loop().create_future())
        self._tell("order", Order(**self._head, to=peer.beat.instance, rover=rover_id).encode())
        await asyncio.wait([answer], timeout=_ORDER_S)
        self._orders.pop(rover_id, None)
        return answer.done() and answer.result()

    def _expel(self, rover_id: str) -> bool:
        if rover := self._caster.sessions.rovers.get(rover_id):
            rover.expel("Disconnected by the operator")
        return rover is not None

    def _tell(self, kind: str, payload: bytes) -> None:
        self._link.send(self._topics.cluster(kind), payload)

    def _send_packet(self, source: str, payload: bytes) -> None:
        if self._peers.live:
            self._tell(f"data/{source}", payload)

    def _on_connect(self) -> None:
        self._connected_s = time.monotonic()
        self._beat()
        self._report()

    def _receive(self, topic: str, payload: bytes) -> None:
        kind = topic.removeprefix(self._topics.root).removeprefix("cluster/").partition("/")[0]
        try:
            match kind:
                case "data":
                    self._take_packet(*Packet.unpack(payload))
                case "beat":
                    self._take_beat(Beat.model_validate_json(payload))
                case "status":
                    self._take_status(NodeStatus.model_validate_json(payload))
                case "rovers":
                    self._take_rovers(RoverPage.model_validate_json(payload))
                case "order":
                    self._take_order(Order.model_validate_json(payload))
        except ValidationError:
            self._skipped += 1
            self._flash(f'a "{kind}" message from the broker is malformed or of a newer version')

    def _take_packet(self, packet: Packet, burst: bytes) -> None:
        peer = self._peers.live.get(packet.instance)
        if (
            peer
            and self._sharing
            and peer.age_s(packet.steady_s, time.monotonic()) < self._settings.max_age_s
        ):
            self._sharing.receive(packet, burst)
        else:
            self._skipped += 1

    def _take_beat(self, beat: Beat) -> None:
        if beat.instance == self._peers.instance:
            self._echoed_s = beat.steady_s
        elif self._peers.hear(beat, time.monotonic()):
            self._beat()
            self._report()

    def _take_status(self, status: NodeStatus) -> None:
        if not status.online:
            self._peers.lose(status.instance)
            if self._sharing:
                self._sharing.tend()  # at once, since its bases are about to connect here
        elif peer := self._peers.live.get(status.instance):
            peer.sources = [source.model_dump() for source in status.sources]
            peer.mountpoints = [mountpoint.model_dump() for mountpoint in status.mountpoints]

    def _take_rovers(self, page: RoverPage) -> None:
        peer = self._peers.live.get(page.instance)
        if peer and self._is_watching:
            peer.take_rovers(page)

    def _take_order(self, order: Order) -> None:
        if order.to != self._peers.instance:
            return
        if order.done is None:
            answer = Order(**self._head, to=order.instance, rover=order.rover, done=self._expel(order.rover))
            self._tell("order", answer.encode())
        elif waiting := self._orders.pop(order.rover, None):
            waiting.set_result(order.done)

    def _watch(self) -> None:
        self._watched_s = time.monotonic()

    @property
    def _is_watching(self) -> bool:
        return time.monotonic() - self._watched_s < _WATCH_S

    async def _tend(self) -> None:
        now_s, peers = time.monotonic(), self._peers
        if self._sharing:
            peers.expire(now_s)
            duties = set(peers.duties)
            is_heard = self.connected and now_s - self._echoed_s < 3 * BEAT_S
            peers.share_out(self._can(), is_heard, now_s)
            self._sharing.tend()
            self._caster.uploads.attend()
            if duties != peers.duties or now_s - self._beaten_s >= BEAT_S:
                self._beat()
            for peer in () if self._is_watching else peers.live.values():
                peer.forget_rovers()
        self._publish_mountpoints()
        if now_s - self._reported_s >= self._settings.status_s:
            self._report()

    def _can(self) -> set[str]:
        assert self._sharing
        return self._sharing.can() | {
            _PUBLISHING,
            *(_UPLOADING + name for name in self._caster.uploads.current),
        }

    def _beat(self) -> None:
        if not (self._sharing and self.connected):
            return
        self._beaten_s = time.monotonic()
        beat = Beat(
            **self._head,
            steady_s=self._beaten_s,
            ahead_s={instance: peer.ahead_s for instance, peer in self._peers.live.items()},
            can=self._can(),
            does=self._peers.duties,
            wants=self._sharing.wants(),
            mountpoints=self._agreement.ours,
            watching=self._is_watching,
            alerts=self._caster.alerts.digests(),
        )
        self._tell("beat", beat.encode())

    def _report(self) -> None:
        if self.connected:
            self._reported_s = time.monotonic()
            self._link.send(self._topics.status, node_status(self._caster, self._head, self.alarms()))
            if statuses := self._monitors.statuses():
                self._link.send(self._topics.monitors, monitor_status(self._head, statuses))

    async def _list_rovers(self) -> None:
        settings = self._settings
        is_watched = any(peer.beat.watching for peer in self._peers.live.values())
        if self.connected and (settings.rovers or is_watched):
            to_public = partial(self._link.send, self._topics.rovers) if settings.rovers else None
            to_nodes = partial(self._tell, "rovers") if is_watched else None
            await list_rovers(self._caster, self._head, settings.positions, to_public, to_nodes)
            await asyncio.sleep(settings.status_s - _TEND_S)

    def _publish_mountpoints(self) -> None:
        is_ours = not self._sharing or _PUBLISHING in self._peers.duties
        current = self._caster.mountpoints.current
        wanted = {name: one for name, one in current.items() if is_ours and one.settings.publish}
        for name, publication in list(self._publications.items()):
            if wanted.get(name) is not publication.mountpoint:
                self._publications.pop(name).close()
        for name, mountpoint in wanted.items():
            if name not in self._publications:
                publish = partial(self._link.send, self._topics.rtcm(name), is_stamped=True)
                self._publications[name] = Publication(mountpoint, publish, self._flash)
            self._publications[name].tend()

    def _flash(self, text: str) -> None:
        self._caster.alarms.flash(_ALARMS + text, text)

    def _current_alarms(self) -> dict[str, str]:
        found = dict(self._agreement.differences(self._peers))
        unheard_s = time.monotonic() - max(self._echoed_s, self._connected_s)
        if self._link.trouble:
            found["broker"] = f"no connection to the broker {self._settings.url}: {self._link.trouble}"
        elif self._sharing and self.connected and unheard_s > _UNHEARD_S:
            found["rules"] = f"the broker does not pass on {self._topics.cluster('#')}; see its access rules"
        return {_ALARMS + key: text for key, text in found.items()}
