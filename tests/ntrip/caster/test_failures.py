"""Things break, and the other rovers keep their data."""

import asyncio
import json
import os
import resource
import signal
import socket
import sqlite3
import ssl
from contextlib import closing

import pytest

from ntrip.caster.rovers import stalls
from tests.support import rtcm
from tests.support.certificates import self_signed
from tests.support.command import EPOCHCASTER, epochcaster
from tests.support.feeds import simulated_model
from tests.support.live import LISTEN, SWISS, LiveCaster, running, serving, until
from tests.support.rtcm import epoch, observations
from tests.support.values import sql

JOURNAL = '[journal]\npath = "journal.sqlite"\n'
SECOND = (
    '[sources.TWO]\ntype = "push"\npassword = "secret"\n[mountpoints.OTHER]\nsource = "TWO"\npublic = true\n'
)
ALPS = rtcm.gga(46.55, 7.95, 2000)


async def flows(base, second, *rovers):
    base.send(epoch(second))
    for rover in rovers:
        await rover.until_frame(observations(second, 1094))


def journal(folder, query):
    return sql(folder / "journal.sqlite", query)


async def test_a_killed_source(tmp_path):
    async with running(tmp_path, SWISS + SECOND) as live:
        rover, other = await live.rover("FIXED", ALPS), await live.rover("OTHER")
        base, two = await live.base(), await live.base("TWO")
        base.send(epoch(1) + observations(2)[:20])
        await rover.until_count(1094)
        base.writer.transport.abort()
        await flows(two, 2, other)
        await until(lambda: not live.caster.sources.streams["ZIMM"].peer)
        await flows(await live.base(), 3, rover)
    assert b"".join(rover.frames) == rover.raw
    assert len(set(rtcm.only(rover.frames, 1005))) == 1


async def test_a_stalled_rover_is_dropped_and_the_others_miss_nothing(tmp_path):
    async with serving(tmp_path, SWISS + "[limits]\nlag_s = 1\n") as live:
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
            stalled.connect(("127.0.0.1", live.port))
            stalled.sendall(b"GET /PLAIN HTTP/1.0\r\n\r\n")
            rover, base, sent = await live.rover("PLAIN"), await live.base(), []

            async def is_dropped():
                sent.append(observations(len(sent), size=500))
                base.send(sent[-1])
                await rover.until_frame(sent[-1])
                return "has not taken its data" in live.log()

            await until(is_dropped)
            late = b""
            with pytest.raises(ConnectionResetError):  # noqa: PT012
                while block := stalled.recv(65536):
                    late += block
        assert rover.frames == sent
        assert len(late) < 6000, "only what its own system had taken"
        assert live.log().count(" left after ") == 1


async def test_a_rover_on_a_slow_link_outlasts_two_looks_in_quick_succession(tmp_path, monkeypatch):
    """When most rovers leave at once, the last of one round are the first of the next."""
    monkeypatch.setattr(stalls, "unacknowledged", lambda _: 500)
    async with running(tmp_path, SWISS + "[limits]\nlag_s = 600\n") as live:
        await live.rover("PLAIN")
        for _ in range(2):
            sweeping = asyncio.create_task(stalls.sweep(live.caster.sessions))
            await asyncio.sleep(0)
            assert sweeping.cancel()
        [rover] = live.caster.sessions.rovers.values()
        assert rover.swept


async def test_reloading(tmp_path):
    async with serving(tmp_path, SWISS + SECOND) as live:

        async def reload(text, outcome):
            count = live.log().count(outcome)
            live.config.write_text(text)
            live.process.send_signal(signal.SIGHUP)
            await until(lambda: live.log().count(outcome) > count)

        plain, fixed, other = [await live.rover(name) for name in ("PLAIN", "FIXED", "OTHER")]
        base = await live.base()
        with socket.create_server(("127.0.0.1", 0)) as taken:
            busy = f'[caster]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"\n'
            for second, broken in enumerate(
                (LISTEN + "[sources", LISTEN + SWISS + 'heights = "LN02"', busy + SWISS)
            ):
                await reload(broken, "not reloaded")
                await flows(base, second, plain, fixed)
        await reload(
            LISTEN
            + SWISS.replace("1993.0", "2000.0")
            + '[mountpoints.NEW]\nsource = "ZIMM"\npublic = true\n',
            "INFO    reloaded",
        )
        assert "has been changed" in rtcm.text(await fixed.until_closed())
        assert "has been removed" in rtcm.text(await other.until_closed())
        await flows(base, 9, plain, await live.rover("NEW"))
        await reload(LISTEN + SWISS.replace("secret", "changed"), "INFO    reloaded")
        await base.until_closed()
        await flows(await live.base(password="changed"), 10, plain)
        live.process.terminate()
        assert await live.process.wait() == 0
        await plain.until_closed()


async def test_a_session_keeps_the_model_that_it_began_with(tmp_path):
    model = simulated_model(tmp_path / "v.tif", lambda *_: (0, 0, 1))
    async with running(tmp_path, f'{SWISS}model = "simulated"\n{model}{JOURNAL}') as live:
        base, old = await live.base(), await live.rover("FIXED", ALPS)
        await flows(base, 1, old)
        simulated_model(tmp_path / "v.tif", lambda *_: (0, 0, 2))
        assert await live.service.reload() is None
        new = await live.rover("FIXED", ALPS)
        old.send(rtcm.gga(46.56, 7.95, 2000))
        await flows(base, 2, old, new)
        shifts = [rtcm.position(rtcm.only(rover.frames, 1005)[-1]) - rtcm.ZIMMERWALD for rover in (old, new)]
        assert len(set(rtcm.only(old.frames, 1005))) == 1
        assert shifts[1] == pytest.approx(2 * shifts[0], abs=2e-4)
        old.close()
        await until(lambda: len(live.caster.sources.streams["ZIMM"].feeds) == 2)
    shown = epochcaster("journal", "show", live.config).stdout
    assert len({word for word in shown.split() if word.startswith("sha256:")}) == 2


async def test_a_reload_notices_a_models_corrected_frame(tmp_path):
    text = f'{SWISS}model = "simulated"\n' + simulated_model(
        tmp_path / "v.tif", lambda *_: (0, 0, 0), frame="ITRF2014"
    )
    async with running(tmp_path, text) as live:
        live.config.write_text(live.config.read_text().replace("ITRF2014", "CHTRS95"))
        assert await live.service.reload() is None
        rover = await live.rover("FIXED", ALPS)
        await flows(await live.base(), 1, rover)
    assert rover.frames[0] == rtcm.station()


async def test_a_reload_brings_the_new_certificate_and_keeps_tls_rovers(tmp_path):
    certificate, tls = self_signed(tmp_path)
    async with serving(tmp_path, SWISS + tls) as live:
        port = int(
            (await until(lambda: live.log().partition(" with TLS")[1] and live.log()))
            .partition(" with TLS")[0]
            .rpartition(":")[2]
        )
        before = LiveCaster(port, ssl=ssl.create_default_context(cafile=certificate))
        rover = await before.rover("FIXED", version=2)
        self_signed(tmp_path)
        live.process.send_signal(signal.SIGHUP)
        await until(lambda: "reloaded" in live.log())
        after = LiveCaster(port, ssl=ssl.create_default_context(cafile=certificate))
        await flows(await after.base(), 1, rover)
        rover.send(rtcm.gga(60, 25, 10))
        assert "outside" in rtcm.text(await rover.until_closed())
        with pytest.raises(ssl.SSLCertVerificationError):
            await before.rover("FIXED")
        before.close()
        after.close()


async def test_an_unwritable_journal(tmp_path):
    async with serving(tmp_path, SWISS + JOURNAL) as live:
        with closing(sqlite3.connect(tmp_path / "journal.sqlite", isolation_level=None, timeout=20)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
            rover, base = await live.rover("FIXED", ALPS), await live.base()
            await flows(base, 1, rover)
            await until(lambda: base.send(epoch(2)) or "locked" in live.log())
            await flows(base, 3, rover, await live.rover("PLAIN"))
        await until(lambda: journal(tmp_path, "SELECT count(*) FROM sessions") == [(2,)])


async def test_the_journal_opens_whole_after_kill_9(tmp_path):
    async with serving(tmp_path, SWISS + JOURNAL) as live:
        base, rovers = await live.base(), [await live.rover("FIXED", ALPS) for _ in range(20)]
        await flows(base, 1, *rovers)
        await until(lambda: journal(tmp_path, "SELECT count(*) FROM served") == [(20,)])
        for rover in rovers[:10]:
            rover.close()
        live.process.kill()
    assert journal(tmp_path, "PRAGMA integrity_check") == [("ok",)]
    async with serving(tmp_path, SWISS + JOURNAL) as live:
        await live.rover("PLAIN")
    assert journal(tmp_path, "SELECT count(*) FROM sessions") == [(21,)]
    shift_m = rtcm.position(rovers[0].frames[0]) - rtcm.ZIMMERWALD
    assert "{:+.4f} {:+.4f} {:+.4f}".format(*shift_m) in epochcaster("journal", "show", live.config).stdout


async def test_running_out_of_file_descriptors(tmp_path):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (160, 160))

    async with serving(tmp_path, preexec_fn=few_files) as live:
        rover, base = await live.rover("FIXED"), await live.base()
        statuses = [(await live.rover("PLAIN")).status for _ in range(60)]
        assert set(statuses[:30]) == {200}
        assert set(statuses[-10:]) == {503}
        resource.prlimit(live.process.pid, resource.RLIMIT_NOFILE, (20, 160))
        crowd = await asyncio.gather(*(live.connect() for _ in range(50)), return_exceptions=True)
        assert crowd
        await flows(base, 1, rover)
        resource.prlimit(live.process.pid, resource.RLIMIT_NOFILE, (160, 160))
        for client in live.clients[2:]:
            client.close()

        async def has_room():
            return (await live.rover("PLAIN")).status == 200

        await until(has_room)
        await flows(base, 2, rover)


async def test_limits_on_connections_time_and_rates(tmp_path):
    limits = (
        "[limits]\nconnections_per_address = 3\nrequest_s = 1.5\ngga_per_s = 2\nupload_bytes_per_s = 1000\n"
    )
    async with running(tmp_path, SWISS + limits) as live:
        talker, flooder, rover = [await live.rover("FIXED") for _ in range(3)]
        assert (await live.rover("FIXED")).status == 503
        base = await live.base()
        assert (await live.ask(b"GET /FIXED HTTP/1.0\r\nUser-")).status == 408
        talker.send(ALPS * 21)
        flooder.send(b"x" * 11_000)
        assert "GGA a second" in rtcm.text(await talker.until_closed())
        assert "bytes a second" in rtcm.text(await flooder.until_closed())
        await flows(base, 1, rover)


@pytest.mark.parametrize("form", ["plain", "json"])
async def test_a_peers_text_stays_text_and_positions_are_logged(tmp_path, form):
    async with serving(tmp_path, arguments=["--log-format", form]) as live:
        await live.ask(
            b'GET /FIXED HTTP/1.0\r\nUser-Agent: a\rb\x1b[2J"\xe2\x80\xa8\r\n\r\n'
            + rtcm.gga(*rtcm.geodetic(rtcm.ZIMMERWALD), fix=4)
        )
        await live.rover("x%0D%0AINFO", version=2)
        await until(lambda: " is at " in live.log())
    lines = live.log().split("\n")[:-1]
    assert all(line.isprintable() for line in lines)
    assert all(json.loads(line)["level"] if form == "json" else line.startswith("20") for line in lines)
    # swisstopo's figures for Zimmerwald.
    assert (
        "LV95 E 2602030.770 N 1191775.062, 947.149 m ellipsoidal 1993.0, frame CHTRS95, epoch 1993.0"
        in live.log()
    )


async def test_readiness_watchdog_and_socket_activation(tmp_path):
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        manager.bind(f"\0{tmp_path}"[:100])
        manager.setblocking(False)
        config = tmp_path / "caster.toml"
        config.write_text(f'[caster]\nlisten = "127.0.0.1:{listener.getsockname()[1]}"\n{SWISS}')
        as_systemd = 'LISTEN_PID=$$ LISTEN_FDS=1 WATCHDOG_USEC=100000 exec "$@" 3<&0 0</dev/null'
        environment = os.environ | {"NOTIFY_SOCKET": f"@{tmp_path}"[:100]}
        process = await asyncio.create_subprocess_exec(
            "sh", "-c", as_systemd, "sh", *EPOCHCASTER, "serve", config, stdin=listener, env=environment
        )

        async def hears(state):
            while not (await asyncio.get_running_loop().sock_recv(manager, 200)).startswith(state):
                pass

        live = LiveCaster(listener.getsockname()[1])
        try:
            await hears(b"READY=1")
            assert len(await live.table()) == 2
            await hears(b"WATCHDOG=1")
            process.send_signal(signal.SIGHUP)
            await hears(b"RELOADING=1\nMONOTONIC_USEC=")
            await hears(b"READY=1")
        finally:
            live.close()
            process.terminate()
        await hears(b"STOPPING=1")
        assert await process.wait() == 0
