"""The web port takes no room from the caster and no secret into the log; the page finds refusals."""

import asyncio
import gzip
import zlib
from types import SimpleNamespace

import pytest

from ntrip.protocol.gga import NO_FIX
from ntrip.web.api import limits, routes
from tests.support import rtcm
from tests.support.live import LiveCaster, until
from tests.support.web import PASSWORD, operated


async def test_idle_connections_make_way_within_the_webs_own_limit(tmp_path):
    async with operated(tmp_path, web="connections = 10") as (live, operator):
        crowd = LiveCaster(live.service.web.address.port)
        login = b"POST /operator/login HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        for sent in [b"", b"GET /", login + b"Content-Length: 9\r\n\r\n{"] * 10:
            await crowd.connect(sent)
        for client in crowd.clients[:20]:
            await client.until_closed()
        assert (await operator.call("GET", "/healthz")).status == 200
        crowd.close()


async def test_a_base_at_the_web_port_is_told_of_without_its_password(tmp_path, caplog):
    caplog.set_level("DEBUG")
    async with operated(tmp_path) as (live, operator):
        web = LiveCaster(live.service.web.address.port)
        for request in (
            "SOURCE hunter2 /ZIMM\r\nSource-Agent: NTRIP x\r\n\r\n",
            "POST /ZIMM HTTP/1.1\r\nHost: x\r\nNtrip-Version: Ntrip/2.0\r\n\r\nhunter2 x\r\n\r\n",
            "GET / HTTP/1.1\r\nAuthorization hunter2\r\n\r\n",
            "GET http://[hunter2/ HTTP/1.1\r\nHost: x\r\n\r\n",
            "GET http://x:hunter2/ HTTP/1.1\r\nHost: x\r\n\r\n",
        ):
            await web.ask(request.encode())
        web.close()
        [row] = (await operator.state(search="web port"))["refusals"]["rows"]
        assert (row["address"], row["count"]) == ("127.0.0.1", 2)
    assert "hunter2" not in caplog.text


async def test_a_compressed_body_is_unpacked_only_as_far_as_it_is_used(tmp_path, monkeypatch):
    bomb, unpacked, real = gzip.compress(bytes(5_000_000), 1) * 20, [], routes._unpacked

    async def counted(request):
        async for piece in real(request):
            unpacked.append(len(piece))
            yield piece

    monkeypatch.setattr(routes, "_unpacked", counted)
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    async with operated(tmp_path) as (_, operator):
        for path, status in (("/operator/login", 413), ("/api/v1/transform", 413), ("/healthz", 405)):
            assert (await operator.call("POST", path, headers, data=bomb)).status == status
        assert limits.BODY_BYTES < sum(unpacked) < 1.1 * limits.BODY_BYTES
        assert (await operator.call("POST", "/api/v1/transform", headers, data=bomb[:500])).status == 400


@pytest.mark.parametrize("wbits", [31, 15, -15])
async def test_a_compressed_upload_arrives_whole(wbits):
    text = b"".join(b"%d,2600000,1200000\n" % n for n in range(20_000))
    packed = zlib.compress(text, wbits=wbits)
    content = asyncio.StreamReader()
    content.feed_data(packed * 2)
    content.feed_eof()
    request = SimpleNamespace(headers={"Content-Encoding": "deflate"}, content=content, content_length=None)
    assert b"".join(await routes._read(request)) == text * 2


async def test_the_search_finds_refusals_by_user_and_address(tmp_path):
    async with operated(tmp_path) as (live, operator):
        await live.rover("FIXD", login=("rita", PASSWORD))
        await live.base(password="wrong")
        await until(lambda: live.caster.refusals.by_status.total() == 2)
        [row] = (await operator.state(search="Rita"))["refusals"]["rows"]
        assert (row["kind"], row["mountpoint"]) == ("refused", "FIXD")
        rows = (await operator.state(search="127.0.0.1"))["refusals"]["rows"]
        assert [row["mountpoint"] for row in rows] == ["ZIMM", "FIXD"]


async def test_the_search_finds_why_a_gga_was_not_used(tmp_path):
    async with operated(tmp_path) as (live, operator):
        await live.rover("PLAIN")
        await live.rover("PLAIN", rtcm.nmea("GNGGA,120000.00,,,,,0,00,99.99,,,,,,"))
        state = await operator.state_when(lambda state: state["rovers"]["found"], search=NO_FIX)
        assert [row["gga_problem"] for row in state["rovers"]["rows"]] == [NO_FIX]
