"""In front of a network that makes virtual stations."""

import asyncio
import errno
import gc
from datetime import UTC, datetime

import numpy as np
import pytest
from pynmeagps import NMEAReader
from pyproj import Transformer

from ntrip.accounts import hash_password
from ntrip.caster.rovers.rover import Rover
from ntrip.caster.rovers.stalls import sweep
from ntrip.correction.transforming import TransformingFeed
from ntrip.recordings.playback import files_of, play
from ntrip.recordings.records import Kind
from ntrip.sources.vrs import VrsSession
from tests.support import rtcm
from tests.support.feeds import enu, simulated_model, velocity
from tests.support.live import running, serving, until
from tests.support.rtcm import ZIMMERWALD, epoch

NETWORK = """
[accounts]
path = "accounts.toml"
[sources.ZIMM]
type = "push"
password = "secret"
frame = "ITRF2020"
epoch = "observation"
[mountpoints.VRS]
source = "ZIMM"
epoch = 2016.0
model = "simulated"
tolerance_mm = 0.1
record = "recorded"
"""


def front(port, login='user = "operator"\npassword = "pw"'):
    return f"""
[sources.NET]
type = "vrs"
url = "ntrip://127.0.0.1:{port}/VRS"
frame = "ITRF2020"
epoch = 2016.0
{login}
[mountpoints.M]
source = "NET"
public = true
frame = "ETRF2000"
epoch = 1993.0
model = "simulated"
tolerance_mm = 0.1
"""


def moved(xyz, years):
    """In ETRF2000."""
    lat, lon, _ = rtcm.geodetic(xyz)
    return xyz + np.array(velocity(lat, lon)) @ enu(lat, lon) * years / 1000


def itrf(xyz, year, direction="FORWARD"):
    return np.array(Transformer.from_crs(7930, 9988).transform(*xyz, year, direction=direction)[:3])


@pytest.fixture
def model(tmp_path):
    users = "".join(
        f'[users.{name}]\npassword_hash = "{hash_password("pw")}"\nmountpoints = ["*"]\n'
        for name in ("operator", "anna")
    )
    (tmp_path / "accounts.toml").write_text(f"version = 1\n{users}")
    return simulated_model(tmp_path / "v.tif", velocity, frame="ETRF2000")


def forwarded(folder):
    """The last position that each of the upstream caster's rovers has stated, by its recordings."""
    last = []
    for session in sorted({path.parent for path in folder.glob("recorded/VRS/*/*") if path.stat().st_size}):
        sentences = [record.data for record in play(files_of(session), None) if record.kind is Kind.GGA]
        last += [
            rtcm.ecef(gga.lat, gga.lon, gga.alt + gga.sep) for gga in map(NMEAReader.parse, sentences[-1:])
        ]
    return last


async def test_a_chain_of_two_casters_with_two_moving_rovers(tmp_path, model):
    today = datetime.now(UTC)
    now = today.year + (today.timetuple().tm_yday - 0.5) / 365
    async with (
        serving(tmp_path, NETWORK + model, "up.toml") as up,
        running(tmp_path, front(up.port) + model) as live,
    ):
        base, rovers = await up.base(), [await live.rover("M", version=version) for version in (1, 2)]
        for step in range(2):
            places = [(46.3 + 0.2 * step, 8.0, 1500), (47.4, 7.2 + 0.3 * step, 400 + 100 * step)]
            for rover, place in zip(rovers, places, strict=True):
                rover.send(rtcm.gga(*place, fix=4))
            at_1993 = [rtcm.ecef(*place) for place in places]
            upstream = [itrf(moved(xyz, 2016 - 1993), 2016.0) for xyz in at_1993]

            def has_arrived(upstream=upstream):
                got = forwarded(tmp_path)
                return len(got) == 2 and np.linalg.norm(np.subtract(got, upstream), axis=1).max() < 0.001

            await until(has_arrived, "both GGAs upstream, in its frame and epoch")
            base.send(epoch(step))
            for rover, xyz in zip(rovers, at_1993, strict=True):
                await rover.until_frame(rtcm.observations(step, 1094))
                station = rtcm.position(rtcm.only(rover.frames, 1005)[-1])
                # The upstream's coordinate already holds its shift at this rover, and stands for a station
                # at 2016.0: ours is that station carried to today, plus the shift at the rover.
                rover_today = itrf(moved(xyz, now - 1993), now)
                returned = ZIMMERWALD + itrf(moved(xyz, 2016 - 1993), 2016.0) - rover_today
                carried = itrf(moved(itrf(returned, 2016.0, "INVERSE"), now - 2016), now)
                assert np.linalg.norm(station - (carried + xyz - rover_today)) < 0.001
        await until(
            lambda: live.caster.sources.streams["NET"].traffic.frames >= 12, "the sum of both streams"
        )
        rovers[0].close()
        await until(lambda: " left after " in up.log(), "the upstream session to end with its rover")
        assert up.log().count(" left after ") == 1
        up.process.kill()
        assert "upstream network failed" in rtcm.text(await rovers[1].until_closed())
        assert (await live.rover("M")).status == 502


async def test_a_malformed_host_name_is_told_to_the_rover(tmp_path, model):
    async with running(tmp_path, front(1).replace("127.0.0.1", "127.0.0..1") + model) as live:
        rover = await live.rover("M")
        assert rover.status == 502
        assert "its host name is malformed" in live.caster.sources.streams["NET"].vrs.reason


async def test_the_rovers_own_login_goes_upstream(tmp_path, model):
    async with running(tmp_path, NETWORK + model, "up.toml") as up:
        async with running(tmp_path, front(up.port, "pass_login = true") + model) as live:
            statuses = [
                (await live.rover("M", login=login)).status
                for login in (None, ("anna", "no"), ("anna", "pw"))
            ]
            assert statuses == [401, 401, 200]
            assert [
                rover.user for caster in (up.caster, live.caster) for rover in caster.sessions.rovers.values()
            ] == ["anna"] * 2
        async with running(tmp_path, front(up.port, 'user = "operator"\npassword = "old"') + model) as live:
            assert (await live.rover("M")).status == 502


async def test_the_network_may_be_silent_until_the_first_gga(tmp_path, model):
    keys = 'user = "operator"\npassword = "pw"\ntimeout_s = 0.5'
    async with (
        running(tmp_path, NETWORK + model, "up.toml") as up,
        running(tmp_path, front(up.port, keys) + model) as live,
    ):
        rover = await live.rover("M")
        [session] = live.caster.mountpoints.current["M"]._sessions.values()
        assert not session.check_start()
        assert session._upstream._tick is None, "no time limit runs"
        rover.send(rtcm.gga(46.5, 8, 900))
        assert "silent" in rtcm.text(await rover.until_closed())


async def test_an_upstream_socket_that_times_out_ends_a_rover_without_gga(tmp_path, model):
    async with (
        running(tmp_path, NETWORK + model, "up.toml") as up,
        running(tmp_path, front(up.port) + model) as live,
    ):
        rover = await live.rover("M")
        [session] = live.caster.mountpoints.current["M"]._sessions.values()
        session._upstream.connection_lost(TimeoutError(errno.ETIMEDOUT, "Connection timed out"))
        assert "upstream network failed" in rtcm.text(await rover.until_closed())


@pytest.mark.parametrize("who_ends_it", ["rover", "network"])
async def test_an_ended_session_is_freed_without_the_garbage_collector(tmp_path, model, caplog, who_ends_it):
    """The collector seldom looks at what has lived long, so a busy caster would grow by megabytes."""

    caplog.set_level("CRITICAL", "ntrip")  # captured records keep their rovers

    def alive():
        return {one for one in gc.get_objects() if type(one) in (Rover, TransformingFeed, VrsSession)}

    async with (
        running(tmp_path, NETWORK + model, "up.toml") as up,
        running(tmp_path, front(up.port) + model + "[limits]\nlag_s = 600\n") as live,
    ):
        base = await up.base()
        gc.collect()
        gc.disable()
        try:
            before = alive()  # which also keeps what earlier tests have left
            rover = await live.rover("M", rtcm.gga(46.5, 8, 900))
            await until(lambda: up.caster.sessions.rovers)
            base.send(rtcm.station(ZIMMERWALD) + epoch(1))
            await rover.until_count(1005)
            assert alive() > before
            sweeping = asyncio.create_task(sweep(live.caster.sessions))  # a round that outlasts the session
            await asyncio.sleep(0)
            if who_ends_it == "rover":
                rover.close()
            else:
                next(iter(up.caster.sessions.rovers.values())).expel("The network is closing")
            await until(lambda: alive() == before)
            assert sweeping.cancel()
        finally:
            gc.enable()
