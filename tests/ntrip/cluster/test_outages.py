"""A broker or a node that goes away. Each step gets the 5 s that operators are promised."""

import asyncio
import itertools
import os
import time
from contextlib import asynccontextmanager

from ntrip.caster.config import load_config
from ntrip.cluster import link
from ntrip.settings.cautions import cautions
from tests.support import rtcm
from tests.support.broker import free_port, nodes
from tests.support.live import running, serving, until
from tests.support.needs import ROOT

PROMISED_S = 5


@asynccontextmanager
async def sending(base):
    """Twenty epochs a second, with a station message in the first alone. Gives when each frame was sent."""
    sent_s = {}

    async def send():
        base.send(rtcm.station())
        for count in itertools.count():
            frame = rtcm.observations(count / 20)
            sent_s[frame] = time.monotonic()
            base.send(frame)
            await asyncio.sleep(0.05)

    task = asyncio.create_task(send())
    try:
        yield sent_s
    finally:
        task.cancel()


def sent_after(sent_s, moment_s):
    return lambda frames: any(sent_s.get(frame, 0) > moment_s for frame in frames)


async def test_data_flows_again_after_the_broker_restarts(tmp_path, broker):
    async with nodes(tmp_path, broker.node("a"), broker.node("b")) as (a, b):
        near, far = await a.rover("FIXED"), await b.rover("FIXED")
        async with sending(await a.base()) as sent_s:
            await far.until_count(1074)
            await broker.kill()
            await until(lambda: "no connection to the broker" in "".join(b.cluster.alarms()))
            await near.until(sent_after(sent_s, time.monotonic()))
            await broker.start()
            async with asyncio.timeout(PROMISED_S):
                await far.until(sent_after(sent_s, time.monotonic()))
        assert len(set(rtcm.only(far.frames, 1005))) == 1
        await until(lambda: not b.cluster.alarms())


async def test_data_flows_again_when_a_node_is_killed_and_its_base_comes_here(tmp_path, broker):
    async with running(tmp_path, broker.node("b")) as b, serving(tmp_path, broker.node("a"), "a.toml") as a:
        rover = await b.rover("FIXED")
        async with sending(await a.base()):
            await rover.until_count(1074)
        a.process.kill()
        async with asyncio.timeout(PROMISED_S):
            while b"OK" not in (base := await b.base()).head:
                await asyncio.sleep(0.05)
            base.send(rtcm.epoch(1000))
            await rover.until_count(1094)
        assert not b.service.cluster.others()


async def test_a_thawed_broker_flushes_nothing_old_to_rovers(tmp_path, broker):
    async with nodes(tmp_path, *(broker.node(name, max_age_s=0.5) for name in "ab")) as (a, b):
        near, far = await a.rover("PLAIN"), await b.rover("PLAIN")
        async with sending(await a.base()) as sent_s:
            await far.until_count(1074)
            broker.freeze()
            frozen_s = time.monotonic()
            await near.until(sent_after(sent_s, frozen_s + 1.2))
            thawed_s = time.monotonic()
            broker.thaw()
            await far.until(sent_after(sent_s, thawed_s))
        old = {frame for frame, at_s in sent_s.items() if frozen_s + 0.1 < at_s < thawed_s - 0.5}
        assert old
        assert old <= set(near.frames)
        assert not old & set(far.frames)
        assert b.cluster.dropped


async def test_the_queue_for_a_frozen_broker_is_bounded(tmp_path, broker):
    async with nodes(tmp_path, broker.node("a")) as (a,):
        broker.freeze()
        own = a.cluster._link
        for _ in range(100):
            own.send("filler", bytes(link.MAX_QUEUED_BYTES // 10))
            await asyncio.sleep(0)
            assert sum(len(one.payload) for one in own._queue) <= link.MAX_QUEUED_BYTES
        assert a.cluster.dropped


async def test_two_processes_share_one_port_and_one_file(tmp_path, broker):
    """As the systemd template starts them."""
    text = broker.node(None, caster=f'listen = "127.0.0.1:{free_port()}"\nreuse_port = true')
    text += f'[web]\nlisten = "127.0.0.1:{free_port()}"\n[journal]\npath = "journal.sqlite"\n'

    def process(name):
        return serving(tmp_path, text, f"{name}.toml", env=os.environ | {"EPOCHCASTER_NODE": name})

    def has_met(live, name):
        assert live.process.returncode is None, live.log()
        return f"node {name} has joined" in live.log()

    async with process("host-1") as one, process("host-2") as other:
        await until(lambda: has_met(one, "host-2") and has_met(other, "host-1"))
        rovers = [await one.rover("FIXED") for _ in range(30)]
        async with sending(await one.base()):
            for rover in rovers:
                await rover.until_count(1074)
        assert len({rover.frames[0] for rover in rovers}) == 1
        await until(lambda: all("on FIXED connected" in live.log() for live in (one, other)))
        assert "alarm" not in one.log() + other.log()


def test_the_example_is_valid(monkeypatch):
    monkeypatch.setenv("ZIMM_PASSWORD", "secret")
    loaded = load_config(ROOT / "config/nodes.toml")
    assert loaded.settings.is_cluster
    assert not list(cautions(loaded.settings))
