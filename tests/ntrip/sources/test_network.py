"""A whole network as a source, against a mock upstream with simulated bases."""

import asyncio
import itertools
import time
from contextlib import asynccontextmanager, suppress

import numpy as np
import pytest

from ntrip.caster.config import load_config
from ntrip.caster.status import why_waiting
from ntrip.protocol.client import Refused
from ntrip.protocol.table_reader import listed_bases
from ntrip.sources import network
from tests.support import rtcm
from tests.support.command import succeed
from tests.support.live import running, until, write_config
from tests.support.needs import shared
from transform.errors import SettingsError

PLACES = {"BERN": (46.95, 7.44), "THUN": (46.76, 7.63), "SION": (46.23, 7.36), "CHUR": (46.85, 9.53)}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name, value in {"TABLE_RETRY_S": (0.1, 0.2), "BASE_RETRY_S": (0.3, 1), "PACE_S": (0.02, 30)}.items():
        monkeypatch.setattr(network, name, value)
    monkeypatch.setattr(network, "LINGER_S", 0.1)
    monkeypatch.setattr("ntrip.caster.caster._TEND_S", 0.05)


def row(name, lat, lon, kind="RTCM 3.2", country="CHE", solution=0):
    return f"STR;{name};;{kind};1005(1);2;GPS;NET;{country};{lat};{lon};0;{solution};;none;B;N;0;\r\n"


def table(rows):
    return f"SOURCETABLE 200 OK\r\nContent-Type: text/plain\r\n\r\n{''.join(rows)}ENDSOURCETABLE\r\n".encode()


def station(name):
    return rtcm.station(rtcm.ecef(*PLACES[name], 600))


def at(name):
    return rtcm.gga(PLACES[name][0] + 0.01, PLACES[name][1], 600)


class Upstream:
    def __init__(self):
        self.rows = [row(name, *place) for name, place in PLACES.items()]
        self.replies, self.silent = {}, set()
        self.asked, self.open = [], []

    async def answer(self, reader, writer):
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            name = (await reader.readuntil(b"\r\n\r\n")).split()[1][1:].decode()
            self.asked.append((name, time.monotonic()))
            if name in self.replies or name not in PLACES:
                writer.write(self.replies.get(name, table(self.rows)))
            else:
                await self.serve(name, reader, writer)
        writer.close()

    async def serve(self, name, reader, writer):
        writer.write(b"ICY 200 OK\r\n\r\n")
        self.open.append(name)
        for second in itertools.count():
            if name in self.replies or reader.at_eof() or writer.is_closing():
                break
            if name not in self.silent:
                writer.write(station(name) + rtcm.observations(second))
            await asyncio.sleep(0.05)
        self.open.remove(name)

    def bases_asked(self):
        return [name for name, _ in self.asked if name]


@asynccontextmanager
async def network_of(folder, upstream, source="", mountpoint=""):
    async with await asyncio.start_server(upstream.answer, "127.0.0.1", 0) as server:
        async with running(folder, config(server.sockets[0].getsockname()[1], source, mountpoint)) as live:
            yield live
        await until(lambda: not upstream.open)


def config(port, source="", mountpoint=""):
    text = f'[sources.NET]\ntype = "network"\nurl = "ntrip://127.0.0.1:{port}"\n{source}\n'
    return f'{text}[mountpoints.NEAR]\nsource = "NET"\nselect = "nearest"\npublic = true\n{mountpoint}\n'


async def gets(rover, name):
    """From now on."""
    seen = len(rover.frames)
    await rover.until(lambda frames: station(name) in frames[seen:])


async def test_only_the_bases_that_rovers_need_are_open(tmp_path):
    upstream = Upstream()
    upstream.rows += [row(f"FAR{index}", 50 + index / 100, 5) for index in range(500)]
    async with network_of(tmp_path, upstream) as live:
        first = await live.rover("NEAR")
        await first.until_text("waiting for GGA")
        assert [why_waiting(one) for one in live.caster.sessions.rovers.values()] == ["waiting for GGA"]
        first.send(at("BERN"))
        second = await live.rover("NEAR", at("BERN"))
        await gets(first, "BERN")
        await gets(second, "BERN")
        assert rtcm.only(first.frames, 1005, 1074)[0] == station("BERN")
        assert await live.service.reload() is None
        second.send(at("CHUR"))
        await gets(second, "CHUR")
        first.close()
        await until(lambda: upstream.open == ["CHUR"])
        second.send(rtcm.gga(40, 0, 600))
        await second.until_text("no base within 100 km")
        await until(lambda: not upstream.open)
        assert upstream.bases_asked() == ["BERN", "CHUR"]
        assert not live.caster.alarms.current


@pytest.mark.parametrize("death", ["offline", "silent"])
async def test_the_next_nearest_stands_in_for_a_dead_base(tmp_path, death):
    upstream = Upstream()
    async with network_of(tmp_path, upstream, mountpoint="failover_s = 0.5") as live:
        rover = await live.rover("NEAR", at("BERN"))
        await gets(rover, "BERN")
        upstream.silent.add("BERN") if death == "silent" else upstream.replies.update(BERN=table([]))
        await gets(rover, "THUN")
        upstream.silent.clear()
        upstream.replies.clear()
        await gets(rover, "BERN")
        await until(lambda: upstream.open == ["BERN"])
        assert "CHUR" not in upstream.bases_asked()


async def test_a_base_that_is_not_where_the_table_says_serves_nobody_there(tmp_path):
    upstream = Upstream()
    upstream.rows = [row("CHUR", *PLACES["BERN"]), row("THUN", *PLACES["THUN"])]
    async with network_of(tmp_path, upstream) as live:
        rover = await live.rover("NEAR", at("BERN"))
        await gets(rover, "THUN")
        assert station("CHUR") not in rover.frames


async def test_the_table_may_come_late_change_and_break(tmp_path, monkeypatch):
    monkeypatch.setattr(network.random, "uniform", lambda *_: 0.05)
    upstream = Upstream()
    bern, upstream.replies[""] = upstream.rows.pop(0), b"HTTP/1.1 503 Busy\r\n\r\n"
    async with network_of(tmp_path, upstream, "refresh_s = 5") as live:
        source, rover = live.caster.sources.streams["NET"], await live.rover("NEAR", at("BERN"))
        await rover.until_text("the network is down")
        assert "status 503" in await until(lambda: live.caster.alarms.current.get("source/NET"))
        upstream.replies.clear()
        await gets(rover, "THUN")
        upstream.rows.append(bern)
        await gets(rover, "BERN")
        upstream.replies[""] = table(upstream.rows)[:-100]
        assert "the last one stays" in await until(lambda: source.trouble)
        await gets(await live.rover("NEAR", at("SION")), "SION")


async def test_a_wrong_login_is_an_alarm_and_ever_rarer(tmp_path):
    upstream = Upstream()
    upstream.rows = [row(f"B{index}", 46 + index / 100, 7) for index in range(100)]
    upstream.replies = {f"B{index}": b"HTTP/1.1 401 Unauthorized\r\n\r\n" for index in range(100)}
    async with network_of(tmp_path, upstream) as live:
        for index in range(20):
            await live.rover("NEAR", rtcm.gga(46 + index / 20, 7, 600))
        await until(lambda: len(upstream.bases_asked()) >= 8)
        assert "refused the login" in live.caster.sources.streams["NET"].trouble
    times_s = [at_s for name, at_s in upstream.asked if name]
    assert times_s[7] - times_s[0] > 0.5


async def test_no_more_than_max_open(tmp_path):
    upstream = Upstream()
    async with network_of(tmp_path, upstream, "max_open = 1") as live:
        await gets(await live.rover("NEAR", at("BERN")), "BERN")
        await gets(await live.rover("NEAR", at("THUN")), "BERN")
        assert upstream.bases_asked() == ["BERN"]


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("", "BERN CHUR LYON SION THUN"),
        ('only_bases = "*N"\ndrop_bases = ["S*", "THUN"]', "BERN LYON"),
        ('countries = "fra"', "LYON"),
        ("within = [7.4, 46.5, 9, 48]", "BERN THUN"),
        ("within = [9, 40, 5, 48]", "CHUR LYON"),
    ],
)
async def test_choosing_rows(tmp_path, source, names):
    upstream = Upstream()
    upstream.rows += [row("LYON", "45,76", 4.84, country="FRA"), row("VRS", 47, 8, solution=1), "STR;X\r\n"]
    upstream.rows += [row("CMR", 47, 8, "CMR+"), row("NULL", 0, 0), row("NAN", "nan", 8), row("NONE", "", "")]
    async with network_of(tmp_path, upstream, source) as live:
        listed = await until(lambda: live.caster.sources.streams["NET"].listed)
    assert [one.name for one in listed] == names.split()


def test_tables_as_casters_send_them():
    body = table([row("A", 47, 359)]).partition(b"\r\n\r\n")[2]
    chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n9\r\n%b\r\n%X\r\n%b\r\n0\r\n\r\n"
    assert listed_bases(chunked % (body[:9], len(body) - 9, body[9:])) == [("A", "CHE", 47, -1, False, None)]
    for reply in (b"", b"\xd3\0\0", b"HTTP/1.1 200 OK\r\n\r\n<html>", b"x" * 100_000):
        with pytest.raises(Refused):
            listed_bases(reply)


def test_a_byte_order_mark_hides_no_base():
    reply = b"SOURCETABLE 200 OK\r\n\r\n\xef\xbb\xbfSTR;A;;RTCM 3;;;;;CHE;47;8\r\nENDSOURCETABLE\r\n"
    assert [base.name for base in listed_bases(reply)] == ["A"]


async def test_a_rover_is_told_what_is_wrong_with_its_gga(tmp_path):
    async with network_of(tmp_path, Upstream()) as live:
        rover = await live.rover("NEAR", rtcm.nmea("GPGGA,120000,473.5,N,00727.6,E,1,9,1,900,M,48,M,,"))
        assert "two digits of minutes" in rtcm.text(await rover.until_count(1029))


def test_a_real_table_of_network_solutions_has_no_bases():
    reply = shared("sourcetables/sapos_2017.log").read_bytes()
    assert listed_bases(reply[reply.index(b"SOURCETABLE 200") :]) == []


async def test_a_transforming_mountpoint_and_the_replay_of_its_recording(tmp_path):
    upstream, source = Upstream(), 'frame = "ITRF2020"\nepoch = "observation"'
    async with network_of(tmp_path, upstream, source, 'frame = "ETRF2000"\nrecord = "kept"') as live:
        rover = await live.rover("NEAR", at("BERN"))
        await rover.until_count(1074)
    [current, *_] = rtcm.only(rover.frames, 1005)
    assert 0.8 < np.linalg.norm(rtcm.position(current) - rtcm.position(station("BERN"))) < 2
    [recorded] = {path.parent for path in (tmp_path / "kept").rglob("*") if path.is_file()}
    arguments = [
        "replay",
        live.config,
        "--mountpoint",
        "NEAR",
        "--input",
        recorded,
        "--output",
        tmp_path / "o",
    ]
    succeed(*arguments)
    assert current in (tmp_path / "o").read_bytes()


async def test_a_doubt_about_one_base_ends_with_its_use(tmp_path):
    async with network_of(tmp_path, Upstream()) as live:
        source, rover = live.caster.sources.streams["NET"], await live.rover("NEAR", at("BERN"))
        await gets(rover, "BERN")
        [base] = source.in_use
        base.stream.guard.doubt = "it names another frame"
        await until(lambda: source.guard.doubt)
        rover.close()
        await until(lambda: not source.guard.doubt)


async def test_a_reload_that_changes_the_network_lets_its_rovers_go(tmp_path):
    upstream = Upstream()
    async with network_of(tmp_path, upstream) as live:
        rover = await live.rover("NEAR", at("BERN"))
        await gets(rover, "BERN")
        live.config.write_text(live.config.read_text().replace('"network"', '"network"\ndrop_bases = "BERN"'))
        assert await live.service.reload() is None
        assert "connect again" in rtcm.text(await rover.until_closed())
        await gets(await live.rover("NEAR", at("BERN")), "THUN")
        await until(lambda: upstream.open == ["THUN"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (config("1/BERN"), "without a mountpoint"),
        (config(1).replace("//", "//us:word@"), "holds a login"),
        (config(1).replace("nearest", "failover"), 'set this to "nearest"'),
        (config(1, "within = [5, 48, 11, 45]"), "west, south, east, north"),
        (config(1, 'frame = "CHTRS95"\nepoch = 1993\nsurveyed = [2600000, 1200000, 550]'), "many bases"),
    ],
)
def test_bad_settings(tmp_path, text, words):
    with pytest.raises(SettingsError, match=words):
        load_config(write_config(tmp_path, text))
