"""Monitors in a running caster, on two real stations with a simulated velocity field and height surface."""

import asyncio
import json
import signal
import sqlite3
import subprocess
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest

from ntrip.correction.doubts import place_doubt
from ntrip.monitor import monitor as monitor_module
from ntrip.monitor import monitors as monitors_module
from tests.support import rtcm, stromlo
from tests.support.broker import mosquitto, nodes
from tests.support.browser import browser_page
from tests.support.live import running, until
from tests.support.stromlo import MESSAGES, mean_mm
from tests.support.web import operated

PUSH = 'type = "push"\npassword = "secret"\ntimeout_s = 600\n'
BASE = f"[sources.BASE]\n{PUSH}{stromlo.REFERENCE}"
STEP = 10


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    stromlo.need_rtklib()
    stromlo.write_models(tmp_path)
    monkeypatch.setattr(monitor_module, "_BATCH_S", 0.02)
    monkeypatch.setattr(monitor_module, "_RETRY_S", 0.1)


def config(monitor="window_s = 20", mountpoint=f'source = "BASE"\npublic = true\n{MESSAGES}', sources=BASE):
    return f"""{stromlo.DEFINITIONS}
{sources}
[sources.STATION]
{PUSH}{stromlo.REFERENCE}
[mountpoints.M]
{mountpoint}
[monitors.WATCH]
source = "STATION"
mountpoint = "M"
system = "ITRF2014+SIM"
epoch = 2000.0
known = {[float(value) for value in stromlo.known()]}
antenna_offset_mm = 44
{monitor}
"""


class Site:
    """Pushes both stations, as fast as the monitor takes them."""

    def __init__(self, live):
        self.live, self.second = live, 0

    async def connect(self, base="BASE"):
        self.station = await self.live.base("STATION")
        self.send_base = base and (await self.live.base(base)).send
        await until(lambda: self.monitor.base, "the monitor to join")
        return self

    @property
    def monitor(self):
        return self.live.service.monitors.running["WATCH"]

    @property
    def status(self):
        return self.live.service.monitors.statuses()[0]

    @property
    def alarms(self):
        self.live.caster.alarms.update()
        return [text for key, text in self.live.caster.alarms.current.items() if key.startswith("monitor/")]

    async def play(self, count, off_mm=(0, 0, 0), without=(), step=STEP):
        for first in range(self.second, self.second + count, step):
            self.station.send(b"".join(stromlo.station_bursts(first, step, without)))
            self.send_base(b"".join(stromlo.base_bursts(first, step, off_mm, without)))
            due = (first + step - 4 + 604_200) % 86_400
            await until(lambda due=due: self._has_solved(due), "the monitor to catch up")
        self.second += count

    def _has_solved(self, second_of_day):
        last = self.monitor.window.last
        return last and (last.time_s - second_of_day) % 86_400 < 2000

    async def until_state(self, state):
        await until(lambda: self.status["state"] == state, f"the state {state}")
        return self.status


def resident_kb(process):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)]))


async def test_the_weeks_end_live_behind_a_login_and_unbilled(tmp_path):
    text = '[journal]\npath = "journal.sqlite"\n' + config("window_s = 1200", f'source = "BASE"\n{MESSAGES}')
    async with operated(tmp_path, text) as (live, operator):
        site = await Site(live).connect()
        await site.play(20)
        assert (site.status["state"], site.status["up_mm"], site.alarms) == ("starting", None, [])
        before = resident_kb(site.monitor.worker.process)
        await site.play(900, step=20)
        assert resident_kb(site.monitor.worker.process) - before < 2000  # pyrtklib leaks if it is let
        status = await site.until_state("ok")
        assert status["fixed"] >= 900  # the week ends after 582
        assert mean_mm(status) == pytest.approx(stromlo.LEFT_MM, abs=1)
        assert (site.alarms, status["warnings"], live.caster.sessions.begun) == ([], [], 0)

        metrics = await (await operator.call("GET", "/metrics")).text()
        for line in ('monitor_ok{monitor="WATCH"', 'monitor_up_mm{monitor="WATCH"', "monitor_fix_rate{"):
            assert f"epochcaster_{line}" in metrics
        assert (await operator.state())["monitors"][0]["state"] == "ok"
        await until(lambda: live.service.monitors._tracks["WATCH"].state == "ok")
        assert (await (await operator.call("GET", "/operator/monitors")).json())["WATCH"]
    with sqlite3.connect(tmp_path / "journal.sqlite") as journal:
        assert not journal.execute("SELECT * FROM sessions").fetchall()
        rows = journal.execute("SELECT data FROM events WHERE kind = 'monitor'").fetchall()
    assert mean_mm(json.loads(rows[-1][0])) == pytest.approx(mean_mm(status), abs=1.5)


async def test_a_wrong_epoch_stops_the_mountpoint_until_a_reload_has_mended_it(tmp_path):
    text = config('window_s = 20\nstop_serving = "on_misfit"')
    async with running(tmp_path, text.replace("2010.0", "2000.0", 1)) as live:
        site = await Site(live).connect()
        rover = await live.rover("M")
        await site.play(20)
        wrong_mm = mean_mm(await site.until_state("misfit"))
        assert "the source's epoch: its coordinate fits 2010" in site.alarms[0]
        assert "has not passed its check" in rtcm.text(await rover.until_closed())
        assert (await live.rover("M")).status == 503

        live.config.write_text(live.config.read_text().replace("epoch = 2000.0", "epoch = 2010.0", 1))
        assert await live.service.reload() is None
        assert (site.status["state"], len(site.alarms)) == ("starting", 1)
        assert (await live.rover("M")).status == 503
        site.send_base = (await live.base("BASE")).send
        await until(lambda: site.monitor.base)
        site.second = 0
        await site.play(20)
        right_mm = mean_mm(await site.until_state("ok"))
        assert np.subtract(wrong_mm, right_mm) == pytest.approx(10 * stromlo.VELOCITY_MM_YR, abs=1)
        await until(lambda: not live.caster.mountpoints.current["M"].stopped)
        assert ((await live.rover("M")).status, site.alarms) == (200, [])

        monitor = site.monitor
        assert await live.service.reload() is None
        assert (site.monitor, site.status["state"]) == (monitor, "ok")


async def test_a_base_that_moves_and_heights_applied_twice(tmp_path):
    async with running(tmp_path, config(mountpoint=f'source = "BASE"\n{stromlo.IN_STATION}')) as live:
        site = await Site(live).connect()
        await site.play(20)
        await site.until_state("ok")
        [rover] = site.monitor.mountpoint.rovers
        for minute in range(5):
            rover.history.note(rover.gga, time.monotonic() + 60 * minute)
        assert place_doubt(rover.feed.correction, rover.history, rover.history.heard_s) is None
        await site.play(30, off_mm=(30, 0, 0))
        assert mean_mm(await site.until_state("misfit"))[:2] == pytest.approx([30 - 1.7, 2.8], abs=2)
        await site.play(30, off_mm=(0, 0, 258))
        await until(lambda: "heights applied twice" in site.alarms[0])


async def test_no_rover_waits_for_a_worker_that_hangs(tmp_path):
    async with running(tmp_path, config('model = "ground"', 'source = "BASE"\npublic = true')) as live:
        site, rover = await Site(live).connect(), await live.rover("M")
        (await until(lambda: site.monitor.worker.process)).send_signal(signal.SIGSTOP)
        site.send_base(
            b"".join(stromlo.base_bursts(count=150, without=(1087, 1117, 1127)))
        )  # over a pipe's size
        await rover.until_count(1097, 150)
        assert site.monitor.worker.process.returncode is None


async def test_old_results_and_a_lost_worker_are_never_green(tmp_path):
    # A new worker needs the 1021 again, and the recording plays faster than that is usually repeated.
    mountpoint = f'source = "BASE"\npublic = true\nrepeat_s = 0.1\n{MESSAGES}'
    async with running(tmp_path, config('window_s = 10\nstop_serving = "unless_green"', mountpoint)) as live:
        site = await Site(live).connect()
        assert (await live.rover("M")).status == 503
        await site.play(10)
        await site.until_state("ok")
        site.monitor._solved_s -= 61
        assert (site.status["state"], site.status["east_mm"]) == ("no data", None)
        await site.play(10)
        await site.until_state("ok")

        alarms = []
        live.caster.alarms.listeners.append(alarms.append)
        for fate, words in ((signal.SIGKILL, "has died"), (signal.SIGSTOP, "has not answered")):
            site.monitor.worker._patience_s = 0.5
            site.monitor.worker.process.send_signal(fate)
            await until(lambda words=words: words in "".join(site.alarms))
            site.monitor.worker._patience_s = 30
            await site.until_state("starting")
            assert site.alarms
        site.station.send(stromlo.ephemerides())
        await site.play(10)
        await site.until_state("ok")


async def test_no_ephemerides_until_a_named_source_has_them_and_then_no_fix(tmp_path):
    text = config(
        'window_s = 10\nephemerides = "ORBITS"', sources=f"{BASE}[sources.ORBITS]\n{PUSH}date = 2018-07-14"
    )
    async with running(tmp_path, text) as live:
        site = await Site(live).connect()
        await site.play(10, without=(1019, 1045, 1046))
        await site.until_state("no ephemerides")
        (await live.base("ORBITS")).send(stromlo.ephemerides())
        await site.play(20, without=(1019, 1045, 1046))
        await site.until_state("ok")
        await site.play(20, off_mm=(20e6, 0, 0))
        await site.until_state("no fix")


async def test_the_nearest_base_is_not_the_station_itself_and_failover_is_followed(tmp_path):
    sources = f"{BASE}[sources.SPARE]\n{PUSH}{stromlo.REFERENCE}"
    mountpoint = f'source = ["STATION", "BASE", "SPARE"]\nselect = "nearest"\nhysteresis_m = 0\n{MESSAGES}'
    async with running(tmp_path, config("window_s = 10", mountpoint, sources)) as live:
        site = await Site(live).connect()
        await site.play(10)
        assert (await site.until_state("ok"))["base"] == "BASE"
        live.clients[-1].close()
        site.send_base = (await live.base("SPARE")).send
        site.send_base(stromlo.base_bursts(9, 1, (0, 30, 0))[0])
        await until(lambda: site.monitor.base == "SPARE")
        await site.play(20, off_mm=(0, 30, 0))
        await site.until_state("misfit")
        assert "from source SPARE" in site.alarms[0]


@asynccontextmanager
async def network():
    """Stands in for a VRS network. Gives its port, and each session's request and writer."""
    sessions = []

    async def serve(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        writer.write(b"ICY 200 OK\r\n\r\n")
        sessions.append((head, writer))
        await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], sessions


async def test_a_virtual_station_with_the_monitors_own_login(tmp_path):
    async with network() as (port, sessions):
        source = f'[sources.BASE]\ntype = "vrs"\nurl = "ntrip://127.0.0.1:{port}/VRS"\npass_login = true\n'
        text = config('window_s = 10\nuser = "a"\npassword = "b"', sources=source + stromlo.REFERENCE)
        async with running(tmp_path, text) as live:
            site = await Site(live).connect(base=None)
            head, writer = sessions[0]
            assert b"Basic YTpi" in head
            site.send_base = writer.write
            await site.play(10)
            await site.until_state("ok")
            writer.close()
            await until(lambda: len(sessions) == 2, "the monitor to connect again")


async def test_each_node_measures_publishes_and_stops_for_itself(tmp_path):
    async with mosquitto(tmp_path) as broker, broker.client("epochcaster/v1/monitors/+") as outsider:
        text = config('window_s = 10\nstop_serving = "on_misfit"')
        texts = (
            broker.node("a", text, status_s=0.1),
            broker.node("b", text.replace("= 44", "= 0"), status_s=0.1),
        )
        async with nodes(tmp_path, *texts) as casters:
            site = await Site(casters[0]).connect()
            await site.play(20)

            def reports():
                newest = {
                    report["node"]: report for report in (json.loads(one.payload) for one in outsider.heard)
                }
                return {node: (one["monitors"][0]["state"], one["version"]) for node, one in newest.items()}

            await until(lambda: reports() == {"a": ("ok", 1), "b": ("misfit", 1)}, "both reports")
            await until(lambda: casters[1].caster.mountpoints.current["M"].stopped)
            assert [(await live.rover("M")).status for live in casters] == [200, 503]


async def test_the_operators_page_plots_it(tmp_path, monkeypatch):
    monkeypatch.setattr(monitors_module, "_TEND_S", 0.005)
    async with operated(tmp_path, config()) as (live, operator):
        site = await Site(live).connect()
        await site.play(30, off_mm=(0, 0, 258))
        await site.until_state("misfit")  # until that is explained, points have the figures from before
        await site.play(20, off_mm=(0, 0, 258))
        await until(lambda: sum(row[3] is not None for row in live.service.monitors.history("WATCH")) > 1)
        async with browser_page() as page:
            await page.add_init_script(f"sessionStorage.setItem('epochcaster.operator', '{operator.token}')")
            await page.goto(f"http://{live.service.web.address}/operator")
            assert "heights applied twice" in await page.locator("#monitors li").inner_text()
            lines = [await one.get_attribute("d") for one in await page.locator("#monitors .line").all()]
            east_y, _, up_y = (float(line.removesuffix("h0").split()[-1]) for line in lines)
            assert up_y < 30 < east_y
