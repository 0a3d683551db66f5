"""Noise, torn frames, reconnects and floods: rovers wait through them, and get nothing wrong."""

import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from ntrip.rtcm.framing import Framer, seal
from ntrip.rtcm.station import station_frame
from ntrip.sources.stream import distributor, pacer, state, stream
from tests.support import rtcm
from tests.support.live import SWISS, hung_up, running, taken
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations, station

NMEA = rtcm.gga(46.9, 7.5, 900)
UBX = b"\xb5\x62\x01\x07\x5c\x00" + bytes(94)
CMR = b"\x02\x00\x93\x10\xd3\x00\x01" + bytes(range(200))
ELSEWHERE = np.add(ZIMMERWALD, 300)


@pytest.mark.parametrize("noise", [b"\r\n" * 30, NMEA, UBX], ids=["line ends", "NMEA", "UBX"])
async def test_rovers_wait_through_other_data(tmp_path, noise):
    async with running(tmp_path) as live:
        plain, fixed, base = await live.rover("PLAIN"), await live.rover("FIXED"), await live.base()
        await taken(live, base, noise)
        live.caster.sources.streams["ZIMM"].unframed_s -= 4
        await taken(live, base, noise)
        late = await live.rover("FIXED")
        base.send(epoch(1))
        for rover in (plain, fixed, late):
            await rover.until_frame(observations(1, 1094))
        assert plain.raw == epoch(1)


async def test_another_format_is_named_with_what_to_set_and_given_up_only_if_it_lasts(tmp_path, caplog):
    async with running(tmp_path) as live:
        plain, fixed, base = await live.rover("PLAIN"), await live.rover("FIXED"), await live.base()
        source = live.caster.sources.streams["ZIMM"]
        await taken(live, base, CMR)
        source.unframed_s -= stream.RECOGNISE_S
        base.send(CMR)
        for rover in (plain, fixed):
            assert "sends no RTCM 3" in rtcm.text(await rover.until_count(1029))
        live.caster.alarms.update()
        assert "set format in [sources.ZIMM]" in live.caster.alarms.current["source/ZIMM"]
        assert caplog.text.count("set format") == 1
        assert len(live.caster.sessions.rovers) == 2
        source.unframed_s -= state.UNFIT_S
        assert "does not send RTCM 3" in rtcm.text(await fixed.until_closed())
        base.send(epoch(1))
        assert b"".join(await plain.until_frame(observations(1, 1094))) == plain.raw
        assert (await live.rover("FIXED")).status == 200


async def test_a_stated_format_is_relayed_untouched(tmp_path):
    text = SWISS.partition("[mountpoints.FIXED]")[0].replace('"secret"', '"secret"\nformat = "CMR"')
    async with running(tmp_path, text) as live:
        rover = await live.rover("PLAIN")
        (await live.base()).send(CMR * 30)
        await rover.until(lambda _: rover.raw == CMR * 30)
        live.caster.alarms.update()
        assert not live.caster.alarms.current


@pytest.mark.parametrize("size", [1, 3, 24])
async def test_a_base_that_dies_in_its_first_frame(tmp_path, size):
    async with running(tmp_path) as live:
        rover, base = await live.rover("PLAIN"), await live.base()
        await taken(live, base, epoch(1)[:size])
        await hung_up(live, base)
        (await live.base()).send(epoch(2))
        await rover.until_frame(observations(2, 1094))
        assert rover.raw == epoch(2)


async def test_a_base_that_comes_back_unchanged_loses_no_epoch(tmp_path, monkeypatch):
    monkeypatch.setattr(distributor, "RESUME_AFTER_S", 0.02)
    async with running(tmp_path) as live:
        rover, base = await live.rover("FIXED"), await live.base()
        await taken(live, base, epoch(0))
        await hung_up(live, base)
        base = await live.base()
        for second in range(1, 15):
            base.send(epoch(second)[25:])
            await rover.until_frame(observations(second, 1094))
        assert len(set(rtcm.only(rover.frames, 1005))) == 1
        assert numbers(await (await live.rover("PLAIN")).until_count(1005)) == [1005]


@pytest.mark.parametrize(
    "change", ["number", "program", "long away", "has moved before", "doubted", "turned off"]
)
async def test_a_base_that_may_have_changed_must_name_its_station(tmp_path, change):
    text = SWISS.replace('"secret"', f'"secret"\nresume_s = {0 if change == "turned off" else 60}')
    async with running(tmp_path, text) as live:
        rover, base = await live.rover("FIXED"), await live.base()
        source, number = live.caster.sources.streams["ZIMM"], 8 if change == "number" else 7
        await taken(live, base, station(np.add(ZIMMERWALD, change == "has moved before")) + epoch(0))
        await rover.until_frame(observations(0, 1094))
        if change == "doubted":
            await taken(
                live, base, rtcm.frame((1300, 12), (8, 5), *((one, 8) for one in b"ITRF2020"), (0, 16))
            )
        source.heard_s -= 100 * (change == "long away")
        await hung_up(live, base)
        other = b"SOURCE secret /ZIMM\r\nSource-Agent: NTRIP other\r\n\r\n"
        base = await (live.ask(other) if change == "program" else live.base())
        await taken(live, base, epoch(1, station_id=number)[25:])
        assert source._resume not in source._timers
        count = len(rover.frames)
        base.send(station(ELSEWHERE, number))
        frames = (await rover.until_frame(observations(1, 1094, station_id=number)))[count:]
        first = rtcm.only(frames, 1005, 1074)[0]
        assert np.linalg.norm(rtcm.position(first) - ELSEWHERE) < 1


@pytest.mark.parametrize("case", ["another kind", "held", "after a reload", "back again"])
async def test_no_observation_goes_out_under_another_station(tmp_path, case):
    async with running(tmp_path) as live:
        base, stray = (
            await live.base(),
            observations(5, 1077 if case == "another kind" else 1074, station_id=8),
        )
        await taken(live, base, epoch(1))
        if case == "after a reload":
            live.config.write_text(live.config.read_text() + "tolerance_mm = 1\n")
            await live.service.reload()
        rover = await live.rover("FIXED")
        await rover.until_count(1005)
        if case == "back again":
            await taken(live, base, station(ELSEWHERE, 8))
            stray = observations(5)
        await taken(live, base, stray)
        base.send(epoch(6, np.add(ZIMMERWALD, 600), 9))
        assert stray not in await rover.until_frame(observations(6, 1094, station_id=9))


async def test_failover_ranks_a_base_that_sends_no_frames_as_silent(tmp_path):
    text = "".join(f'[sources.{name}]\ntype = "push"\npassword = "secret"\n' for name in "AB")
    text += '[mountpoints.M]\nsource = ["A", "B"]\npublic = true\nfailover_s = 100\n'
    async with running(tmp_path, text) as live:
        first, second = await live.base("A"), await live.base("B")
        await taken(live, first, epoch(1), "A")
        await hung_up(live, first, "A")
        first = await live.base("A")
        for data in (NMEA, station()):
            await taken(live, first, data, "A")
            await taken(live, second, epoch(2, ELSEWHERE, 8), "B")
            rover = await live.rover("M")
            assert await rover.until_count(1005) == [station(ELSEWHERE, 8)]


async def test_a_long_text_is_cut_between_words_and_bears_the_stations_number(tmp_path):
    async with running(tmp_path) as live:
        rovers, base = [await live.rover(name) for name in ("PLAIN", "FIXED")], await live.base()
        base.send(epoch(1, station_id=321))
        text = "The station coordinate is now 1234.5 mm off. " * 9 + "Connect again"
        for rover, session in zip(rovers, list(live.caster.sessions.rovers.values()), strict=True):
            await rover.until_count(1094)
            session.expel(text)
            parts = [rtcm.decode(one) for one in rtcm.only(await rover.until_closed(), 1029)]
            assert {part.DF003 for part in parts} == {321}
            assert [word for part in parts for word in part.DF140.split()] == text.split()
            assert not any(part.DF140.endswith("1234.5 ") for part in parts)


FLOODS = {
    "0xD3": b"\xd3" * 150_000,
    "false starts": b"\xd3\x03" * 75_000,
    "empty frames": seal(b"") * 25_000,
    "all numbers": b"".join(seal((number << 4).to_bytes(2)) for number in range(1400, 4096)),
    "no station": observations(1, more=True) * 4000,
    "stations": b"".join(station_frame(7, tuple(np.add(ZIMMERWALD, step))) for step in range(3000)),
}


@pytest.mark.parametrize("flood", FLOODS)
async def test_a_flood_is_worked_off_in_slices_and_leaves_nothing_behind(
    tmp_path, monkeypatch, caplog, flood
):
    sizes, feed = [], Framer.feed
    monkeypatch.setattr(Framer, "feed", lambda self, block: sizes.append(len(block)) or feed(self, block))
    async with running(tmp_path) as live:
        rover, base = await live.rover("FIXED", NMEA), await live.base()
        source = live.caster.sources.streams["ZIMM"]
        await taken(live, base, FLOODS[flood])
        assert len(source.feeds[1]._holdback._held) < 1500
        assert len(source.traffic.periods_s) <= 128
        base.send(epoch(2) + epoch(3))
        stations = rtcm.only(await rover.until_frame(observations(3, 1094)), 1005)
        assert len(set(stations)) < 25
        assert np.linalg.norm(rtcm.position(stations[-1]) - ZIMMERWALD) < 0.2
    assert max(sizes) <= pacer.SLICE_BYTES
    assert len(caplog.records) < 40


async def test_a_large_read_keeps_its_order_and_yields_to_the_loop(tmp_path):
    async with running(tmp_path) as live:
        rover, source = await live.rover("PLAIN"), live.caster.sources.streams["ZIMM"]
        source.open("the test")
        parts = [epoch(0), epoch(1) * 500, epoch(2)]
        for part in parts:
            source.receive(part)
        assert source.traffic.frames < 200
        await rover.until_frame(observations(2, 1094))
        assert rover.raw == b"".join(parts)


@pytest.mark.parametrize("step_s", [3600, -3600, 1024 * 604_800, -1024 * 604_800])
async def test_a_step_of_the_clock_moves_neither_a_station_nor_a_bill(tmp_path, monkeypatch, step_s):
    true_time, began_s = time.time, time.monotonic()
    async with running(tmp_path, SWISS + '[journal]\npath = "journal.sqlite"\n') as live:
        early, base = await live.rover("FIXED", NMEA), await live.base()
        base.send(epoch(1))
        await early.until_frame(observations(1, 1094))
        monkeypatch.setattr("time.time", lambda: true_time() + step_s)
        late = await live.rover("FIXED", NMEA)
        base.send(epoch(2))
        for rover in (early, late):
            await rover.until_frame(observations(2, 1094))
        positions = [rtcm.position(one) for one in rtcm.only(early.frames + late.frames, 1005)]
        assert np.ptp(positions, axis=0).max() < 0.00011
        live.caster.alarms.update()
        [alarm] = live.caster.alarms.current.values()
        assert "clock" in alarm
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal:
        lengths_s = [length_s for (length_s,) in journal.execute("SELECT ended - began FROM sessions")]
    assert len(lengths_s) == 2
    assert all(0 < length_s < time.monotonic() - began_s for length_s in lengths_s)
