"""All geodesy is done in batches, and waiting for it costs nobody an epoch."""

import asyncio
import socket
import sys
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest

from ntrip.correction.shift import StationShift
from tests.support import rtcm
from tests.support.feeds import Bench, Listener, enu, simulated_model, unix_s
from tests.support.live import running, serving, until
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations

LIFTED = 'epoch = 1993.0\nmodel = "simulated"\n'


@pytest.fixture
def model(tmp_path):
    return simulated_model(tmp_path / "v.tif", lambda lat, lon: (0, 0, 3 * (47 - lat)))


@pytest.fixture
def batches(monkeypatch):
    """The number of points in each computation of shifts."""
    sizes, shift_m = [], StationShift.shift_m

    def counted(self, rover_m, now):
        sizes.append(rover_m.shape[1])
        return shift_m(self, rover_m, now)

    monkeypatch.setattr(StationShift, "shift_m", counted)
    return sizes


def sunk_m(lat, lon, years):
    return enu(lat, lon)[2] * -3 * (47 - lat) * years / 1000


@asynccontextmanager
async def in_front_of_a_network(tmp_path, model):
    """Gives a LiveCaster, whose `sessions` are the network's ends."""
    sessions = []

    async def accept(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"ICY 200 OK\r\n\r\n")
        sessions.append(writer)

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as network:
        url = f"ntrip://127.0.0.1:{network.sockets[0].getsockname()[1]}/V"
        text = f'[sources.NET]\ntype = "vrs"\nurl = "{url}"\nframe = "CHTRS95"\nepoch = "observation"\n'
        text += f'date = 2026-01-01\n[mountpoints.M]\nsource = "NET"\npublic = true\n{LIFTED}{model}'
        async with running(tmp_path, text) as live:
            live.sessions = sessions
            yield live
        for session in sessions:
            session.close()


async def test_virtual_stations_share_their_batches(tmp_path, model, batches):
    places = [(46 + n / 40, 7.5, 800) for n in range(30)]
    async with in_front_of_a_network(tmp_path, model) as live:
        rovers = [await live.rover("M") for _ in places]
        for rover, session, place in zip(rovers, live.sessions, places, strict=True):
            rover.send(rtcm.gga(*place))
            session.write(epoch(1, rtcm.ecef(*place)))
        for rover, place in zip(rovers, places, strict=True):
            frames = await rover.until_frame(observations(1, 1094))
            assert numbers(frames)[0] == 1005
            shift_m = rtcm.position(frames[0]) - rtcm.ecef(*place)
            assert np.linalg.norm(shift_m - sunk_m(*place[:2], 33)) < 0.0002
    assert set(batches) == {30}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when data arrived")
async def test_the_delay_includes_the_time_in_the_socket(tmp_path, model):
    async with in_front_of_a_network(tmp_path, model) as live:
        rover, delays_s = await live.rover("M"), []
        live.caster.sources.streams["NET"].on_burst = delays_s.append
        for second in (1, 2):
            live.sessions[0].write(epoch(second))
            time.sleep(0.2)  # the event loop stands
            await rover.until_frame(observations(second, 1094))
        assert len(delays_s) == 2
        assert min(delays_s) > 0.18


def test_a_read_computes_nothing_and_loses_nothing(model, batches):
    mount = Bench(LIFTED, more=model)
    rover, done = mount.rover(46.5, 8, 900), []
    batches.clear()
    for second in (1, 2):
        mount.feed.process(mount.mark(epoch(second)))
    mount.feed.restart()
    mount.feed.then(lambda: done.append(numbers(rover.frames)))
    assert (batches, rover.frames, done) == ([], [], [])
    mount.queue.finish()
    assert done == [[1005, 1300, 1302, 1074, 1094, 1005, 1074, 1094]]


@pytest.mark.parametrize("is_same_station", [True, False])
def test_a_newcomer_gets_what_came_while_it_was_placed(model, is_same_station):
    mount = Bench(LIFTED, more=model)
    mount.push(epoch(1))
    rover = Listener(mount, 46.5, 8, 900)
    mount.feed.join(rover)
    mount.feed.process(mount.mark(epoch(2)))
    if not is_same_station:
        mount.feed.restart()
    mount.queue.finish()
    mount.push(epoch(3, np.add(ZIMMERWALD, 0 if is_same_station else 500)))
    assert numbers(rover.frames)[0] == 1005
    assert (observations(2, 1094) in rover.frames) == is_same_station


def test_the_next_hour_is_spread_out_and_holds_nobody_up(model, batches):
    mount = Bench(LIFTED, more=model)
    rovers = [Listener(mount, 46.5, 8, 900) for _ in range(1000)]
    for rover in rovers:
        mount.feed.join(rover)
    mount.push(epoch(1))
    mount.observed_s += 3600
    mount.feed.process(mount.mark(epoch(2)))
    assert all(rover.writes[-1].endswith(observations(2, 1094)) for rover in rovers)
    placed = []
    while mount.queue.has_work:
        batches.clear()
        for batch in mount.queue.round():
            batch()
        placed.append(sum(batches))
    assert placed == [1, 800, 200]


def test_after_a_step_of_the_clock_nothing_goes_out_for_the_old_epoch(model):
    mount = Bench(LIFTED, more=model)
    early = mount.rover(46, 8, 900)
    mount.push(epoch(1))
    early.writes.clear()
    mount.observed_s, late = unix_s(2003.0), Listener(mount)
    mount.feed.join(late)
    mount.feed.process(mount.mark(epoch(2)))
    assert early.writes == late.writes == []
    mount.queue.finish()
    for rover, place in ((early, (46, 8)), (late, rtcm.geodetic(ZIMMERWALD)[:2])):
        assert rover.frames[-1] == observations(2, 1094)
        for frame in rtcm.only(rover.frames, 1005):
            assert np.linalg.norm(rtcm.position(frame) - ZIMMERWALD - sunk_m(*place, 10)) < 0.0002


async def test_all_waiting_connections_are_accepted_in_a_few_turns(tmp_path):
    async with running(tmp_path) as live:
        waiting = [socket.create_connection(("127.0.0.1", live.port)) for _ in range(100)]
        for _ in range(10):
            await asyncio.sleep(0)
        assert len(live.caster.connections.open) == len(waiting)
        for one in waiting:
            one.close()


async def test_rovers_are_told_of_a_restart(tmp_path):
    async with serving(tmp_path) as live:
        rovers = [await live.rover(name) for name in ("PLAIN", "FIXED")]
        await until(lambda: live.log().count(" connected") == 2)
        live.process.terminate()
        for rover in rovers:
            assert "The caster is restarting" in rtcm.text(await rover.until_closed())


def test_a_newcomers_repeat_comes_right_behind_its_epoch_so_that_they_share_a_write(model):
    mount, sent = Bench(LIFTED, more=model), []
    mount.push(epoch(1))
    rovers = [mount.rover(46.5, 8, 900) for _ in range(3)]
    for number, rover in enumerate(rovers):
        rover.send = lambda frames, number=number: sent.append(
            (number, numbers(rtcm.split(b"".join(frames))))
        )
    mount.steady_s += 2
    mount.feed.process(mount.mark(epoch(2)[:25]))
    assert sent == [(number, write) for number in range(3) for write in ([1005], [1005, 1300, 1302])]
