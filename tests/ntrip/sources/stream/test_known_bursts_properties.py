"""Recognising a burst must change nothing that a rover gets."""

import asyncio
from unittest.mock import patch

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from ntrip.correction.receiver import Moment
from ntrip.correction.transforming import make_feed
from ntrip.rtcm.bursts import KnownBursts
from ntrip.settings.sources import PushSettings
from ntrip.sources.stream.stream import Stream
from tests.support import rtcm
from tests.support.feeds import Bench
from tests.support.rtcm import ZIMMERWALD, epoch, observations, station

ELSEWHERE = np.add(ZIMMERWALD, 300)
PARTS = [
    epoch(1),
    epoch(2),
    epoch(2, ELSEWHERE),
    epoch(2, ELSEWHERE, 8),
    epoch(1)[:-1] + b"?",
    epoch(1)[:40],
    observations(3, more=True) + observations(3, 1094),
    observations(3, more=True) + observations(3, 1094, more=True),
    observations(4, more=True, station_id=8) + observations(4, 1094, station_id=8),
    station(number=1006),
    station(ELSEWHERE, number=1032) + epoch(5),
    station((0, 0, 0), number=1032) + epoch(5),
    station((0, 0, 0)) + epoch(5)[25:],
    rtcm.frame((1021, 12), size=50) + epoch(6),
    b"",  # the base connects again
]


async def received(parts):
    mount = Bench("epoch = 1993.0\nrepeat_s = 1e12")
    mount.feed = make_feed(mount.correction, lambda: Moment(0, mount.observed_s), mount.queue, is_live=False)
    stream = Stream("S", PushSettings(type="push", password="x"))
    stream.attach(mount.feed)
    rovers = [mount.rover(46.5, 8, 900), mount.rover()]
    for part in parts:
        stream.receive(part) if part else stream.restart()
        mount.queue.finish()
    stream.restart()
    mount.queue.finish()
    return [(rover.frames, rover.dismissal) for rover in rovers], stream.traffic.frames


@given(st.lists(st.tuples(st.sampled_from(PARTS), st.integers(1, 3)), max_size=10))
@example([(epoch(2, ELSEWHERE), 1), (station(ELSEWHERE, number=1032) + epoch(5), 3)])
def test_rovers_get_the_same_bytes(runs):
    parts = [part for part, times in runs for _ in range(times)]
    with patch.object(KnownBursts, "recognise", return_value=None):
        expected = asyncio.run(received(parts))
    assert asyncio.run(received(parts)) == expected


def test_bursts_with_and_without_their_station_are_both_recognised():
    known, mount = KnownBursts(), Bench("")
    bursts = [epoch(1), epoch(2)[25:]]
    for burst in bursts:
        known.learn(mount.mark(burst))
    assert all(known.recognise(burst) for burst in (epoch(8), epoch(9)[25:]))
    assert not known.recognise(epoch(8, ELSEWHERE))


def test_two_kinds_of_burst_of_one_size_are_told_apart():
    known, mount = KnownBursts(), Bench("")
    bursts = [epoch(1), epoch(2)[25:] + epoch(2)[:25]]
    for burst in bursts:
        known.learn(mount.mark(burst))
    for burst in bursts:
        pattern = known.recognise(burst)
        [(at, _)] = pattern.stations
        assert pattern.split(burst)[at] == epoch(1)[:25]


def test_a_newcomer_is_told_once_more_among_known_bursts_and_so_after_the_source_returns():
    known, mount = KnownBursts(), Bench("epoch = 1993.0\nrepeat_s = 1e12")
    rover = mount.rover(46.5, 8, 900)
    for _connection in range(2):
        mount.push(epoch(1))
        known.learn(mount.mark(epoch(1)))
        told = []
        for second in range(2, 7):
            mount.steady_s += 1
            before, pattern = len(rover.frames), known.recognise(epoch(second))
            mount.feed.process_known(pattern.split(epoch(second)), pattern, mount.steady_s)
            told.append(len(rtcm.only(rover.frames[before:], 1300)))
        assert told == [0, 1, 0, 0, 0]
        mount.feed.restart()
