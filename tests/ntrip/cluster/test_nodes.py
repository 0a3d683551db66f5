"""Several nodes on a real Mosquitto."""

import asyncio
import json

import numpy as np
import pytest

from ntrip.cluster import reports
from ntrip.recordings.records import Kind, read_records
from tests.support import rtcm
from tests.support.broker import acquainted, nodes
from tests.support.live import SWISS, running, until
from tests.support.needs import shared

BERN = rtcm.gga(46.95, 7.44, 600)
MOVED = tuple(np.add(rtcm.ZIMMERWALD, (0.5, 0, 0)))


def stream(live, name="ZIMM"):
    return live.caster.sources.streams[name]


def alarm(live, words):
    return until(lambda: [text for text in live.cluster.alarms() if words in text], f"an alarm of {words}")


async def received(pushed_to, asked, data, mountpoint, gga):
    rover = await asked.rover(mountpoint, gga)
    await until(lambda: not asked.caster.sessions.queue.has_work)
    base = await pushed_to.base()
    last = rtcm.frame((1013, 12), size=9)
    for at in range(0, len(data), 997):
        base.send(data[at : at + 997])
        await asyncio.sleep(0)
    base.send(last)
    await rover.until_frame(last)
    return rover.raw


async def test_a_rover_gets_another_nodes_base_byte_for_byte_as_from_a_single_node(
    tmp_path, broker, grids, monkeypatch
):
    monkeypatch.setattr("ntrip.correction.transforming._NEWCOMER_S", 1000)
    data = b"".join(rtcm.epoch(second) + rtcm.station(number=1032) for second in range(60))
    text = SWISS + '[mountpoints.LN02]\nsource = "ZIMM"\npublic = true\nheights = "LN02"\nrepeat_s = 1000\n'
    text = text.replace('"secret"', '"secret"\ndate = 2026-01-01')
    text = text.replace("epoch = 1993.0", "epoch = 1993.0\nrepeat_s = 1000")
    for mountpoint in ("PLAIN", "FIXED", "LN02"):
        async with running(tmp_path, text) as single:
            expected = await received(single, single, data, mountpoint, BERN)
        async with nodes(tmp_path, broker.node("a", text), broker.node("b", text)) as (a, b):
            assert await received(a, b, data, mountpoint, BERN) == expected
        assert expected.startswith(data) == (mountpoint == "PLAIN")
        assert (1023 in rtcm.numbers(rtcm.split(expected))) == (mountpoint == "LN02")


async def test_a_real_capture_crosses_unchanged(tmp_path, broker):
    data = shared("rtk/base_reencoded.rtcm3").read_bytes()
    async with nodes(tmp_path, broker.node("a"), broker.node("b")) as (a, b):
        assert (await received(a, b, data, "PLAIN", b""))[:-15] == data


async def test_a_late_node_gets_the_station_first_and_lists_the_base(tmp_path, broker):
    async with nodes(tmp_path, broker.node("a")) as (a,):
        base = await a.base()
        base.send(rtcm.epoch(1))
        await until(lambda: stream(a).station_message)
        async with running(tmp_path, broker.node("b")) as b:
            await acquainted(a, b)
            rover = await b.rover("PLAIN")
            base.send(rtcm.observations(2))
            assert await rover.until_frame(rtcm.observations(2)) == [rtcm.station(), rtcm.observations(2)]
            assert (await b.table())[0][9:11] == ["46.88", "7.47"]


async def test_a_lost_change_of_the_station_is_made_up_for(tmp_path, broker, monkeypatch):
    async with nodes(tmp_path, broker.node("a"), broker.node("b")) as (a, b):
        here, there, base = await a.rover("FIXED"), await b.rover("FIXED"), await a.base()
        base.send(rtcm.epoch(1))
        await there.until_count(1094)
        with monkeypatch.context() as patch:
            patch.setattr(a.cluster._link, "send", lambda *_: None)
            base.send(rtcm.epoch(2, MOVED))
            await here.until_count(1094, 2)
        base.send(rtcm.observations(3))
        for rover in (here, there):
            await rover.until_frame(rtcm.observations(3))
        before, after = rtcm.only(there.frames, 1005)
        assert after == rtcm.only(here.frames, 1005)[-1]
        assert rtcm.position(after) - rtcm.position(before) == pytest.approx((0.5, 0, 0), abs=2e-4)


async def test_a_late_node_distrusts_a_base_that_jumped_before_it_came(tmp_path, broker):
    text = SWISS.replace('type = "push"', 'type = "push"\nmax_jump_mm = 20')
    async with nodes(tmp_path, broker.node("a", text)) as (a,):
        base = await a.base()
        base.send(rtcm.epoch(1))
        await until(lambda: stream(a).station_message)
        base.send(rtcm.epoch(2, MOVED))
        await until(lambda: stream(a).unfit)
        async with running(tmp_path, broker.node("b", text)) as b:
            await acquainted(a, b)
            base.send(rtcm.epoch(3, MOVED))
            await until(lambda: stream(b).station_message)
            assert (await b.rover("FIXED", version=2)).status == 503


async def test_a_second_base_is_refused_until_the_first_has_left(tmp_path, broker):
    async with nodes(tmp_path, broker.node("a"), broker.node("b")) as (a, b):
        rover, first = await a.rover("PLAIN"), await a.base()
        first.send(rtcm.epoch(1))
        await until(lambda: stream(b).peer)
        assert b"OK" not in (await b.base()).head
        first.close()
        await until(lambda: not stream(b).peer)
        (await b.base()).send(rtcm.epoch(2, MOVED, 8))
        await rover.until_count(1094, 2)
        assert rover.raw == rtcm.epoch(1) + rtcm.epoch(2, MOVED, 8)


async def test_of_two_bases_that_both_got_in_one_stays_and_nothing_is_mixed(tmp_path, broker):
    async with nodes(tmp_path, *map(broker.node, "abc")) as casters:
        rovers = [await live.rover("PLAIN") for live in casters]
        bases = {7: await casters[0].base(), 8: await casters[1].base()}
        for station_id, base in bases.items():
            base.send(rtcm.epoch(1, station_id=station_id))
        await alarm(casters[1], "two bases push to source ZIMM")
        loser = 8 if casters[0].caster.sources.bases["ZIMM"].is_open else 7
        await bases.pop(loser).until_closed()
        ((winner, base),) = bases.items()
        await until(lambda: "node " + "ab"[loser - 7] not in (stream(casters[2]).peer or ""))
        last = rtcm.observations(2, station_id=winner)
        base.send(last)
        for rover in rovers:
            for message in map(rtcm.decode, await rover.until_frame(last)):
                if message.identity == "1005":
                    station_id = message.DF003
                assert station_id == message.DF003


async def test_a_source_that_means_something_else_here_is_not_taken(tmp_path, broker):
    other = SWISS.replace('epoch = "observation"', "epoch = 2016.0")
    async with nodes(tmp_path, broker.node("a"), broker.node("b", other)) as (a, b):
        base = await a.base()
        base.send(rtcm.epoch(1))
        (text,) = await alarm(b, "source ZIMM is not taken")
        assert "epoch observation" in text
        assert "epoch 2016.0" in text
        assert stream(b).traffic.bytes == 0

        b.config.write_text(broker.node("b"))
        assert await b.service.reload() is None
        rover = await b.rover("PLAIN")
        base.send(rtcm.observations(2))
        assert await rover.until_frame(rtcm.observations(2)) == [rtcm.station(), rtcm.observations(2)]


async def test_different_models_raise_an_alarm_until_a_reload_ends_it(tmp_path, broker, caplog):
    nordic = f'[models.nordic]\npath = "{shared("grids/eur_nkg_nkgrf17vel.tif")}"\nframe = "ETRF2014"\n'
    async with nodes(
        tmp_path, broker.node("a"), broker.node("b", f'{SWISS}model = "nordic"\n{nordic}')
    ) as casters:
        for live in casters:
            (text,) = await alarm(live, "mountpoint FIXED differs")
            assert text.count("sha256:") == 2
            assert text in caplog.text
        casters[1].config.write_text(broker.node("b"))
        await casters[1].service.reload()
        await until(lambda: not any(live.cluster.alarms() for live in casters))


async def test_two_processes_of_one_name_raise_an_alarm_and_still_work(tmp_path, broker):
    async with nodes(tmp_path, broker.node("a/#"), broker.node("a/#")) as (one, other):
        await alarm(one, 'several processes are named "a/#"')
        assert (await received(one, other, rtcm.epoch(1), "PLAIN", b"")).startswith(rtcm.epoch(1))


@pytest.mark.parametrize("positions", [False, True])
async def test_an_operator_sees_and_disconnects_another_nodes_rover(tmp_path, broker, positions):
    texts = [broker.node(name, positions=positions, status_s=0.1) for name in "ab"]
    async with nodes(tmp_path, *texts) as (a, b), broker.client("#") as outsider:
        rover = await b.rover("FIXED", BERN)
        await until(lambda: a.cluster.others()["b"]["mountpoints"][1]["rovers"] == 1)
        assert not [one for one in outsider.heard if "rovers" in one.topic.value], "nobody has asked yet"
        (status,) = await until(lambda: a.cluster.others()["b"]["rovers"])
        assert status["agent"] == "NTRIP test"
        assert (status["position"] and round(status["position"]["lat_deg"], 4)) == (
            46.95 if positions else None
        )
        assert not await a.cluster.disconnect("b", "nobody")
        assert not await a.cluster.disconnect("c", status["id"])
        assert await a.cluster.disconnect("b", status["id"])
        assert "operator" in rtcm.text(await rover.until_closed())
        await until(lambda: not a.cluster.others()["b"]["rovers"])


async def test_a_list_of_several_pages_arrives_whole_and_stays_current(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(reports, "_PAGE", 2)
    async with nodes(tmp_path, *(broker.node(name, status_s=0.1) for name in "ab")) as (a, b):
        rovers = [await b.rover("PLAIN") for _ in range(5)]

        def fixes():
            return [status["fix"] for status in a.cluster.others()["b"]["rovers"]]

        await until(lambda: fixes() == [None] * 5)
        rovers[-1].send(BERN)
        await until(lambda: fixes() == [None] * 4 + ["autonomous"])


async def test_malformed_messages_are_counted_and_skipped(tmp_path, broker):
    newer = json.dumps({"version": 2, "node": "z", "instance": "z", "online": False})
    async with nodes(tmp_path, broker.node("a"), broker.node("b")) as (a, b), broker.client() as outsider:
        before = b.cluster.dropped
        for topic in ("status/z", "cluster/beat", "cluster/data/ZIMM", "cluster/rovers", "cluster/order"):
            for payload in (b"", b"\xff\xfe", b"[]", newer):
                await outsider.publish(f"epochcaster/v1/{topic}", payload)
        await until(lambda: b.cluster.dropped == before + 20)
        assert (await received(a, b, rtcm.epoch(1), "PLAIN", b"")).startswith(rtcm.epoch(1))


async def test_a_shared_folder_holds_each_epoch_once_and_in_order(tmp_path, broker):
    text = SWISS.replace('type = "push"', 'type = "push"\nrecord = "kept"')
    async with nodes(tmp_path, broker.node("a", text), broker.node("b", text)) as casters:
        for second in range(3):
            base = await casters[second % 2].base()
            base.send(rtcm.epoch(second))
            await until(lambda: all(stream(live).station_message for live in casters))
            base.close()
            await until(lambda: not any(stream(live).peer for live in casters))
    records = [record for path in sorted((tmp_path / "kept/ZIMM").iterdir()) for record in read_records(path)]
    assert [one.data for one in records if one.kind is Kind.SOURCE] == [rtcm.epoch(n) for n in range(3)]
