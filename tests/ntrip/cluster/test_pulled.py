"""Sources that a cluster opens itself."""

import asyncio
import os
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from tests.support import rtcm
from tests.support.broker import acquainted, free_port, nodes
from tests.support.live import running, until

pytestmark = pytest.mark.usefixtures("quick_duties")

MOUNTPOINT = '\n[mountpoints.OUT]\nsource = "IN"\npublic = true\n'


@asynccontextmanager
async def upstream(greeting=b""):
    """Sends an epoch every 20 ms. Gives its port, and for each session how many were open when it began."""
    sessions, writers = [], set()

    async def serve(reader, writer):
        writers.add(writer)
        sessions.append(len(writers))
        writer.write(greeting)
        ended = asyncio.create_task(reader.read())
        while not (await asyncio.wait([ended], timeout=0.02))[0]:
            writer.write(rtcm.epoch(1))
        ended.exception()
        writers.remove(writer)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], sessions
        await until(lambda: not writers)


async def test_one_node_opens_a_source_and_another_takes_over(tmp_path, broker):
    async with upstream() as (port, sessions), AsyncExitStack() as leaving:
        text = f'[sources.IN]\ntype = "tcp"\naddress = "127.0.0.1:{port}"{MOUNTPOINT}'
        b = await leaving.enter_async_context(running(tmp_path, broker.node("b", text), "b.toml"))
        await until(lambda: sessions)
        async with running(tmp_path, broker.node("a", text)) as a:
            await acquainted(a, b)
            rover = await a.rover("OUT")
            await rover.until_count(1094, 20)
            assert sessions == [1]
            await leaving.aclose()
            await until(lambda: len(sessions) == 2)
            await (await a.rover("OUT")).until_count(1094)
        assert sessions == [1, 1]


async def test_a_rover_on_any_node_wakes_a_relay_on_demand(tmp_path, broker):
    async with upstream(b"ICY 200 OK\r\n\r\n") as (port, sessions):
        source = f'type = "relay"\nurl = "ntrip://127.0.0.1:{port}/UP"\non_demand = true\nnodes = "b"'
        texts = [broker.node(name, f"[sources.IN]\n{source}{MOUNTPOINT}") for name in "ab"]
        async with nodes(tmp_path, *texts) as (a, _):
            assert not sessions
            await (await a.rover("OUT")).until_count(1094)
            assert "node b" in a.caster.sources.streams["IN"].peer
        assert sessions == [1]


async def test_per_node_has_each_open_and_record_its_own(tmp_path, broker):
    async with upstream() as (port, sessions):
        source = f'type = "tcp"\naddress = "127.0.0.1:{port}"\nper_node = true\nrecord = "kept"'
        texts = [broker.node(name, f"[sources.IN]\n{source}{MOUNTPOINT}") for name in "ab"]
        async with nodes(tmp_path, *texts) as casters:
            for live in casters:
                await (await live.rover("OUT")).until_count(1094)
    assert sessions == [1, 2]
    assert sorted(path.name for path in (tmp_path / "kept/IN").iterdir()) == ["a", "b"]


async def test_a_serial_port_of_one_node_needs_no_broker(tmp_path, broker):
    broker.url = f"mqtt://127.0.0.1:{free_port()}"
    receiver, port = os.openpty()
    text = f'[sources.IN]\ntype = "serial"\ndevice = "{os.ttyname(port)}"\nnodes = "a"{MOUNTPOINT}'
    async with (
        running(tmp_path, broker.node("b", text), "b.toml") as b,
        running(tmp_path, broker.node("a", text)) as a,
    ):
        rover = await a.rover("OUT")
        await until(lambda: a.caster.sources.streams["IN"].peer)
        os.write(receiver, rtcm.epoch(1))
        await rover.until_count(1094)
        assert b.caster.sources.streams["IN"].trouble == "no node has opened it"
    os.close(receiver)
    os.close(port)


async def test_a_replay_keeps_its_date_on_every_node(tmp_path, broker):
    (tmp_path / "old.rtcm3").write_bytes(b"".join(rtcm.epoch(second) for second in range(100, 2000)))
    source = 'type = "replay"\npath = "old.rtcm3"\ndate = 2003-07-02\nspeed = 50\nnodes = "a"'
    text = f'[sources.IN]\n{source}\nframe = "ITRF2014"\nepoch = "observation"{MOUNTPOINT}frame = "CHTRS95"\n'
    async with nodes(tmp_path, broker.node("a", text), broker.node("b", text)) as casters:
        near, far = [await (await live.rover("OUT")).until_count(1005) for live in casters]
        assert near[0] == far[0] != rtcm.station()
        assert casters[1].caster.sources.streams["IN"].recorded_s < 1.1e9
