"""Pushing a mountpoint to another caster."""

import asyncio
import logging
import re
import signal
import socket
from contextlib import asynccontextmanager
from subprocess import DEVNULL

import numpy as np
import pytest

from ntrip.caster.config import load_config
from ntrip.caster.uploads import upload as upload_module
from ntrip.protocol.client import Refused
from ntrip.protocol.upload import accepted_version
from tests.support import rtcm
from tests.support.certificates import self_signed
from tests.support.feeds import enu, simulated_model
from tests.support.live import LISTEN, SWISS, running, serving, until, write_config
from tests.support.needs import program
from tests.support.rtcm import ZIMMERWALD, epoch, observations, station
from tests.support.web import operated, scrape, value
from transform.errors import SettingsError

PASSWORD = "far-side#1"
FAR = SWISS.replace("secret", PASSWORD)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(upload_module, "FIRST_RETRY_S", 0.1)
    monkeypatch.setattr(upload_module, "LAST_RETRY_S", 0.4)


def uploading(port, more="", mountpoint="PLAIN", scheme="ntrip"):
    text = f'[uploads.U]\nmountpoint = "{mountpoint}"\nurl = "{scheme}://127.0.0.1:{port}/ZIMM"\n'
    return f'{SWISS}{text}password = "{PASSWORD}"\n{more}\n'


def upload(live):
    return live.caster.uploads.current["U"]


@asynccontextmanager
async def mock_caster(reply):
    """Gives its port, and the requests that it has had."""
    requests = []

    async def answer(reader, writer):
        requests.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], requests


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("login", ["", 'user = "us"'])
async def test_the_far_casters_rover_gets_the_bases_bytes(tmp_path, login, tls):
    certificate, listener = self_signed(tmp_path) if tls else ("", "")
    async with running(tmp_path, LISTEN + listener + FAR, "far.toml") as far:
        port, more = far.caster.listeners.bound(tls=tls)[0].port, f'\nca_file = "{certificate}"' * tls
        async with running(tmp_path, uploading(port, login + more, scheme="ntrip" + "s" * tls)) as near:
            rover = await far.rover("PLAIN")
            await until(lambda: upload(near).is_connected)
            (await near.base()).send(epoch(1) + epoch(2))
            await rover.until_count(1094, 2)
            assert rover.raw == epoch(1) + epoch(2)


async def test_an_unknown_certificate_gets_no_password(tmp_path):
    async with running(tmp_path, LISTEN + self_signed(tmp_path)[1] + FAR, "far.toml") as far:
        port = far.caster.listeners.bound(tls=True)[0].port
        async with running(tmp_path, uploading(port, scheme="ntrips")) as near:
            assert "not trusted" in await until(lambda: upload(near).trouble)


@pytest.mark.parametrize("place", [None, (46.5, 8.5, 1200.0)])
async def test_it_is_transformed_for_one_place_and_says_so(tmp_path, place):
    lat, lon, _ = place or rtcm.geodetic(ZIMMERWALD)
    model = simulated_model(tmp_path / "v.tif", lambda _, east: (0, 0, 2 * (east - 7)))
    async with running(tmp_path, FAR, "far.toml") as far:
        text = uploading(far.port, f"at = {list(place)}" if place else "", "FIXED") + model
        text = text.replace("epoch = 1993.0", 'epoch = 1993.0\nmodel = "simulated"')
        async with running(tmp_path, text.replace('"push"', '"push"\ndate = 2023-01-01')) as near:
            rover = await far.rover("PLAIN")
            await until(lambda: upload(near).is_connected)
            (await near.base()).send(epoch(1))
            frames = await rover.until(lambda frames: {1029, 1094} <= set(rtcm.numbers(frames)))
    shift_m = enu(lat, lon) @ (rtcm.position(frames[0]) - ZIMMERWALD)
    np.testing.assert_allclose(shift_m, (0, 0, -30 * 0.002 * (lon - 7)), atol=2e-4)
    assert f"near latitude {lat:.4f}, longitude {lon:.4f} only" in rtcm.text(frames)
    assert {rtcm.decode(one).DF003 for one in rtcm.only(frames, 1029)} == {7}


async def test_a_far_end_that_stalls_and_is_killed_slows_nobody_and_gets_nothing_old(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    far_text = f'[caster]\nlisten = "127.0.0.1:{port}"\n{FAR}'
    filler = rtcm.frame((4090, 12), size=1000) * 50
    async with running(tmp_path, uploading(port, "max_age_s = 0.5")) as near:
        base, rover, second = await near.base(), await near.rover("PLAIN"), 0

        async def sent_until(condition):
            nonlocal second
            second += 1
            base.send(station() + filler + observations(second))
            await rover.reader.readexactly(len(station() + filler + observations(second)))
            await asyncio.sleep(0.05)
            return condition()

        async with serving(tmp_path, far_text, "far.toml") as far:
            await until(lambda: upload(near).is_connected)
            far.process.send_signal(signal.SIGSTOP)
            try:
                await until(lambda: sent_until(lambda: upload(near).trouble))
                assert upload(near).trouble == "it has not taken its data for 0.5 s"
            finally:
                far.process.kill()
        await until(lambda: sent_until(lambda: upload(near).trouble == "Connection refused"))

        async with serving(tmp_path, far_text, "far.toml") as far:
            await until(lambda: upload(near).is_connected)
            far_rover = await far.rover("PLAIN")
            base.send(observations(999))
            assert await far_rover.until_frame(observations(999)) == [station(), observations(999)]
            assert upload(near).trouble is None
            far.process.kill()
            await until(lambda: not upload(near).is_connected)


async def test_the_request_is_that_of_str2str(tmp_path):
    async with mock_caster(b"ERROR - Bad Password\r\n") as (port, requests):
        (tmp_path / "in").write_bytes(epoch(1))
        arguments = ("-in", tmp_path / "in", "-out", f"ntrips://:word@127.0.0.1:{port}/ZIMM")
        str2str = await asyncio.create_subprocess_exec(program("str2str"), *arguments, stderr=DEVNULL)
        try:
            theirs = await until(lambda: requests and requests[0])
        finally:
            str2str.kill()
            await str2str.wait()
        async with running(tmp_path, uploading(port).replace(PASSWORD, "word")):
            ours = await until(lambda: next((one for one in requests if b"epochcaster" in one), None))
    assert re.sub(rb"epochcaster\S*", b"", ours) == re.sub(rb"RTKLIB[^\r]*", b"", theirs)


@pytest.mark.parametrize(
    ("reply", "meaning"),
    [
        (b"OK\r\n", 1),
        (b"ICY 200 OK", 1),
        (b"HTTP/1.1 200 OK\r\n", 2),
        (b"HTTP/1.1 20", None),
        (b"HTTP/1.1 409 Conflict\r\n", "another base"),
        (b"ERROR - Mount Point Taken or Invalid\r\n", "no such mountpoint"),
        (b"SOURCETABLE 200 OK\r\n", "no such mountpoint"),
        (b"\xff" * 2000, "not NTRIP"),
    ],
)
def test_replies(reply, meaning):
    if isinstance(meaning, str):
        with pytest.raises(Refused, match=meaning):
            accepted_version(reply)
    else:
        assert accepted_version(reply) == meaning


async def test_a_refusal_backs_off_and_shows_without_the_password(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "ntrip")
    async with mock_caster(f"ERROR - Bad Password {PASSWORD}\r\n".encode()) as (port, requests):
        began_s = asyncio.get_running_loop().time()
        async with operated(tmp_path, uploading(port)) as (_, operator):
            await until(lambda: len(requests) >= 4)
            assert asyncio.get_running_loop().time() - began_s > 0.7 * (0.1 + 0.2 + 0.4)
            state, samples = await operator.state(), await scrape(operator)
    assert state["alarms"] == ["Upload U: it refused the login"]
    assert state["uploads"][0]["state"] == "not connected"
    assert value(samples, "upload_connected", upload="U") == 0
    assert value(samples, "upload_failures_total") >= 3
    assert caplog.text.count("upload U cannot connect") == 1
    assert PASSWORD not in caplog.text + str(state)


async def test_a_reload_keeps_changes_and_ends_it(tmp_path):
    async with running(tmp_path, FAR, "far.toml") as far, running(tmp_path, uploading(far.port)) as near:

        async def reload(text):
            write_config(tmp_path, text)
            assert await near.service.reload() is None

        (await near.base()).send(epoch(1))
        first = await until(lambda: far.caster.sources.bases.get("ZIMM"))
        await reload(uploading(far.port) + '[mountpoints.MORE]\nsource = "ZIMM"\n')
        assert upload(near).is_connected
        rover = await far.rover("PLAIN")
        await reload(uploading(far.port, mountpoint="FIXED"))
        await rover.until_count(1300)
        assert not first.is_open
        await reload(SWISS)
        await until(lambda: not far.caster.sources.streams["ZIMM"].peer)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('mountpoint = "FIXED"', 'mountpoint = "NONE"', "no mountpoint"),
        ("epoch = 1993.0", 'heights = "LN02"', "heights hold only"),
        ("epoch = 1993.0", 'select = "nearest"', "no base is nearest"),
        ('"push"', '"vrs"\nurl = "ntrip://127.0.0.1/V"', "a stream for each rover"),
        ('mountpoint = "FIXED"', 'mountpoint = "PLAIN"\nat = [47, 8, 500]', "has no effect"),
        (PASSWORD, "two words", "cannot carry spaces"),
        ("//", "//us:word@", "holds a login"),
        ("[sources", f"{LISTEN}reuse_port = true\n[sources", "each process"),
    ],
)
def test_what_cannot_be_uploaded(tmp_path, old, new, words):
    with pytest.raises(SettingsError, match=words):
        load_config(write_config(tmp_path, uploading(1, mountpoint="FIXED").replace(old, new)))
