"""Simulated rovers and bases on a running caster: who hears of a doubt, and who does not."""

import asyncio
import itertools
import re
from contextlib import asynccontextmanager

import pytest

from ntrip.caster.config import load_config
from ntrip.caster.status import rover_statuses, source_status
from ntrip.correction import correction
from ntrip.correction.doubts import GgaHistory, Kind, place_doubt
from ntrip.journal.reader import Selection, read_journal
from ntrip.protocol.gga import GgaReader
from ntrip.protocol.table_reader import Changes
from tests.support import rtcm
from tests.support.feeds import Bench
from tests.support.live import running, until, write_config

VISP, ZERMATT, DAVOS = (46.2941, 7.8798, 701.0), (46.0207, 7.7491, 1660.0), (46.8027, 9.836, 1610.0)
SOURCE = '[sources.ZIMM]\ntype = "push"\npassword = "secret"\nframe = "CHTRS95"\nepoch = 1993.0\n'
STATION = 'heights = "LN02"\nheight_method = "station"\n'
SOON, DROP = "gga_max_age_s = 0.3\n", 'on_doubt = "disconnect"\n'


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("ntrip.caster.caster._DOUBTS_S", 0.05)


def config(source=SOURCE, **mountpoints):
    tables = (
        f'[mountpoints.{name}]\nsource = "ZIMM"\npublic = true\n{own}\n' for name, own in mountpoints.items()
    )
    return f'[journal]\npath = "journal.sqlite"\n{source}{"".join(tables)}'


@asynccontextmanager
async def repeating(client, data):
    """`data` takes a count."""

    async def repeat():
        for count in itertools.count():
            client.send(data(count))
            await asyncio.sleep(0.05)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()


@asynccontextmanager
async def with_base(folder, text, more=b"", name="caster.toml"):
    async with (
        running(folder, text, name) as live,
        repeating(await live.base(), lambda second: more + rtcm.epoch(second, rtcm.ecef(*VISP))),
    ):
        await until(lambda: live.caster.sources.streams["ZIMM"].guard.station)
        yield live


async def status(live):
    return (await rover_statuses(list(live.caster.sessions.rovers.values())))[0]


def events(folder):
    with read_journal(folder / "journal.sqlite", Selection()) as reader:
        return list(reader.events("doubt"))


def announcement(name, year):
    letters = ((ord(letter), 8) for letter in name)
    return rtcm.frame((1300, 12), (len(name), 5), *letters, (round((year - 1900) * 100), 16))


@pytest.mark.parametrize(
    ("keys", "once", "again", "words"),
    [
        (STATION, rtcm.gga(*VISP, fix=4), b"", "over 0.3 s old"),
        (STATION, b"", rtcm.gga(*ZERMATT, fix=7), "typed in or simulated (fix 7)"),
        ('heights = "LN02"\n', b"", rtcm.gga(*VISP[:2], 100.0), "below all Swiss ground"),
        ('heights = "LN02"\n', b"", rtcm.gga(*VISP[:2], 500.0), "never changes"),
        ("epoch = 1993.0\n", b"", b"", "No GGA"),
    ],
    ids=["old", "fix 7", "typed height", "unchanging", "missing"],
)
async def test_a_doubted_place_is_told_to_all_or_the_rover_is_dropped(
    grids, tmp_path, caplog, keys, once, again, words
):
    async with with_base(tmp_path, config(WARN=keys + SOON, DROP=keys + SOON + DROP)) as live:
        dropped = await live.rover("DROP", once + again)
        async with repeating(dropped, lambda _: again):
            assert words in rtcm.text(await dropped.until_closed())
        assert "fix 7" not in words or not rtcm.only(dropped.frames, 1005)

        warned = await live.rover("WARN", once + again)
        async with repeating(warned, lambda _: again):
            await warned.until_text(words)
            assert words in (await status(live))["doubt"]
            await warned.until_count(1094, len(rtcm.only(warned.frames, 1094)) + 2)
        async with repeating(warned, lambda _: rtcm.gga(*VISP, fix=4)):
            [rover] = live.caster.sessions.rovers.values()
            await until(lambda: not rover.doubts)
    assert re.search(f"WARNING .*on WARN: .*{re.escape(words)}", caplog.text)
    told = [event for event in events(tmp_path) if words in event.text]
    assert (told[0].subject, told[1].subject, told[1].session) == ("DROP", "WARN", rover.id)
    assert events(tmp_path)[-1].text.startswith("ended: ")


@pytest.mark.parametrize(
    ("keys", "sentences", "now_s", "kind"),
    [
        ("epoch = 1993.0", [], 29, None),
        ("epoch = 1993.0", [], 31, Kind.MISSING),
        ("epoch = 1993.0", [(0, 700, 4)], 119, None),
        ("epoch = 1993.0", [(0, 700, 4)], 121, Kind.OLD),
        ("epoch = 1993.0", [(at, 700, 4) for at in range(0, 600, 10)], 600, None),
        ("epoch = 1993.0", [(at, 700 + at % 20 / 100, 1) for at in range(0, 600, 10)], 600, None),
        ("epoch = 1993.0", [(at, 700, 1) for at in range(25)], 100, None),
        ("epoch = 1993.0", [(at, 700, 1) for at in (0, 60)], 61, None),
        ("epoch = 1993.0", [(at, 700, 1) for at in (0, 10, 20, 30)], 31, Kind.TYPED),
        ("epoch = 1993.0", [(0, 700, 8)], 0, Kind.TYPED),
        ('frame = "ITRF2020"', [(0, 700, 7)], 600, None),
        ("", [], 600, None),
        ('heights = "LN02"', [(0, 700, 4), (100, 0, 4), (130, 0, 4)], 130, Kind.OLD),
        ('heights = "LHN95"', [(0, 700, 4), (100, 0, 4), (130, 0, 4)], 130, None),
    ],
)
def test_with_the_default_times(grids, keys, sentences, now_s, kind):
    history = GgaHistory(1000)
    for at_s, height_m, fix in sentences:
        history.note(GgaReader().feed(rtcm.gga(*VISP[:2], height_m, fix)), 1000 + at_s)
    doubt = place_doubt(Bench(keys).correction, history, 1000 + now_s)
    assert (doubt and doubt.kind) == kind


async def test_good_rovers_hear_nothing(grids, tmp_path, caplog):
    text = config(STATION=STATION + DROP + "gga_max_age_s = 30", FRAME=f'epoch = "observation"\n{SOON}{DROP}')
    async with with_base(tmp_path, text, announcement("CHTRF2016", 1993.0)) as live:
        standing = await live.rover("STATION", rtcm.gga(*VISP, fix=4))
        starting = await live.rover("STATION", rtcm.gga(*VISP))
        typed, silent = await live.rover("FRAME", rtcm.gga(*VISP, fix=7)), await live.rover("FRAME")
        standing.send(rtcm.gga(*VISP, fix=4).replace(b"*", b"0*"))
        for rover in (standing, starting, typed, silent):
            await rover.until_count(1094, 15)
            assert not rtcm.text(rover.frames)
    assert not events(tmp_path)
    assert "WARNING" not in caplog.text


async def test_a_far_base_is_only_a_warning_and_a_plain_stream_stays_plain(tmp_path):
    async with with_base(tmp_path, config(PLAIN="", FIXED=f"epoch = 1993.0\n{DROP}")) as live:
        plain = await live.rover("PLAIN", rtcm.gga(*DAVOS, fix=5))
        far = await live.rover("FIXED", rtcm.gga(*DAVOS, fix=5))
        await far.until_text("over 100 km away")
        for rover in (far, plain):
            await rover.until_count(1094, 3)
        assert "over 100 km" in (await status(live))["doubt"]
    assert set(rtcm.numbers(plain.frames)) == {1005, 1074, 1094}


@pytest.mark.parametrize(
    ("fields", "why", "is_placed"),
    [
        ("4617.6,N,00752.8,E,1,05,0.19,+00400,M,600.000,M", "separation is impossible", True),
        ("473.5000,N,00752.8,E,1,05,0.19,600.0,M,48,M", "latitude is not degrees and two digits", False),
    ],
)
async def test_a_malformed_gga_is_named(grids, tmp_path, caplog, fields, why, is_placed):
    async with with_base(tmp_path, config(LN02='heights = "LN02"', LHN95='heights = "LHN95"')) as live:
        sentence = rtcm.nmea(f"GPGGA,120000.00,{fields},,")
        rover = await live.rover("LN02")
        rover.send(sentence)
        await rover.until_text(why)
        assert why in (await status(live))["waiting"]
        assert why in caplog.text
        other = await live.rover("LHN95", sentence)
        await (other.until_count(1023) if is_placed else other.until_text(why))


@pytest.mark.parametrize("said", [("CHTRS95", 2016.0), ("IGS20", 1993.0), ("WGS84", 1900.0)])
async def test_a_source_that_contradicts_its_settings_is_a_doubt(tmp_path, said):
    text = config(WARN="epoch = 1993.0", DROP=f"epoch = 1993.0\n{DROP}")
    async with running(tmp_path, text) as live:
        gga = rtcm.gga(*VISP, fix=4)
        warned, dropped = await live.rover("WARN", gga), await live.rover("DROP", gga)
        async with repeating(await live.base(), lambda second: announcement(*said) + rtcm.epoch(second)):
            await warned.until_text("in 1300")
            await warned.until_count(1094)
            assert rtcm.numbers(rtcm.only(await dropped.until_closed(), 1005, 1074)) == []
            assert "in 1300" in rtcm.text(dropped.frames)
            assert (await live.rover("DROP")).status == 503
            assert "in 1300" in source_status(live.caster.sources.streams["ZIMM"])["problem"]
            await until(lambda: {"ZIMM", "WARN"} <= {event.subject for event in events(tmp_path)})


@pytest.mark.parametrize("kind", ["relay", "vrs"])
@pytest.mark.parametrize("epoch", ['"observation"', "1993.0"])
@pytest.mark.parametrize("is_in_1302", [True, False], ids=["today", "as released"])
async def test_heights_in_an_upstreams_station_are_never_applied_again(
    grids, tmp_path, monkeypatch, kind, epoch, is_in_1302
):
    if is_in_1302:
        monkeypatch.setattr("ntrip.sources.listing.listed_changes", lambda *_: Changes())
    else:
        monkeypatch.setattr(correction, "with_station_heights", lambda frame, _: frame)
    monkeypatch.setattr(correction, "_frame_notices", correction._frame_notices.__wrapped__)
    async with with_base(tmp_path, config(UP=STATION), name="upstream.toml") as upstream:
        source = f'[sources.ZIMM]\ntype = "{kind}"\nurl = "ntrip://127.0.0.1:{upstream.port}/UP"\n'
        source += f'frame = "CHTRS95"\nepoch = {epoch}\n' + f"gga = {list(VISP)}\n" * (kind == "relay")
        async with running(
            tmp_path, config(source, AGAIN=STATION, SENT='heights = "LN02"', PLAIN="")
        ) as live:
            gga = rtcm.gga(*VISP, fix=4)
            for name in ("AGAIN", "SENT"):
                rover = await live.rover(name, gga)
                await rover.until_closed()
                assert b"applied twice" in rover.raw or "applied twice" in rtcm.text(rover.frames)
                assert not rtcm.only(rover.frames, 1005, 1074, 1023)
            await (await live.rover("PLAIN", gga)).until_count(1094)


async def test_serve_names_the_cost_of_observation_once_it_sees_the_base(tmp_path, caplog):
    source = SOURCE.replace("1993.0", '"observation"\ndate = 2026-01-01')
    async with with_base(tmp_path, config(source, FIXED="epoch = 1993.0")) as live:
        await until(lambda: "45 mm too low and 11 mm sideways" in caplog.text)
        [shown] = [one for one in live.caster.source_doubts.warnings if "ZIMM.epoch" in one]
        assert "45 mm too low" in shown
        await live.caster.apply(load_config(write_config(tmp_path, config(FIXED="epoch = 1993.0"))))
        assert not live.caster.source_doubts.warnings
    assert "45 mm too low" in events(tmp_path)[0].text


def pulled(kind, port, epoch="1993.0", more=""):
    url = f"ntrip://127.0.0.1:{port}" + "/UP" * (kind != "network")
    return f'[sources.ZIMM]\ntype = "{kind}"\nurl = "{url}"\nframe = "CHTRS95"\nepoch = {epoch}\n{more}'


async def test_the_cost_of_observation_is_named_for_a_virtual_station_too(tmp_path, caplog):
    async with with_base(tmp_path, config(UP=""), name="upstream.toml") as upstream:
        source = pulled("vrs", upstream.port, '"observation"', "date = 2026-01-01\n")
        async with running(tmp_path, config(source, FIXED="epoch = 1993.0")) as live:
            await live.rover("FIXED", rtcm.gga(*VISP, fix=4))
            await until(lambda: "45 mm too low" in caplog.text)


async def test_a_base_that_is_shifted_for_each_rover_is_no_virtual_station(tmp_path):
    async with (
        with_base(tmp_path, config(UP="epoch = 1993.0"), name="upstream.toml") as upstream,
        running(tmp_path, config(pulled("vrs", upstream.port), FIXED="epoch = 1993.0")) as live,
    ):
        rover = await live.rover("FIXED", rtcm.gga(*ZERMATT, fix=4))
        await rover.until_text("shifts for each rover")


async def test_a_networks_table_says_which_base_has_heights(grids, tmp_path, monkeypatch):
    monkeypatch.setattr(correction, "with_station_heights", lambda frame, _: frame)
    monkeypatch.setattr(correction, "_frame_notices", correction._frame_notices.__wrapped__)
    async with with_base(tmp_path, config(UP=STATION), name="upstream.toml") as upstream:
        text = config(pulled("network", upstream.port), AGAIN=STATION + 'select = "nearest"')
        async with running(tmp_path, text) as live:
            rover = await live.rover("AGAIN", rtcm.gga(*VISP, fix=4))
            await until(lambda: "applied twice" in (live.caster.sources.streams["ZIMM"].guard.doubt or ""))
            await rover.until_text("is working")
            assert not rtcm.only(rover.frames, 1005, 1074)


async def test_connecting_again_does_not_help_an_unchanging_gga(grids, tmp_path):
    async with with_base(tmp_path, config(DROP=STATION + SOON + DROP)) as live:
        first = await live.rover("DROP")
        async with repeating(first, lambda _: rtcm.gga(*ZERMATT)):
            assert "never changes" in rtcm.text(await first.until_closed())
        again = await live.rover("DROP", rtcm.gga(*ZERMATT))
        assert "never changes" in rtcm.text(await again.until_closed())
        assert not rtcm.only(again.frames, 1005, 1074)
        await (await live.rover("DROP", rtcm.gga(*ZERMATT[:2], 1660.1))).until_count(1005)


async def test_a_reload_that_keeps_the_connection_does_not_forget_the_heights(grids, tmp_path):
    async with with_base(tmp_path, config(UP=STATION), name="upstream.toml") as upstream:
        source = pulled("relay", upstream.port)
        async with running(tmp_path, config(source, M=STATION)) as live:
            await until(lambda: live.caster.sources.streams["ZIMM"].guard.doubt)
            text = config(source + "max_jump_mm = 50\n", M=STATION)
            await live.caster.apply(load_config(write_config(tmp_path, text)))
            assert (await live.rover("M")).status == 503
