import re
import time

import pytest

from tests.support import rtcm
from tests.support.live import LISTEN, SWISS, running, until
from tests.support.needs import ROOT
from tests.support.network import network
from tests.support.web import ACCOUNTS, WEB, operated, operator_at, scrape, served_rover, value
from transform.errors import SettingsError


async def test_metrics_count_what_happened_and_name_no_rover(tmp_path):
    async with operated(tmp_path, '[journal]\npath = "journal.sqlite"\n' + SWISS) as (live, operator):
        base = await live.base()
        base.send(rtcm.observations(0))
        await until(lambda: live.caster.sources.streams["ZIMM"].traffic.frames)
        assert value(await scrape(operator), "delay_seconds_count") == 0
        rover = await served_rover(live, base, "PLAIN")
        await live.rover("NOWHERE", version=2)
        samples = await scrape(operator)

    assert value(samples, "rovers", mountpoint="PLAIN") == value(samples, "sessions_total") == 1
    assert value(samples, "rovers", mountpoint="FIXED") == 0
    assert value(samples, "sent_bytes_total") == len(rover.raw)
    assert value(samples, "source_bytes_total", source="ZIMM") == len(rtcm.observations(0) + rtcm.epoch(1))
    assert value(samples, "source_frames_total") == 4
    assert value(samples, "source_connected") == value(samples, "refusals_total", status="404") == 1
    assert value(samples, "delay_seconds_count") == 1
    assert value(samples, "delay_seconds_sum") > 0
    assert all(sample.labels["node"] == live.caster.settings.caster.node for sample in samples)
    labels = {label for sample in samples for label in sample.labels}
    assert labels == {"node", "source", "mountpoint", "status", "version", "le"}
    documented = (ROOT / "docs/web.md").read_text()
    for name in {re.sub("_(bucket|count|sum|created)$", "", sample.name) for sample in samples}:
        assert name.startswith("process_") or f"`{name.removeprefix('epochcaster_')}`" in documented


async def test_a_source_that_no_rover_needs_is_told_from_one_that_is_gone(tmp_path):
    async with network() as upstream, operated(tmp_path, upstream.settings + SWISS) as (_, operator):
        samples = await scrape(operator)
    assert [value(samples, "source_connected", source=name) for name in ("NET", "ZIMM")] == [0, 0]
    assert [value(samples, "source_resting", source=name) for name in ("NET", "ZIMM")] == [1, 0]


async def test_a_blocked_loop_shows_as_lag(tmp_path):
    async with operated(tmp_path) as (_, operator):
        before_s = value(await scrape(operator), "event_loop_lag_seconds_sum")
        time.sleep(0.3)

        async def shows():  # a scrape may be answered before the probe has woken
            return value(await scrape(operator), "event_loop_lag_seconds_sum") - before_s >= 0.19

        assert await until(shows)


async def test_a_source_from_a_reload_is_measured_too(tmp_path):
    async with operated(tmp_path) as (live, operator):
        live.config.write_text(live.config.read_text().replace("ZIMM", "NEW"))
        await live.service.reload()
        await served_rover(live, await live.base("NEW"))
        samples = await scrape(operator)
    assert value(samples, "delay_seconds_count") == 1
    assert {sample.labels.get("source") for sample in samples} == {None, "NEW"}


async def test_a_full_caster_is_healthy_but_not_ready(tmp_path):
    text = WEB + "[limits]\nconnections = 1\n" + SWISS
    async with running(tmp_path, text) as live, operator_at(live.service.web.address) as operator:
        assert (await operator.call("GET", "/readyz")).status == 200
        await live.rover("PLAIN")
        answer = await operator.call("GET", "/readyz")
        assert (answer.status, await answer.text()) == (503, "the caster is at its limit of 1 connections\n")
        assert (await operator.call("GET", "/healthz")).status == 200


async def test_processes_on_one_configuration_take_a_web_port_each(tmp_path):
    async with operated(tmp_path) as (first, _):
        taken = first.service.web.address
        text = f'[web]\nlisten = "{taken}"\n{ACCOUNTS}{SWISS}'
        with pytest.raises(SettingsError, match=f"web.listen: cannot listen on {taken}"):
            async with running(tmp_path, text, "second.toml"):
                pass
        text = f'{LISTEN}reuse_port = true\nnode = "two"\n{text}'
        async with (
            running(tmp_path, text, "second.toml") as second,
            operator_at(second.service.web.address) as operator,
        ):
            assert taken.port < second.service.web.address.port < taken.port + 64
            assert value(await scrape(operator), "build_info", node="two") == 1
            assert (await operator.log_in()).status == 200
