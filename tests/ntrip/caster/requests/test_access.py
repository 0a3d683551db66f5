"""Who may do what, on every kind of listener."""

import ssl

import pytest

from ntrip.accounts import hash_password
from tests.support import rtcm
from tests.support.certificates import self_signed
from tests.support.live import SWISS, LiveCaster, basic, running, until

CLOSED = '[mountpoints.CLOSED]\nsource = "ZIMM"\n[accounts]\npath = "accounts.toml"\n'
USERS = {
    "member": 'groups = ["survey"]',
    "outsider": 'mountpoints = ["OTHER*"]',
    "expired": 'mountpoints = ["*"]\nexpires = 2020-01-01',
    "single": 'mountpoints = ["CLOSED"]\nmax_sessions = 1',
    "operator": "operator = true",
}
LOGINS = {
    "nobody": None,
    "stranger": ("stranger", "pw"),
    "mistyped": ("member", "wrong"),
    "base": ("ZIMM", "secret"),
    **{name: (name, "pw") for name in USERS},
}
CLOSED_STATUS = {"member": 200, "single": 200, "outsider": 403, "expired": 403, "operator": 403}


def write_accounts(folder, users=USERS, hashed=hash_password("pw")):  # noqa: B008
    tables = "".join(f'[users.{name}]\npassword_hash = "{hashed}"\n{keys}\n' for name, keys in users.items())
    (folder / "accounts.toml").write_text(f'version = 1\n[groups.survey]\nmountpoints = ["CL*"]\n{tables}')


@pytest.fixture(params=["plain", "second", "ipv6", "tls"])
async def live(request, tmp_path):
    write_accounts(tmp_path)
    certificate, tls = self_signed(tmp_path) if request.param == "tls" else (None, "")
    other = "[::1]:0" if request.param == "ipv6" else "127.0.0.2:0"
    async with running(
        tmp_path, f'[caster]\nlisten = ["127.0.0.1:0", "{other}"]\n{tls}{SWISS}{CLOSED}'
    ) as first:
        host, port = first.caster.listeners.bound(tls=bool(tls))[request.param in ("second", "ipv6")]
        live = LiveCaster(port, host, certificate and ssl.create_default_context(cafile=certificate))
        live.caster = first.caster
        yield live
        live.close()


async def test_every_request_by_everyone(live):
    for who, login in LOGINS.items():
        for version in (1, 2):
            for mountpoint, status in (("PLAIN", 200), ("CLOSED", CLOSED_STATUS.get(who, 401))):
                rover = await live.rover(mountpoint, version=version, login=login)
                assert rover.status == status, (who, version, mountpoint)
                rover.close()
            await until(lambda: not live.caster.sessions.rovers)
            assert len(await live.table(version=version, login=login)) == 3
            own = await live.rover("?auth=1", version=version, login=login)
            await own.until_closed()
            assert (b"STR;CLOSED" in own.raw) == (CLOSED_STATUS.get(who) == 200), who
        for name in ("ZIMM", "CLOSED"):
            password = login[1] if login else ""
            for request in (f"SOURCE {password} /{name}\r\n", f"POST /{name} HTTP/1.1\r\n{basic(login)}"):
                base = await live.ask(f"{request}\r\n".encode())
                assert (base.status == 200) == (who == "base" and name == "ZIMM"), (who, request)
                base.close()
                await until(lambda: not live.caster.sources.streams["ZIMM"].peer)
        for method in ("PUT", "HEAD", "OPTIONS"):
            assert (await live.ask(f"{method} /CLOSED HTTP/1.1\r\n{basic(login)}\r\n".encode())).status == 501
        browser = await live.ask(f"GET /CLOSED HTTP/1.1\r\nAccept: text/html\r\n{basic(login)}\r\n".encode())
        assert browser.status == CLOSED_STATUS.get(who, 401)
        browser.close()


async def test_parallel_sessions_and_a_gga_that_comes_during_the_login(tmp_path):
    write_accounts(tmp_path)
    async with running(tmp_path, SWISS + CLOSED) as live:
        first = await live.connect(f"GET /CLOSED HTTP/1.0\r\n{basic(LOGINS['single'])}\r\n".encode())
        await until(lambda: live.caster.connections.open)
        first.send(rtcm.gga(46.5, 8, 900))
        assert (await first.read_head()).status == 200
        await until(lambda: all(rover.gga for rover in live.caster.sessions.rovers.values()))
        assert (await live.rover("CLOSED", login=LOGINS["single"])).status == 429
        first.close()
        await until(lambda: not live.caster.sessions.rovers)
        assert (await live.rover("CLOSED", login=LOGINS["single"])).status == 200


async def test_guessing_is_throttled_and_no_password_reaches_the_log(tmp_path, caplog):
    caplog.set_level("DEBUG")
    write_accounts(tmp_path)
    async with running(tmp_path, SWISS + CLOSED) as live:
        statuses = [(await live.rover("CLOSED", login=("member", f"guess{n}"))).status for n in range(12)]
        assert statuses == [401] * 10 + [429] * 2
        assert (await live.rover("CLOSED", login=LOGINS["single"])).status == 200
        heads = [(await live.base(password=f"guess{n}")).head for n in range(12)]
        assert (b"Bad Password" in heads[0], b"too many" in heads[-1]) == (True, True)
        for request in (
            "SOURCE guess",
            "SOURCE /ZIMM guess",
            "SOURCE guess/ZIMM",
            "GET /me:guess@host/M HTTP/1.1\r\nNtrip-Version: Ntrip/2.0",
        ):
            await live.ask(f"{request}\r\n\r\n".encode())
    assert "guess" not in caplog.text


async def test_a_reload_ends_the_sessions_that_lost_their_right_and_no_others(tmp_path):
    write_accounts(tmp_path)
    async with running(tmp_path, SWISS + CLOSED) as live:
        member, single = [await live.rover("CLOSED", login=LOGINS[name]) for name in ("member", "single")]
        anonymous = await live.rover("PLAIN")
        write_accounts(tmp_path, {"member": USERS["member"]})
        live.config.write_text(live.config.read_text().replace("public = true", "", 1))
        assert await live.service.reload() is None
        assert "no longer valid" in rtcm.text(await single.until_closed())
        assert "needs a login" in rtcm.text(await anonymous.until_closed())
        (await live.base()).send(rtcm.epoch(1))
        await member.until_count(1094)
