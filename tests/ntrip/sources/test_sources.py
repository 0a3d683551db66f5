"""Each kind of source, with the other side played by the test or by a second caster."""

import asyncio
import os
import ssl
import tty
from contextlib import asynccontextmanager

import numpy as np
import pytest
from pynmeagps import NMEAReader
from pyproj import Transformer

from ntrip.sources import relay
from ntrip.sources.stream import stream
from tests.support import rtcm
from tests.support.certificates import self_signed
from tests.support.live import SWISS, LiveCaster, running, serving, until
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations

LAST = observations(1, 1094)


def source(keys, mountpoint=""):
    return f'[sources.S]\n{keys}\n[mountpoints.M]\nsource = "S"\npublic = true\n{mountpoint}\n'


def is_connected(live, name="S"):
    return lambda: live.caster.sources.streams[name].peer


@asynccontextmanager
async def listening():
    """Gives a port, and a queue of the connections that come to it."""
    connections, writers = asyncio.Queue(), []

    def accept(reader, writer):
        writers.append(writer)
        connections.put_nowait((reader, writer))

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        try:
            yield server.sockets[0].getsockname()[1], connections
        finally:
            for writer in writers:
                writer.close()


@pytest.mark.parametrize("version", [1, 2])
async def test_relay_from_another_caster(tmp_path, version):
    async with running(tmp_path, SWISS, "up.toml") as up:
        keys = f'type = "relay"\nurl = "ntrip://127.0.0.1:{up.port}/PLAIN"\nversion = {version}'
        async with running(tmp_path, source(keys)) as live:
            rover = await live.rover("M")
            await until(is_connected(live))
            (await up.base()).send(epoch(1))
            assert await rover.until_frame(LAST) == rtcm.split(epoch(1))


async def test_relay_comes_back_with_growing_pauses_and_keeps_its_password_out_of_the_log(tmp_path, caplog):
    async with listening() as (port, connections):
        keys = f'type = "relay"\nurl = "ntrip://127.0.0.1:{port}/X"\n'
        keys += 'user = "me"\npassword = "hush"\ngga = [46.5, 8, 900]'
        async with running(tmp_path, source(keys)) as live:
            rover, times = await live.rover("M"), []
            for answer in (
                b"HTTP/1.1 401 me:hush\r\n\r\n",
                b"SOURCETABLE 200 OK\r\n\r\n",
                b"ICY 200 OK\r\n" + epoch(1),
            ):
                reader, writer = await connections.get()
                times.append(asyncio.get_running_loop().time())
                assert b"Authorization: Basic bWU6aHVzaA==\r\n" in await reader.readuntil(b"\r\n\r\n")
                writer.write(answer)
            assert await rover.until_frame(LAST) == rtcm.split(epoch(1))
            assert NMEAReader.parse(await reader.readline()).lat == 46.5
    assert (np.diff(times) > (0.3, 0.65)).all()
    assert "refused the login" in caplog.text
    assert "hush" not in caplog.text


async def test_relay_on_demand(tmp_path, monkeypatch):
    monkeypatch.setattr(relay, "LINGER_S", 0.05)
    async with running(tmp_path, SWISS, "up.toml") as up:
        base, upstream_rovers = await up.base(), up.caster.sessions.rovers
        keys = f'type = "relay"\nurl = "ntrip://127.0.0.1:{up.port}/PLAIN"\non_demand = true'
        async with running(tmp_path, source(keys)) as live:
            wanted = live.caster.sources.streams["S"].wanted
            await until(lambda: wanted._waiters, "the relay to wait for a rover")
            assert not up.caster.sessions.begun
            rover = await live.rover("M")
            await until(lambda: upstream_rovers)
            base.send(epoch(1))
            await rover.until_frame(LAST)
            rover.close()
            await until(lambda: base.send(epoch(2)) or not upstream_rovers)


async def test_relay_verifies_tls(tmp_path):
    certificate, tls = self_signed(tmp_path)
    async with running(tmp_path, SWISS + tls, "up.toml") as up:
        keys = f'type = "relay"\nurl = "ntrips://127.0.0.1:{up.caster.listeners.bound(tls=True)[0].port}/PLAIN"\n'
        async with running(tmp_path, source(keys)) as live:
            assert "not trusted" in await until(lambda: live.caster.sources.streams["S"].trouble)
        async with running(tmp_path, source(f'{keys}ca_file = "{certificate}"')) as live:
            rover = await live.rover("M")
            await until(is_connected(live))
            (await up.base()).send(epoch(1))
            await rover.until_frame(LAST)
        secure = LiveCaster(
            up.caster.listeners.bound(tls=True)[0].port, ssl=ssl.create_default_context(cafile=certificate)
        )
        assert len(await secure.table()) == 2
        secure.close()


async def test_tcp_comes_back_after_a_close_and_after_silence(tmp_path):
    async with (
        listening() as (port, connections),
        running(tmp_path, source(f'type = "tcp"\naddress = "127.0.0.1:{port}"\ntimeout_s = 1')) as live,
    ):
        rover = await live.rover("M")
        for second in range(3):
            _, writer = await connections.get()
            writer.write(epoch(second))
            await rover.until_frame(observations(second, 1094))
            if not second:
                writer.close()


async def test_serial_survives_unplugging(tmp_path):
    device = tmp_path / "ttyGNSS"
    async with serving(tmp_path, source(f'type = "serial"\ndevice = "{device}"')) as live:
        rover = await live.rover("M")
        await until(lambda: "cannot connect" in live.log())
        for plugged in (1, 2):
            receiver, port = os.openpty()
            tty.setraw(port)
            device.symlink_to(os.ttyname(port))
            await until(lambda plugged=plugged: live.log().count("source S connected") == plugged)
            os.write(receiver, epoch(plugged))
            await rover.until_frame(observations(plugged, 1094))
            device.unlink()
            os.close(receiver)
            os.close(port)
            await until(lambda plugged=plugged: live.log().count("source S disconnected") == plugged)


async def test_replay_is_paced_by_its_epochs_loops_and_uses_its_date(tmp_path):
    (tmp_path / "r.rtcm3").write_bytes(b"".join(epoch(second) for second in (100, 101, 102, 110)))
    keys = 'type = "replay"\npath = "r.rtcm3"\nspeed = 20\nloop = true\n'
    keys += 'date = 2003-01-01\nframe = "ITRF2020"\nepoch = "observation"'
    clock = asyncio.get_running_loop().time
    began = clock()
    async with running(tmp_path, source(keys, 'frame = "ETRF2000"')) as live:
        rover = await live.rover("M")
        await rover.until_count(1094, 9)
        assert clock() - began > 20 / 20
    assert rtcm.decode(rtcm.only(rover.frames, 1300)[0]).DF564 == 103
    expected = Transformer.from_crs(9988, 7930).transform(*ZIMMERWALD, 2003.0)[:3]
    assert rtcm.position(rover.frames[0]) == pytest.approx(expected, abs=1e-4)


async def test_a_stray_start_and_a_trickling_base_hold_nothing_back(tmp_path):
    async with running(tmp_path) as live:
        rover, base = await live.rover("PLAIN"), await live.base()
        base.send(b"\xd3\x03\xff" + epoch(1) + observations(2, more=True))
        await rover.until_frame(observations(2, more=True))
        assert live.caster.sources.streams["ZIMM"].traffic.skipped_bytes == 3


async def test_an_epoch_that_trickles_in_is_written_once(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "GATHER_S", 100)
    async with running(tmp_path) as live:
        rover, source, bursts = await live.rover("PLAIN"), live.caster.sources.streams["ZIMM"], []
        source.on_burst = bursts.append
        source.open("the test")
        for at in range(0, len(epoch(1)), 10):
            source.receive(epoch(1)[at : at + 10])
        assert (await rover.until_frame(LAST), len(bursts)) == (rtcm.split(epoch(1)), 1)


async def test_a_silent_base_is_not_locked_out(tmp_path, monkeypatch):
    async with running(tmp_path, SWISS.replace('"secret"', '"secret"\ntimeout_s = 0.3')) as live:
        await (await live.base()).until_closed()
        dead = await live.base()
        assert dead.status == 200
        monkeypatch.setattr("ntrip.caster.requests.admission.TAKEOVER_S", 0)
        assert (await live.base()).status == 200
        await dead.until_closed()


@pytest.mark.parametrize(
    ("keys", "off_m", "why"),
    [
        (f"surveyed_m = {list(ZIMMERWALD)}", 0.03, "30 mm from its surveyed"),
        (f"surveyed_m = {list(ZIMMERWALD)}", 0.015, "jumped by 15 mm"),
        ("max_jump_mm = 100", 2, "jumped by 2000 mm"),
    ],
)
async def test_a_base_that_strays_or_jumps_is_not_served(tmp_path, caplog, keys, off_m, why):
    async with running(tmp_path, SWISS.replace('"secret"', f'"secret"\n{keys}')) as live:
        plain, fixed, base = await live.rover("PLAIN"), await live.rover("FIXED"), await live.base()
        base.send(epoch(1))
        await fixed.until_frame(LAST)
        base.send(epoch(2, np.add(ZIMMERWALD, (off_m, 0, 0))))
        await plain.until_frame(observations(2, 1094))
        assert numbers(await fixed.until_closed()) == [1005, 1300, 1302, 1074, 1094, 1029]
        assert why in rtcm.text(fixed.frames)
        assert why in caplog.text
        assert (await live.rover("FIXED")).status == 503
        base.send(epoch(3))
        await plain.until_frame(observations(3, 1094))
        assert (await live.rover("FIXED")).status == 200


async def test_a_clock_that_was_never_set_stops_transforming_until_it_is(tmp_path, monkeypatch):
    with monkeypatch.context() as unset:
        unset.setattr("time.time", lambda: 1e6)
        async with running(tmp_path) as live:
            refused = await live.rover("FIXED")
            await refused.until_closed()
            assert (refused.status, b"clock says" in refused.raw) == (503, True)
            unset.undo()
            rover = await live.rover("FIXED")
            (await live.base()).send(epoch(1))
            await rover.until_frame(LAST)


@pytest.mark.parametrize(
    "keys", ['type = "relay"\nurl = "ntrip://127.0.0..1:1/A"', 'type = "tcp"\naddress = "127.0.0..1:1"']
)
async def test_a_malformed_host_name_is_no_internal_error(tmp_path, keys):
    async with running(tmp_path, source(keys)) as live:
        assert await until(lambda: live.caster.sources.streams["S"].trouble) == "its host name is malformed"
