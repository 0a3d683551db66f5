"""Every refusal and drop can be found, with who and why, and a crowd floods neither memory nor the log."""

import logging

import pytest

from ntrip.caster.listening import refusals
from ntrip.caster.listening.refusals import Refusals
from tests.ntrip.caster.requests.test_access import CLOSED, LOGINS, write_accounts
from tests.support import rtcm
from tests.support.certificates import self_signed
from tests.support.live import SWISS, LiveCaster, running, until
from tests.support.network import network


@pytest.fixture(autouse=True)
def _info(caplog):
    caplog.set_level(logging.INFO)


async def test_each_refusal_names_who_and_why(tmp_path, caplog):
    write_accounts(tmp_path)
    async with running(tmp_path, SWISS + CLOSED) as live:
        await live.rover("CLOSED", login=LOGINS["single"])
        for mountpoint, who, why in (
            ("CLOSD", "member", "no such mountpoint"),
            ("CLOSED", "mistyped", "wrong user name or password"),
            ("CLOSED", "outsider", "may not use"),
            ("CLOSED", "expired", "expired"),
            ("CLOSED", "single", "limit of 1"),
        ):
            await live.rover(mountpoint, login=LOGINS[who])
            user = LOGINS[who][0]
            newest = live.caster.refusals.of_user(user)[0]
            assert why in newest.reason
            assert f"refused {user} at 127.0.0.1 /{mountpoint}: {newest.reason}" in caplog.text
        await live.rover("CLOSED", login=("hunter2", "member"))
        assert live.caster.refusals.search("127.0.0.1 not known", 5)[0] == 1
        assert live.caster.refusals.search("hunter2", 5)[0] == 0
    assert "hunter2" not in caplog.text


async def test_drops_of_rovers_and_bases_and_failed_handshakes_are_kept(tmp_path):
    async with running(tmp_path, SWISS + self_signed(tmp_path)[1]) as live:
        base = await live.base()
        base.send(rtcm.epoch(1))
        await (await live.rover("FIXED", rtcm.gga(60, 25, 10))).until_closed()
        base.close()
        plain = LiveCaster(live.caster.listeners.bound(tls=True)[0].port)
        await (await plain.connect(b"GET /PLAIN HTTP/1.0\r\n\r\n")).until_closed()
        plain.close()
        for words in ("dropped FIXED outside", "dropped ZIMM closed", "refused handshake"):
            await until(lambda words=words: live.caster.refusals.search(f"127.0.0.1 {words}", 1)[0], words)


def test_a_crowd_is_counted_and_hides_no_customer(caplog):
    kept = Refusals()
    for _ in range(50):
        kept.refused("anna", "192.0.2.1", "M", "expired")
    for n in range(5000):
        kept.refused(None, f"10.0.{n // 250}.{n % 250}", "M", "needs a login")
        kept.refused("mallory", "192.0.2.2", f"M{n // 100}", "no such mountpoint")
    kept.refused("ben", "192.0.2.3", "M", "expired")
    assert [one.count for one in kept.of_user("anna")] == [50]
    assert kept.search("", 1)[0] == refusals.MAX_OF_STRANGERS + refusals.MAX_EACH + 2
    assert len(caplog.records) <= 2 * refusals.LINES_AT_ONCE
    assert "refused ben" in caplog.text
    kept.write_log(is_last=True)
    assert "refused anna at 192.0.2.1 /M: expired (49 times)" in caplog.text
    assert "more refusals came too fast" in caplog.text


async def test_a_login_that_the_network_refuses_is_not_blamed_on_our_accounts(tmp_path):
    async with network() as net:
        net.reply = b"HTTP/1.1 401 Unauthorized\r\n\r\n"
        text = net.settings + 'pass_login = true\n[mountpoints.V]\nsource = "NET"\npublic = true\n'
        async with running(tmp_path, text) as live:
            assert (await live.rover("V", login=("bob", "wrong"))).status == 401
            _, [record] = live.caster.refusals.search("", 5)
    assert record.reason == "the upstream network refused your login"
