"""Odd heads of rovers, bases and other casters, over real sockets."""

import asyncio
import gzip
from contextlib import asynccontextmanager

import pytest

from ntrip.caster.listening import connection
from ntrip.caster.rovers import pause
from ntrip.sources import upstream
from tests.support import rtcm
from tests.support.live import SWISS, basic, running, until

EPOCH = rtcm.epoch(1)
LAST = rtcm.split(EPOCH)[-1]


@asynccontextmanager
async def behind(folder, reply, kind="relay"):
    """Gives a caster, and the writers of its upstream, which has sent `reply`."""
    writers = []

    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(reply)
        writers.append(writer)

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        url = f"ntrip://127.0.0.1:{server.sockets[0].getsockname()[1]}/X"
        text = (
            f'[sources.UP]\ntype = "{kind}"\nurl = "{url}"\n[mountpoints.M]\nsource = "UP"\npublic = true\n'
        )
        async with running(folder, text) as live:
            yield live, writers
        for writer in writers:
            writer.close()


@pytest.mark.parametrize(
    "reply",
    [
        "ICY 200 OK\r\nServer: GNSS Spider\r\nDate: 21. září, Střední Evropa\r\n\r\n".encode("cp1250"),
        b"HTTP/1.1 200 OK\r\nServer: never closed\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n",
    ],
)
async def test_a_networks_head_is_no_data_however_long_the_data_takes(tmp_path, monkeypatch, reply):
    monkeypatch.setattr(upstream, "_SETTLE_S", 0.05)
    async with behind(tmp_path, reply, "vrs") as (live, writers):
        rover = await live.rover("M", rtcm.gga(46.9, 7.5, 900))
        assert (rover.status, live.caster.sources.streams["UP"].traffic.bytes) == (200, 0)
        writers[0].write(EPOCH)
        await rover.until_frame(LAST)
        assert rover.raw == EPOCH


async def test_a_sourcetable_dressed_as_a_stream(tmp_path):
    reply = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\nSTR;A;Bern\r\nENDSOURCETABLE\r\n"
    async with behind(tmp_path, reply) as (live, _):
        stream = live.caster.sources.streams["UP"]
        assert "no such mountpoint" in await until(lambda: stream.trouble)
        assert (stream.peer, stream.traffic.bytes) == (None, 0)


async def test_requests_that_are_never_closed_and_a_compressed_upload(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "QUIET_S", 0.05)
    async with running(tmp_path) as live:
        rover = await live.ask(b"GET /PLAIN HTTP/1.0\rUser-Agent: \xe8\xd3\r")
        base = await live.connect(b"POST /ZIMM HTTP/1.1\r\nContent-Encoding: gzip\r\n")
        await live.ask(b"GET /PLAIN HTTP/1.0\r\n")  # so the base, too, has been silent for that long
        base.send(basic(("base", "secret")).encode())
        assert (await base.read_head()).status == 200
        base.send(gzip.compress(EPOCH))
        await rover.until_frame(LAST)
        assert rover.raw == EPOCH
        base.send(gzip.compress(bytes(5_000_000)))
        await base.until_closed()
        assert "unpacks to far more" in live.caster.sources.streams["ZIMM"].trouble


async def test_the_reply_comes_alone_and_the_pause_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(pause, "PAUSE_S", 600)
    async with running(tmp_path) as live:
        rover = await live.connect(b"GET /PLAIN HTTP/1.0\r\n\r\n")
        [served] = (await until(lambda: live.caster.sessions.rovers)).values()
        (await live.base()).send(EPOCH)
        await until(lambda: served.bytes_sent == len(EPOCH))
        served.expel("Goodbye")
        assert await rover.reader.read(4096) == b"ICY 200 OK\r\n\r\n"
        live.caster.sessions.pauses.end_all()
        assert "Goodbye" in rtcm.text(await rover.until_closed())
        assert rover.raw.startswith(EPOCH)


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("%3fSTR;PLAIN", ["PLAIN"]),
        ("%3Fmatch%3dSTR%3bFIXED", ["FIXED"]),
        ("%3fSTR;;;;;;;;;%3d%3e46", ["PLAIN", "FIXED"]),
        ("?STR;;;;;;;;;=<46", []),
    ],
)
async def test_the_filters_of_bkgs_client(tmp_path, query, names):
    async with running(tmp_path) as live:
        (await live.base()).send(EPOCH)
        await until(lambda: live.caster.sources.streams["ZIMM"].guard.place_deg)
        assert [row[1] for row in await live.table(query, version=2)] == names


async def test_a_client_that_closes_its_own_side_still_gets_the_table(tmp_path):
    async with running(tmp_path) as live:
        client = await live.connect(b"GET / HTTP/1.0\r\n")
        client.writer.write_eof()
        await client.until_closed()
        assert client.raw.endswith(b"ENDSOURCETABLE\r\n")


async def test_the_refusal_of_rtsp_leads_bkgs_server_to_ntrip_2(tmp_path):
    async with running(tmp_path, SWISS) as live:
        base = await live.ask(b"SETUP rtsp://caster/ZIMM RTSP/1.0\r\nCSeq: 1\r\n\r\n")
        assert base.head.startswith(b"HTTP/1.1 501")
        assert b"Ntrip-Version: Ntrip/2.0\r\n" in base.head
