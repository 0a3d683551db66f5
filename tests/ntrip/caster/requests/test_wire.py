"""NTRIP as real clients speak it, over real sockets. Each numbered report is a failure seen in the field."""

import asyncio
import logging
import re

import pytest

from tests.support import rtcm
from tests.support.live import SWISS, basic, running, until

V2 = "Ntrip-Version: Ntrip/2.0\r\n"
EPOCH = rtcm.epoch(100)
LAST = rtcm.split(EPOCH)[-1]
ALPS = (46.55, 7.95, 2000)
HEIGHTS = '[mountpoints.HEIGHTS]\nsource = "ZIMM"\npublic = true\nheights = "NAVIGATION"\n'


@pytest.fixture
async def live(tmp_path):
    closed = '[mountpoints.CLOSED]\nsource = "ZIMM"\n'
    unchunked = '[mountpoints.UNCHUNKED]\nsource = "ZIMM"\npublic = true\nchunked = false\n'
    async with running(tmp_path, SWISS + HEIGHTS + closed + unchunked) as live:
        yield live


def post(extra="Transfer-Encoding: chunked\r\n", name="ZIMM", password="secret"):
    return f"POST /{name} HTTP/1.1\r\nHost: x\r\n{V2}{basic(('base', password))}{extra}\r\n".encode()


def chunk(data, extension=b""):
    return b"%x%b\r\n%b\r\n" % (len(data), extension, data)


def chunks_of(raw):
    chunks = []
    while raw:
        size, raw = raw.split(b"\r\n", 1)
        size = int(size, 16)
        assert raw[size : size + 2] == b"\r\n"
        chunks.append(raw[:size])
        raw = raw[size + 2 :]
    return chunks


async def stream_to(live, rover, data=EPOCH):
    (await live.base()).send(data)
    return await rover.until_frame(rtcm.split(data)[-1])


async def test_report_1_icy_has_its_blank_line_and_nothing_else(live):
    rover = await live.rover("PLAIN")
    assert rover.head == b"ICY 200 OK\r\n\r\n"
    await stream_to(live, rover)
    assert rover.raw == EPOCH


async def test_report_2_version_2_can_do_without_chunks(live):
    by_setting = await live.rover("UNCHUNKED", version=2)
    by_http_version = await live.ask(f"GET /PLAIN HTTP/1.0\r\n{V2}\r\n".encode())
    await stream_to(live, by_setting)
    await by_http_version.until_frame(LAST)
    for rover in (by_setting, by_http_version):
        assert rover.head.startswith(b"HTTP/1.1 200 OK\r\n")
        assert b"chunked" not in rover.head
        assert rover.raw == EPOCH


async def test_report_3_a_frame_split_over_two_chunks(live):
    rover, base = await live.rover("PLAIN"), await live.ask(post())
    for byte in chunk(EPOCH[:40], b";name=value") + chunk(EPOCH[40:]):
        base.send(bytes([byte]))
        await asyncio.sleep(0)
    await rover.until_frame(LAST)
    assert rover.raw == EPOCH


async def test_report_4_chunks_announced_but_not_sent(live):
    rover = await live.rover("PLAIN")
    (await live.ask(post())).send(EPOCH)
    await rover.until_frame(LAST)
    assert rover.raw == EPOCH


async def test_report_5_a_base_is_answered_in_its_own_version(live):
    base = await live.ask(post())
    assert base.head.startswith(b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\n")
    base.send(chunk(b""))
    await base.until_closed()
    assert (await live.base()).head == b"ICY 200 OK\r\n\r\n"


@pytest.mark.parametrize(
    "line", ["SOURCE p#w x   /ZIMM", "SOURCE p#w x ZIMM", "SOURCE  p#w x /ZIMM HTTP/1.1"]
)
async def test_report_6_runs_of_spaces_and_a_literal_password(tmp_path, line):
    async with running(tmp_path, SWISS.replace("secret", "p#w x")) as live:
        assert (await live.ask(f"{line}\r\nSTR: \r\n\r\n".encode())).status == 200


async def test_report_7_a_rover_uploads_all_its_nmea(live):
    rover = await live.rover("HEIGHTS")
    await stream_to(live, rover)
    others = rtcm.nmea("GPGSV,3,1,12,23,86,270,40,13,70,270,40") + b"\xb5\x62\x01\x07$\xff"
    rover.send(others * 2000 + rtcm.gga(*ALPS) + others * 10)
    grid = rtcm.decode((await rover.until_count(1023))[0])
    assert pytest.approx(ALPS[0] * 3600, abs=7.5) == grid.DF192


@pytest.mark.parametrize("agent", ["User-Agent: QField/3.0\r\n", ""])
async def test_report_8_any_agent(live, agent):
    assert (await live.ask(f"GET /PLAIN HTTP/1.0\r\n{agent}\r\n".encode())).status == 200


@pytest.mark.parametrize("header", ["", "Ntrip-Version: Ntrip/1.0\r\n"])
async def test_report_9_icy_for_version_1_whatever_the_http_version(live, header, caplog):
    caplog.set_level(logging.INFO)
    rover = await live.ask(f"GET /HEIGHTS HTTP/1.1\r\nHost: x\r\n{header}\r\n".encode())
    assert rover.head == b"ICY 200 OK\r\n\r\n"
    rover.close()
    await until(lambda: "and no GGA" in caplog.text)


async def test_report_10_data_flows_before_any_gga(live):
    base = await live.base()
    base.send(EPOCH)
    await until(lambda: live.caster.sources.streams["ZIMM"].station_message)
    rover = await live.rover("HEIGHTS")
    assert rtcm.numbers(await rover.until_count(1005)) == [1005]
    base.send(rtcm.observations(101))
    assert 1023 not in rtcm.numbers(await rover.until_frame(rtcm.observations(101)))
    rover.send(rtcm.gga(*ALPS))
    await rover.until_count(1023)


@pytest.mark.parametrize(
    ("version", "first", "content_type"),
    [(1, b"SOURCETABLE 200 OK", b"text/plain"), (2, b"HTTP/1.1 200 OK", b"gnss/sourcetable")],
)
async def test_report_11_the_table_has_a_blank_line_and_its_exact_length(
    tmp_path, version, first, content_type
):
    async with running(tmp_path, SWISS + 'place = "Zürich"\n') as live:
        client = await live.rover("", version=version)
        await client.until_closed()
    assert client.head.startswith(first + b"\r\n")
    assert client.head.endswith(b"\r\n\r\n")
    assert b"\r\nContent-Type: " + content_type + b"\r\n" in client.head
    assert int(re.search(rb"Content-Length: (\d+)", client.head)[1]) == len(client.raw)
    assert client.raw.endswith(b"\r\nENDSOURCETABLE\r\n")


@pytest.mark.parametrize("talker", ["GP", "GN", "GL", "GA", "BD"])
async def test_reports_12_and_14_long_sentences_of_any_talker(live, talker):
    sentence = rtcm.gga(*ALPS, talker=talker)
    assert len(sentence) > 84
    assert 1023 in rtcm.numbers(await stream_to(live, await live.rover("HEIGHTS", sentence)))


async def test_report_13_no_fix_is_not_a_position(live):
    no_fix = rtcm.nmea("GNGGA,120000.00,,,,,0,00,99.99,,,,,,") + rtcm.gga(0, 0, 48, fix=0)
    frames = await stream_to(live, await live.rover("HEIGHTS", no_fix))
    assert rtcm.numbers(frames) == [1005, 1300, 1302, 1074, 1094]


async def test_report_15_one_gga_is_enough(tmp_path):
    async with running(
        tmp_path, SWISS.replace('"secret"', '"secret"\ndate = 2026-01-01') + HEIGHTS + "repeat_s = 0.05\n"
    ) as live:
        rover, base = await live.rover("HEIGHTS", rtcm.gga(*ALPS)), await live.base()
        for second in range(3):
            base.send(rtcm.epoch(second))
            grids = await rover.until_count(1023, second + 1)
            await asyncio.sleep(0.06)
    assert len(set(grids)) == 1


async def test_report_16_refusals_come_before_any_200_and_retries_are_not_banned(live):
    for _ in range(30):
        rover = await live.rover("CLOSED", login=("someone", "wrong"))
        assert rover.status == 401
        assert b'\r\nWWW-Authenticate: Basic realm="/CLOSED"\r\n' in rover.head
    await rover.until_closed()
    assert (await live.rover("PLAIN")).status == 200


async def test_report_17_antenna_messages_pass_and_one_can_be_added(tmp_path):
    own = [rtcm.frame((number, 12), (7, 12), size=9) for number in (1007, 1008, 1033)]
    async with running(tmp_path, SWISS + "add_1008 = true\n") as live:
        frames = await stream_to(live, await live.rover("FIXED"), EPOCH + b"".join(own) + rtcm.epoch(101))
    added, *rest = rtcm.only(frames, 1007, 1008, 1033)
    assert rest == own
    message = rtcm.decode(added)
    assert (message.DF003, "".join(getattr(message, f"DF030_{n:02d}") for n in range(1, 15))) == (
        7,
        "ADVNULLANTENNA",
    )


async def test_report_18_frames_are_not_merged_into_larger_chunks(live):
    rover = await live.rover("PLAIN", version=2)
    for header in (b"Transfer-Encoding: chunked", b"Content-Type: gnss/data", b"Ntrip-Version: Ntrip/2.0"):
        assert b"\r\n" + header + b"\r\n" in rover.head
    assert b"401" not in rover.head
    frames = [rtcm.station(), *(rtcm.observations(1, n, n != 1127, size=400) for n in (1077, 1097, 1127))]
    await stream_to(live, rover, b"".join(frames))
    assert chunks_of(rover.raw) == frames


async def test_report_20_a_rovers_bytes_are_never_a_source(live):
    rover = await live.rover("PLAIN")
    for name in ("ZIMM", "PLAIN"):
        (await live.rover(name, login=("base", "secret"))).send(rtcm.epoch(1))
    await stream_to(live, rover)
    assert rover.raw == EPOCH


async def test_unknown_mountpoints(live):
    assert (await live.rover("NONE")).head.startswith(b"SOURCETABLE 200 OK")
    assert (await live.rover("NONE", version=2)).status == 404
    assert (await live.base("NONE")).head == b"ERROR - Mount Point Taken or Invalid\r\n"
    assert (await live.ask(post(name="PLAIN"))).status == 404


async def test_wrong_password_and_second_base(live):
    assert (await live.base(password="wrong")).head == b"ERROR - Bad Password\r\n"
    assert (await live.ask(post(password="wrong"))).status == 401
    await live.base()
    assert (await live.base()).head == b"ERROR - Mount Point Taken or Invalid\r\n"
    assert (await live.ask(post())).status == 409


@pytest.mark.parametrize(
    "request_",
    [
        b"GET /HEIGHTS HTTP/1.1\r\nntrip-version: NTRIP/2.0\r\nNtrip-GGA: %b\r\n",
        b"GET /HEIGHTS HTTP/1.0\r\n\r\nNtrip-GGA: %b",
        b"GET HEIGHTS HTTP/1.0\nUser-Agent: x\n\n%b",
        b"\r\nGET http://caster:2101/HEIGHTS?x=1 HTTP/1.0\r\nUser-Agent: x\r\n%b",
    ],
)
async def test_lenient_requests(live, request_):
    assert 1023 in rtcm.numbers(await stream_to(live, await live.ask(request_ % rtcm.gga(*ALPS))))


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"SETUP rtsp://caster/PLAIN RTSP/1.0\r\n\r\n", 501),
        (b"DELETE /PLAIN HTTP/1.1\r\n\r\n", 501),
        (b"\x16\x03\x01\x02\x00", 400),
        (b"GET /PLAIN HTTP/1.0\r\nX: " + b"x" * 20_000, 431),
    ],
)
async def test_what_is_not_ntrip_is_refused_and_closed(live, request_, status):
    client = await live.ask(request_)
    assert client.status == status
    await client.until_closed()


async def test_the_table_describes_the_live_stream(live):
    await stream_to(live, await live.rover("PLAIN"))
    rows = {row[1]: row for row in await live.table()}
    assert all(len(row) == 19 for row in rows.values())
    assert rows["PLAIN"][3:7] == ["RTCM 3.3", "1005,1074,1094", "2", "GPS+GAL"]
    assert rows["PLAIN"][9:12] == ["46.88", "7.47", "0"]
    assert rows["HEIGHTS"][4] == "1005,1021(10),1023(10),1074,1094,1300(10),1302(10)"
    assert (rows["HEIGHTS"][11], rows["HEIGHTS"][14:16], rows["CLOSED"][15]) == ("1", ["none", "N"], "B")
    assert "provisional" in rows["FIXED"][18]


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("?match=STR;plain", ["PLAIN"]),
        ("?filter=STR;*ED&!UN*", ["FIXED", "CLOSED"]),
        ("?STR;(PLAIN|FIXED);;;;;;;;;;>0", ["FIXED"]),
        ("?filter=STR;;;;;;;;;~40;~8;=1", ["FIXED", "HEIGHTS"]),
        ("?auth=1&filter=STR;*ED", ["FIXED", "UNCHUNKED"]),
        ("?filter=STR;;;;;;;;;>north", ["PLAIN", "FIXED", "HEIGHTS", "CLOSED", "UNCHUNKED"]),
    ],
)
async def test_table_filters(live, query, names):
    assert [row[1] for row in await live.table(query, version=2)] == names


async def test_a_strict_filter_that_makes_no_sense(live):
    assert (await live.rover("?strict=1&filter=STR;(A", version=2)).status == 400


async def test_a_browser_gets_a_page(tmp_path):
    async with running(tmp_path, '[caster]\nlisten = "127.0.0.1:0"\nname = "<b>Net"\n' + SWISS) as live:
        browser = await live.ask(
            b"GET / HTTP/1.1\r\nUser-Agent: Mozilla/5.0\r\nAccept: text/html,*/*\r\n\r\n"
        )
        await browser.until_closed()
    assert b"Content-Type: text/html" in browser.head
    assert b"<h1>&lt;b&gt;Net</h1>" in browser.raw
    assert b"<td>FIXED<td>CHTRS95 at 1993.0" in browser.raw


async def test_in_a_crowd_each_rovers_last_gga_counts_even_if_it_comes_in_pieces(live):
    rovers = [await live.rover("HEIGHTS", rtcm.gga(*ALPS)) for _ in range(30)]
    await stream_to(live, rovers[0])
    for part in (slice(0, 120), slice(120, None)):
        for index, rover in enumerate(rovers):
            rover.send((rtcm.gga(47.2, 8, 500) + rtcm.gga(47.001, 7.001 + index / 100, 500))[part])
        await asyncio.sleep(0.01)
    for index, rover in enumerate(rovers):

        def has_its_grid(frames, lon=7.001 + index / 100):
            grids = map(rtcm.decode, rtcm.only(frames, 1023))
            return any(abs(one.DF192 - 47.001 * 3600) <= 7.5 >= abs(one.DF193 - lon * 3600) for one in grids)

        await rover.until(has_its_grid)
