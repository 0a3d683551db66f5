"""What a caster publishes, and `mqtt` as a source."""

import asyncio
import json
import subprocess
import sys
import time

import pytest

from ntrip.caster.config import load_config
from ntrip.cluster import node
from ntrip.sources import mqtt
from tests.support import rtcm
from tests.support.broker import mosquitto, nodes
from tests.support.certificates import self_signed
from tests.support.live import SWISS, running, until, write_config
from tests.support.needs import program
from transform.errors import SettingsError

SION = (46.23, 7.36, 550.0)
PLAIN = SWISS.replace("public = true", "public = true\npublish = true", 1)


def source(url, extra=""):
    section = f'[sources.IN]\ntype = "mqtt"\nurl = "{url}"\ntopic = "base"\n{extra}\n'
    return section + '[mountpoints.OUT]\nsource = "IN"\npublic = true\n'


async def publishing(*casters):
    await until(
        lambda: any(live.service.cluster._publications and live.service.cluster.connected for live in casters)
    )


@pytest.mark.parametrize("positions", [False, True])
async def test_status_is_json_and_positions_are_a_choice(tmp_path, broker, positions):
    section = broker.section(prefix="survey/gnss", rovers=True, positions=positions, status_s=0.1)
    async with broker.client("survey/gnss/v1/#") as outsider:

        def newest(topic):
            payloads = [
                one.payload for one in outsider.heard if one.topic.matches(f"survey/gnss/v1/{topic}/+")
            ]
            return json.loads(payloads[-1]) if payloads else {}

        async with running(tmp_path, section + SWISS) as live:
            (await live.base()).send(rtcm.epoch(1))
            await live.rover("FIXED", rtcm.gga(46.951082877, 7.438632495, 600, fix=4))
            await until(lambda: any(one["station_id"] == 7 for one in newest("status").get("sources", ())))
            (rover,) = await until(lambda: newest("rovers").get("rovers"))
            assert (newest("status")["version"], newest("status")["online"]) == (1, True)
        await until(lambda: newest("status")["online"] is False)
    assert (rover["mountpoint"], "address" in rover) == ("FIXED", False)
    if positions:  # swisstopo's figures for the origin of LV95
        position = rover["position"]
        assert (position["east_m"], position["north_m"]) == pytest.approx((2_600_000, 1_200_000), abs=0.02)
        assert position["epoch"] == 1993.0
    else:
        assert rover["position"] is None


async def test_each_published_message_has_its_station_and_none_is_retained(tmp_path, broker):
    async with running(tmp_path, broker.section() + PLAIN) as live, broker.client("+/v1/rtcm/#") as outsider:
        await publishing(live)
        stream = live.caster.sources.streams["ZIMM"]
        base = await live.base()
        for count, data in enumerate([rtcm.epoch(1), rtcm.observations(2)], 1):
            base.send(data)
            await until(lambda count=count: len(outsider.heard) == count)
        base.close()
        await until(lambda: not stream.peer)
        (await live.base()).send(rtcm.observations(3, station_id=8) + rtcm.epoch(4, station_id=8))
        await until(lambda: len(outsider.heard) == 3)
        expected = [rtcm.epoch(1), rtcm.station() + rtcm.observations(2), rtcm.epoch(4, station_id=8)]
        assert [one.payload for one in outsider.heard] == expected
        first = outsider.heard[0]
        assert (first.topic.value, first.qos) == ("epochcaster/v1/rtcm/PLAIN", 0)
        assert first.properties.MessageExpiryInterval <= 2
        assert float(dict(first.properties.UserProperty)["time_s"]) == pytest.approx(time.time(), abs=30)
        async with broker.client("#") as late:
            await late.publish("last", b"")
            await until(lambda: late.heard)
            assert not any(one.retain for one in late.heard)


async def test_one_node_publishes_what_a_rover_at_the_stated_place_gets(tmp_path, broker, quick_duties):
    text = f"{SWISS}publish = true\npublish_at = {list(SION)}\n"
    async with (
        nodes(tmp_path, broker.node("a", text), broker.node("b", text)) as (a, b),
        broker.client("+/v1/rtcm/FIXED") as outsider,
    ):
        await publishing(a, b)
        there, nowhere = await b.rover("FIXED", rtcm.gga(*SION)), await b.rover("FIXED")
        base = await b.base()

        def heard():
            return rtcm.split(b"".join(one.payload for one in outsider.heard))

        for second in (1, 2):
            base.send(rtcm.epoch(second))
            await until(lambda second=second: rtcm.observations(second, 1094) in heard())
        assert len(rtcm.only(heard(), 1094)) == 2
        (station,) = set(rtcm.only(heard(), 1005))
        assert station == (await there.until_count(1005))[0] != (await nowhere.until_count(1005))[0]
        assert "near latitude 46.2300, longitude 7.3600" in rtcm.text(heard())


async def test_a_publication_fails_over_and_ends_with_a_reload(tmp_path, broker):
    spare = '[sources.SPARE]\ntype = "push"\npassword = "secret"\n'
    text = spare + spare.replace("SPARE", "ZIMM") + '[mountpoints.OUT]\nsource = ["ZIMM", "SPARE"]\n'
    async with (
        running(tmp_path, f"{broker.section()}{text}publish = true") as live,
        broker.client("+/v1/rtcm/#") as outsider,
    ):
        await publishing(live)
        first, second = await live.base(), await live.base("SPARE")
        second.send(rtcm.epoch(1, station_id=8))
        first.send(rtcm.epoch(1))
        await until(lambda: outsider.heard)
        first.close()

        def has_moved():
            second.send(rtcm.observations(2, station_id=8))
            return outsider.heard[-1].payload == rtcm.station(station_id=8) + rtcm.observations(
                2, station_id=8
            )

        await until(has_moved)
        assert outsider.heard[0].payload == rtcm.epoch(1)
        write_config(tmp_path, broker.section() + text)
        assert await live.service.reload() is None
        streams = live.caster.sources.streams.values()
        await until(lambda: all(stream.taps == (stream._reconnection.tap,) for stream in streams))


async def test_a_place_outside_the_model_is_an_alarm(tmp_path, broker):
    text = f"{SWISS}publish = true\npublish_at = [60, 18, 0]\n"
    async with running(tmp_path, broker.section() + text) as live, broker.client("+/v1/rtcm/#") as outsider:
        await publishing(live)
        (await live.base()).send(rtcm.epoch(1))
        await until(
            lambda: "FIXED is not published" in "".join(live.service.cluster.alarms()) and outsider.heard
        )
        assert {*rtcm.numbers(rtcm.split(b"".join(one.payload for one in outsider.heard)))} == {1029}


async def test_a_source_skips_what_is_retained_or_late(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(mqtt, "_SETTLE_S", 0)
    async with broker.client() as base:
        await base.publish("base", rtcm.epoch(99, station_id=9), retain=True, qos=1)
        async with running(tmp_path, source(broker.url, "max_age_s = 0.5")) as live:
            rover = await live.rover("OUT")
            await until(lambda: live.caster.sources.streams["IN"].peer)
            began_s = time.monotonic()
            await base.publish("base", rtcm.epoch(100)[:40])
            await base.publish("base", rtcm.epoch(100)[40:])
            await rover.until_count(1094)
            broker.freeze()
            await base.publish("base", rtcm.epoch(100.1, station_id=8))
            await asyncio.sleep(0.9)
            broker.thaw()
            fresh = rtcm.observations(130 + time.monotonic() - began_s, station_id=8)
            await base.publish("base", fresh)
            await rover.until_frame(fresh)
    assert rover.raw == rtcm.epoch(100) + rtcm.station(station_id=8) + fresh


async def test_tls_and_logins(tmp_path):
    certificate, _ = self_signed(tmp_path, "broker")
    key, passwords = certificate.with_suffix(".key"), tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "caster", "right"], check=True)
    options = f"certfile {certificate}\nkeyfile {key}\ncafile {certificate}\nrequire_certificate true\n"
    async with mosquitto(tmp_path, f"{options}password_file {passwords}") as broker:
        good = {"url": f"mqtts://127.0.0.1:{broker.port}", "user": "caster", "password": "right"}
        good |= {"certificate": str(certificate), "key": str(key)}
        trusting = good | {"ca_file": str(certificate)}
        for keys, words in (
            (good, "certificate is not trusted"),
            (trusting | {"password": "x"}, "refuses us"),
        ):
            async with running(tmp_path, broker.section(**keys) + SWISS) as live:
                (alarm,) = await until(live.service.cluster.alarms)
                assert words in alarm
        async with nodes(tmp_path, *(broker.node(name, **trusting) for name in "ab")) as (a, b):
            rover = await b.rover("PLAIN")
            (await a.base()).send(rtcm.epoch(1))
            await rover.until_count(1094)


async def test_a_node_that_may_not_speak_says_so_and_opens_nothing(tmp_path, monkeypatch, quick_duties):
    monkeypatch.setattr(node, "_UNHEARD_S", 0.5)
    (tmp_path / "rules").write_text("topic read #\n")
    async with mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'rules'}") as broker:
        text = f'[sources.IN]\ntype = "tcp"\naddress = "127.0.0.1:{broker.port}"\n'
        async with running(tmp_path, broker.node("a", text)) as live:
            (alarm,) = await until(live.service.cluster.alarms)
            assert "see its access rules" in alarm
            assert live.caster.sources.streams["IN"].trouble == "no node has opened it"


BROKER = '[mqtt]\nurl = "mqtt://127.0.0.1:1"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN, "PLAIN.publish: there is no broker"),
        (f"[caster]\nreuse_port = true\n{BROKER}{PLAIN}", "PLAIN.publish: each process"),
        (f"{BROKER}{SWISS}publish = true", "FIXED.publish_at: the shift depends on where a rover is"),
        (
            f'{BROKER}{SWISS}publish = true\npublish_at = [46, 7, 0]\nheights = "LN02"',
            "FIXED.publish: heights",
        ),
        (f'{BROKER}{SWISS}publish = true\nselect = "nearest"', "FIXED.publish: no base is nearest"),
        (f"{BROKER}{SWISS}publish_at = [46, 7, 0]", "FIXED.publish_at: goes with publish"),
        (f'{BROKER}cluster = true\n[sources.A]\ntype = "serial"\ndevice = "x"', "A.nodes: one device name"),
        ('[sources.A]\ntype = "serial"\ndevice = "x"\nnodes = "a"', "A.nodes: has no effect without cluster"),
        (f'{BROKER}ca_file = "x"{SWISS}', "mqtt.url: certificates are given"),
        (f'{BROKER}password = "x"{SWISS}', 'mqtt.password: has no effect without "user"'),
        (f'{BROKER}prefix = "a/#"{SWISS}', "mqtt.prefix: should be one topic"),
        (source("mqtts://127.0.0.1:1", 'ca_file = "none.pem"'), "sources.IN: ca_file .*none.pem"),
        (source("mqtt://me:secret@127.0.0.1"), "sources.IN.url: holds a login"),
    ],
)
def test_what_cannot_work_is_refused_by_its_key(tmp_path, text, words):
    with pytest.raises(SettingsError, match=words):
        load_config(write_config(tmp_path, text))


def test_a_caster_without_a_broker_never_loads_the_library(tmp_path):
    script = (
        "import sys, pathlib, ntrip.service.running as s; s.load_config(pathlib.Path(sys.argv[1]));"
        "sys.exit('aiomqtt' in sys.modules or 'paho' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, write_config(tmp_path, SWISS)], check=True)


async def test_a_rovers_doubt_is_published(tmp_path, broker):
    async with (
        broker.client("+/v1/rovers/+") as outsider,
        running(tmp_path, broker.section(rovers=True, status_s=0.1) + SWISS) as live,
    ):
        await live.rover("FIXED", rtcm.gga(*SION, fix=7))

        def doubts():
            rovers = (rover for one in outsider.heard for rover in json.loads(one.payload)["rovers"])
            return [rover["doubt"] for rover in rovers if rover["doubt"]]

        assert "typed in or simulated (fix 7)" in (await until(doubts))[0]
