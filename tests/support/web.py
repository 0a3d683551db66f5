"""A caster with a web listener and an operator, and a client for it."""

from contextlib import asynccontextmanager

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from ntrip.accounts import hash_password
from tests.support import rtcm
from tests.support.live import SWISS, running, until

WEB = '[web]\nlisten = "127.0.0.1:0"\n'
ACCOUNTS = '[accounts]\npath = "accounts.toml"\n'
PASSWORD = "pässword"
HASH = hash_password(PASSWORD)
CHUR = (46.85, 9.53, 650.0)


def write_accounts(folder, olga=f'password_hash = "{HASH}"\noperator = true'):
    """Olga is the operator under test; Otto is another, and Rita only has a rover."""
    others = f'[users.otto]\npassword_hash = "{HASH}"\noperator = true\n'
    others += f'[users.rita]\npassword_hash = "{HASH}"\nmountpoints = ["*"]\n'
    (folder / "accounts.toml").write_text(
        f"version = 1\n{others}" + (f"[users.olga]\n{olga}\n" if olga else "")
    )


class OperatorClient:
    def __init__(self, session):
        self.session = session
        self.token = None

    async def call(self, method, path, headers=None, **options):
        login = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        async with self.session.request(method, path, headers=login | (headers or {}), **options) as answer:
            await answer.read()
        return answer

    async def log_in(self, name="olga", password=PASSWORD, headers=None):
        answer = await self.call(
            "POST", "/operator/login", headers, json={"name": name, "password": password}
        )
        self.token = (await answer.json()).get("token")
        return answer

    async def state(self, **query):
        answer = await self.call("GET", "/operator/state", params=query)
        assert answer.status == 200, await answer.text()
        return await answer.json()

    async def state_when(self, condition, **query):
        async def fitting():
            state = await self.state(**query)
            return condition(state) and state

        return await until(fitting)


@asynccontextmanager
async def operator_at(address):
    async with aiohttp.ClientSession(f"http://{address}") as session:
        yield OperatorClient(session)


@asynccontextmanager
async def operated(folder, text=SWISS, web=""):
    """Gives a LiveCaster, and an OperatorClient that is logged in."""
    write_accounts(folder)
    text = f"{WEB}{web}\n{ACCOUNTS}{text}"
    async with running(folder, text) as live, operator_at(live.service.web.address) as operator:
        await operator.log_in()
        yield live, operator


async def served_rover(live, base, mountpoint="FIXED", place=CHUR, fix=4, **options):
    rover = await live.rover(mountpoint, rtcm.gga(*place, fix=fix), **options)
    base.send(rtcm.epoch(1))
    await rover.until_count(1094)
    return rover


async def scrape(operator):
    text = await (await operator.session.get("/metrics")).text()
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def value(samples, name, **labels):
    [found] = [s for s in samples if s.name == f"epochcaster_{name}" and labels.items() <= s.labels.items()]
    return found.value
