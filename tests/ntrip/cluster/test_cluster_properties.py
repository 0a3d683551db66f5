"""The cluster's parsers and its reckoning of age, with no broker."""

from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from ntrip.cluster.messages import Beat, NodeStatus, Order, Packet, RoverPage
from ntrip.cluster.peers import VACANT_S, Peers
from ntrip.cluster.shared_source import SharedSource
from ntrip.correction.feed import Feed
from ntrip.rtcm.epochs import EpochTracker
from ntrip.settings.mqtt import BrokerSettings
from ntrip.settings.sources import PushSettings
from ntrip.sources.mqtt import Punctuality
from ntrip.sources.stream.stream import Stream
from tests.support import rtcm

CLOCKS_S = st.floats(0, 1e7)
TRIPS_S = st.floats(0, 5)


def beat(peers, steady_s, can=()):
    ahead_s = {instance: peer.ahead_s for instance, peer in peers.live.items()}
    head = {"node": peers.node, "instance": peers.instance, "steady_s": steady_s, "ahead_s": ahead_s}
    return Beat(**head, can=set(can), does=set(peers.duties), wants=set(), mountpoints={}, watching=False)


def shared_source(name, send):
    return SharedSource(Stream("ZIMM", PushSettings(type="push", password="x")), name, name, send)


def a_packet():
    sent = []
    source = shared_source("a", sent.append)
    source.stream.receive(rtcm.epoch(1))
    source.stream.receive(rtcm.epoch(2))
    return sent[-1]


@given(st.integers(0, 400), st.integers(0, 5), st.binary(max_size=20))
def test_a_damaged_message_is_read_or_refused(at, cut, noise):
    packet = a_packet()
    damaged = packet[:at] + noise + packet[at + cut :]
    for model in (Beat, NodeStatus, Order, RoverPage):
        with suppress(ValueError):
            model.model_validate_json(damaged)
    try:
        head, _ = Packet.unpack(damaged)
    except ValueError:
        return
    assert bytes.fromhex(head.station) in (b"", rtcm.station())


@given(
    st.text(max_size=30).map("mqtt://".__add__)
    | st.from_regex(r"mqtts?://[a-z.]{1,9}(:\d{1,6})?", fullmatch=True)
)
def test_a_url_is_refused_or_reads_back(text):
    try:
        url = BrokerSettings(url=text).url
    except ValueError:
        return
    assert BrokerSettings(url=str(url)).url == url
    assert url.address.host.encode("idna")


@given(st.lists(st.tuples(st.sampled_from([None, 7, 8, 9]), st.booleans(), st.booleans()), max_size=25))
def test_whatever_is_lost_observations_follow_their_own_station(steps):
    """At each step the base may reconnect or name another station, and the network may lose that."""
    wire, delivered = [], []
    sender, receiver = shared_source("a", wire.append), shared_source("b", None)

    class Kept(Feed):
        relay = delivered.extend

    receiver.stream.attach(Kept(receiver.correction, receiver.clock))
    station_id = None
    for second, (new_id, reconnects, is_lost) in enumerate(steps):
        if reconnects:
            sender.stream.restart()
        if new_id or reconnects or not station_id:
            station_id = new_id or 10 + second
            sender.stream.receive(rtcm.station(station_id=station_id))
            if is_lost:
                wire.clear()
        sender.stream.receive(rtcm.observations(second, station_id=station_id))
        while wire:
            receiver.follow(*Packet.unpack(wire.pop(0)))
    assert len(rtcm.only(delivered, 1074)) == len(steps)
    for message in map(rtcm.decode, delivered):
        if message.identity == "1005":
            station_id = message.DF003
        assert station_id == message.DF003


@given(CLOCKS_S, CLOCKS_S, TRIPS_S, TRIPS_S, TRIPS_S)
def test_an_age_is_never_too_small_whatever_the_clocks_say(here_s, there_s, out_s, back_s, age_s):
    here, there = Peers("a", "a"), Peers("b", "b")
    there.hear(beat(here, here_s), there_s + out_s)
    here.hear(beat(there, there_s + out_s), here_s + out_s + back_s)
    reckoned_s = here.live["b"].age_s(there_s + 20, here_s + 20 + age_s)
    assert age_s - 1e-6 <= reckoned_s <= age_s + out_s + 1e-6


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=5))
def test_a_duty_ends_up_with_one_node_that_can_do_it(starts):
    cans = {
        Peers(f"n{index}", str(index)): {"duty"} if can else set() for index, (can, _) in enumerate(starts)
    }
    for peers, (_, holds) in zip(cans, starts, strict=True):
        peers.duties = {"duty"} if holds else set()
    for now_s in (0, VACANT_S, 2 * VACANT_S, 3 * VACANT_S):
        beats = {peers: beat(peers, now_s, can) for peers, can in cans.items()}
        for peers, can in cans.items():
            for other in cans.keys() - {peers}:
                peers.hear(beats[other], now_s)
            peers.share_out(can, True, now_s)
    assert [can for peers, can in cans.items() if peers.duties] == [{"duty"}] * any(cans.values())


@given(CLOCKS_S, st.integers(0, 604_000), st.lists(st.floats(0, 1.9) | st.floats(2.1, 100), max_size=20))
def test_observations_pass_unless_they_are_late(clock_s, week_s, delays_s):
    punctuality = Punctuality(2, clock_s)
    for count, delay_s in enumerate([0, *delays_s]):
        (message,) = EpochTracker().mark([rtcm.observations(week_s + count)])
        assert punctuality.passes(message, clock_s + count + delay_s + 1e-6) == (count > 0 and delay_s < 2)
