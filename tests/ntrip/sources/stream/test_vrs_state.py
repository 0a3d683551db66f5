"""A network that is slow, silent or failing: the operator and the rovers are told, and it is spared."""

import asyncio
import re
import sys
import time

import pytest

from ntrip.caster.mountpoints import virtual
from ntrip.sources import vrs
from ntrip.sources.stream import vrs_state
from tests.support import rtcm
from tests.support.live import running, until
from tests.support.network import network
from tests.support.rtcm import epoch, observations
from tests.support.web import operated

MOUNTPOINT = '[mountpoints.M]\nsource = "NET"\npublic = true\nepoch = 1993.0\n'
GGA = rtcm.gga(46.9, 7.5, 900)


@pytest.fixture(autouse=True)
def short_times(monkeypatch):
    for module, name in ((vrs, "SILENT_S"), (vrs_state, "SILENT_S"), (vrs_state, "_SHOWN_S")):
        monkeypatch.setattr(module, name, 0.5)
    monkeypatch.setattr(virtual, "_CHECK_S", 0)


async def metric(operator, name):
    text = await (await operator.call("GET", "/metrics")).text()
    return float(re.search(rf"^epochcaster_{name}{{.*}} (\S+)", text, re.MULTILINE)[1])


async def test_a_slow_start_is_waited_for_and_told(tmp_path):
    async with (
        network() as net,
        operated(tmp_path, f"{net.settings}timeout_s = 1.5\n{MOUNTPOINT}") as (live, operator),
    ):
        assert (await operator.state())["sources"][0]["state"] == "on demand"
        rover, began_s = await live.rover("M", GGA), time.monotonic()
        net.sessions[0].write(b"\r\n")
        assert "waiting for the upstream network" in rtcm.text(await rover.until_count(1029))
        state = await operator.state_when(lambda _: time.monotonic() - began_s > 1.8)
        assert state["sources"][0]["state"] == "silent"
        assert state["alarms"] == ["Source NET: 1 of 1 sessions get no data: the upstream network is silent"]
        net.sessions[0].write(epoch(1))
        await rover.until_frame(observations(1, 1094))
        assert "silent for 1.5 s" in rtcm.text(await rover.until_closed())


async def test_a_network_of_another_format_is_named_with_what_to_set(tmp_path, monkeypatch):
    monkeypatch.setattr("ntrip.sources.stream.stream.RECOGNISE_S", 0)
    async with network() as net, running(tmp_path, net.settings + MOUNTPOINT) as live:
        rover = await live.rover("M")
        net.sessions[0].write(b"\x02\x00\x93" * 50)
        assert "sends no RTCM 3" in rtcm.text(await rover.until_count(1029))
        alarms = live.caster.alarms
        await until(lambda: alarms.update() or "set format in [sources.NET]" in str(alarms.current))


async def test_a_relay_of_a_network_waits_for_its_start_too(tmp_path):
    async with network() as net:
        keys = net.settings.replace('"vrs"', '"relay"') + "timeout_s = 0.2\ngga = [46.9, 7.5, 900]\n"
        async with running(tmp_path, keys + MOUNTPOINT) as live:
            source = live.caster.sources.streams["NET"]
            await until(lambda: source.peer)
            assert await until(lambda: source.trouble) == "silent for 1.6 s"


async def test_dropped_sessions_are_counted_and_half_of_them_are_an_alarm(tmp_path, caplog, monkeypatch):
    async with network() as net, operated(tmp_path, net.settings + MOUNTPOINT) as (live, operator):
        monkeypatch.setattr(vrs_state, "_SHOWN_S", 100)
        rovers = [await live.rover("M") for _ in range(4)]
        net.sessions[0].close()
        await rovers[0].until_closed()
        state = await operator.state()
        assert (state["alarms"], state["sources"][0]["sessions"]) == ([], 3)
        for session in net.sessions:
            session.close()
        state = await operator.state_when(lambda state: state["sources"][0]["state"] == "not connected")
        assert "the upstream network failed" in state["alarms"][0]
        assert await metric(operator, "source_failures_total") == 4
        monkeypatch.setattr(vrs_state, "_SHOWN_S", 0.2)
        monkeypatch.setattr(vrs_state, "SILENT_S", 100)
        await live.rover("M", GGA)
        state = await operator.state_when(
            lambda state: net.sessions[-1].write(epoch(1)) or not state["alarms"]
        )
        assert state["sources"][0]["state"] == "live"
        assert await metric(operator, "source_connected") == await metric(operator, "source_sessions") == 1
    assert caplog.text.count("alarm: Source NET: the upstream network failed") == 1


@pytest.mark.parametrize(
    "reply", [b"HTTP/1.1 401 No\r\n\r\n", b"HTTP/1.1 503 No\r\n\r\n", b"ICY 200 OK\r\n\r\n"]
)
async def test_a_failing_network_is_not_hammered(tmp_path, monkeypatch, reply):
    monkeypatch.setattr(vrs_state, "_WAIT_S", 0)
    monkeypatch.setattr(vrs_state, "_FIRST_PAUSE_S", 100)
    monkeypatch.setattr(vrs_state, "_SHORT_S", 100)
    async with network() as net, running(tmp_path, net.settings + MOUNTPOINT) as live:
        good, net.reply, net.hangs_up = net.reply, reply, True
        for _ in range(3):
            await (await live.rover("M")).until_closed()
        for rover in await asyncio.gather(*(live.rover("M") for _ in range(30))):
            await rover.until_closed()
            assert (rover.status, b"the upstream network failed" in rover.raw) == (502, True)
        assert len(net.sessions) == 3
        state = live.caster.sources.streams["NET"].vrs
        net.reply, net.hangs_up, state._next_try_s = good + epoch(1), False, 0
        assert (await live.rover("M")).status == 200
        await until(state.may_try)
        assert {rover.status for rover in await asyncio.gather(*(live.rover("M") for _ in range(5)))} == {200}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when data arrived")
async def test_the_metrics_give_the_delay_with_its_queueing(tmp_path):
    async with network() as net, operated(tmp_path, net.settings + MOUNTPOINT) as (live, operator):
        rovers = [await live.rover("M") for _ in range(5)]
        for second in (1, 2):
            for session in net.sessions:
                session.write(epoch(second))
            time.sleep(0.3)  # the event loop stands
            for rover in rovers:
                await rover.until_frame(observations(second, 1094))
        assert await metric(operator, "delay_seconds_count") == 10
        assert await metric(operator, "delay_seconds_sum") > 10 * 0.28
