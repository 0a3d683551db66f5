"""No peer and no crowd keeps a base out, holds the loop, or gets our address banned."""

import asyncio
import base64
import re
import ssl
from contextlib import asynccontextmanager

import pytest

from ntrip.accounts import passed_logins
from ntrip.caster.listening.limits import SPARE_CONNECTIONS
from ntrip.caster.requests import sourcetable, table_requests
from tests.ntrip.caster.requests.test_access import CLOSED, LOGINS, write_accounts
from tests.support.certificates import self_signed
from tests.support.live import SWISS, LiveCaster, basic, running, until

FULL = SWISS + "[limits]\nconnections = 3\nconnections_per_address = 3\nrequest_s = 600\n"


@pytest.mark.parametrize("sent", [b"", b"GET /PL", b"GET /PLAIN HTTP/1.0\r\n\r\n"])
async def test_a_base_gets_into_a_full_caster_past_a_crowd_that_never_hangs_up(tmp_path, sent):
    async with running(tmp_path, FULL) as live:
        assert [(await live.rover("PLAIN")).status for _ in range(3)] == [200] * 3
        for _ in range(200):
            await live.connect(sent)
        assert (await live.base()).status == 200
        assert len(live.caster.connections.open) <= 4 + SPARE_CONNECTIONS + 1
        assert len(live.caster.sessions.rovers) == 3


async def test_handshakes_that_never_end_keep_nobody_out(tmp_path):
    certificate, tls = self_signed(tmp_path)
    async with running(tmp_path, FULL + tls) as live:
        port = live.caster.listeners.bound(tls=True)[0].port
        crowd, secure = LiveCaster(port), LiveCaster(port, ssl=ssl.create_default_context(cafile=certificate))
        for _ in range(100):
            await crowd.connect(b"\x16\x03\x01")
        assert (await secure.base()).status == 200
        assert (await live.rover("PLAIN")).status == 200
        crowd.close()
        secure.close()


async def test_a_crowd_shares_one_table_and_the_loop_goes_on(tmp_path, monkeypatch):
    many = "".join(f'[mountpoints.M{n}]\nsource = "ZIMM"\npublic = true\n' for n in range(300))
    turns, described, describe = 0, [], sourcetable.describe
    monkeypatch.setattr(sourcetable, "describe", lambda *given: described.append(turns) or describe(*given))
    monkeypatch.setattr(table_requests, "_SLICE_S", 0.0002)
    monkeypatch.setattr(table_requests, "_KEPT_S_PER_MOUNTPOINT", 1)
    names = "|".join(f"(M{n})" for n in range(70))
    async with running(tmp_path, SWISS + many) as live:
        asking = asyncio.gather(*(live.table(query) for query in ["TYPO", f"?STR;{names}"] * 10))
        while not asking.done():
            turns += 1
            await asyncio.sleep(0)
        assert [len(table) for table in await asking] == [302, 70] * 10
        assert len(described) == 302
        assert len(set(described)) > 5
        live.config.write_text(live.config.read_text().replace(many, ""))
        await live.service.reload()
        assert len(await live.table()) == 2


@asynccontextmanager
async def before_a_network(folder):
    """The network takes any name with the password "pw". Gives the caster, and the logins that came."""
    seen, writers = [], []

    async def network(reader, writer):
        writers.append(writer)
        seen.append(base64.b64decode(re.search(rb"Basic (\S+)", await reader.readuntil(b"\r\n\r\n"))[1]))
        writer.write(b"ICY 200 OK\r\n\r\n" if seen[-1].endswith(b":pw") else b"HTTP/1.0 401 No\r\n\r\n")

    write_accounts(folder)
    async with await asyncio.start_server(network, "127.0.0.1", 0) as server:
        url = f"ntrip://127.0.0.1:{server.sockets[0].getsockname()[1]}/V"
        text = f'[sources.NET]\ntype = "vrs"\nurl = "{url}"\npass_login = true\n'
        text += '[mountpoints.V]\nsource = "NET"\npublic = true\n'
        async with running(folder, SWISS + CLOSED + text) as live:
            yield live, seen
        for writer in writers:
            writer.close()


async def test_few_wrong_passwords_reach_the_network_and_customers_still_get_in(tmp_path, monkeypatch):
    monkeypatch.setattr(passed_logins, "FIRST_RETRY_S", 600)
    async with before_a_network(tmp_path) as (live, seen):

        async def statuses(logins):
            return {one.status for one in await asyncio.gather(*(live.rover("V", login=x) for x in logins))}

        assert await statuses([("old", "wrong")] * 20) == {401}
        assert len(seen) <= 4
        seen.clear()
        assert await statuses(("anna", f"guess{n}") for n in range(30)) == {401, 429}
        assert len(seen) <= 8
        assert await statuses((f"customer{n}", "pw") for n in range(30)) == {200}
        seen.clear()
        for n in range(40):
            impatient = await live.connect(f"GET /V HTTP/1.0\r\n{basic((f'name{n}', 'guess'))}\r\n".encode())
            impatient.close()
        await until(lambda: len(live.caster.connections.open) == 30 and not live.caster.connections.tasks)
        await statuses((f"other{n}", "guess") for n in range(40))
        assert len(seen) <= 20
        assert await statuses([("customer1", "pw")]) == {200}


async def test_a_networks_customer_is_not_the_local_user_of_that_name(tmp_path):
    async with before_a_network(tmp_path) as (live, _):
        for mountpoint, login in (
            ("V", ("single", "pw")),
            ("V", ("anna", "pw")),
            ("CLOSED", LOGINS["single"]),
        ):
            assert (await live.rover(mountpoint, login=login)).status == 200
        assert [rover.user for rover in live.caster.sessions.rovers.values()] == [
            "NET:single",
            "anna",
            "single",
        ]
        await live.rover("V", login=("single", "wrong"))
        assert not live.caster.refusals.of_user("single")
        assert live.caster.refusals.of_user("NET:single")
