import asyncio
import csv
import gzip
import logging
import shutil
import time
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from playwright.async_api import expect

from ntrip.accounts import Accounts, user_edit
from ntrip.accounts.edit import editing
from ntrip.caster import caster
from ntrip.caster.config import load_config
from ntrip.journal.reader import Selection, read_journal
from ntrip.web.operator.customers.openapi import ROOT, ROUTES, description
from tests.ntrip.caster.test_areas import BERN, CHUR, box, write_area
from tests.support import rtcm
from tests.support.browser import PHONE, browser_page
from tests.support.live import SWISS, running, serving, until, write_config
from tests.support.web import ACCOUNTS, PASSWORD, WEB, operated, operator_at, write_accounts
from transform.errors import SettingsError

TOKEN = "0123456789abcdef" * 2
PLAIN = SWISS + '[mountpoints.CLOSED]\nsource = "ZIMM"\n'
SHOP = PLAIN + f'[journal]\npath = "journal.sqlite"\n[api_tokens]\nshop = "{TOKEN}"\n'
MARKUP = "=<img src=x onerror=alert(1)>{ü}/?#%2F"
TESTS = Path(__file__).parents[1]


async def ask(caller, operation, user="", status=200, **given):
    """Holds each answer to the description."""
    route = ROUTES[operation]
    path = ROOT + route.path.format(name=quote(user, safe=""))
    answer = await caller.call(route.method, path, **{"params" if route.method == "GET" else "json": given})
    assert answer.status == status, await answer.text()
    if answer.content_type == "text/csv":
        return list(csv.reader((await answer.text()).splitlines()))
    responses = description()["paths"][ROOT + route.path][route.method.lower()]["responses"]
    schema = responses["200" if status == 200 else "default"]["content"]["application/json"]["schema"]
    Draft202012Validator(description() | schema).validate(body := await answer.json())
    return body


@asynccontextmanager
async def shop_at(address):
    async with operator_at(address) as operator:
        operator.token = TOKEN
        yield operator


def changes(folder):
    with read_journal(folder / "journal.sqlite", Selection()) as reader:
        return [one.text for one in reader.events("change")]


async def test_a_customer_from_first_to_last(tmp_path, caplog):
    caplog.set_level(logging.INFO, "ntrip")
    write_area(tmp_path / "west.geojson", [box(7.0, 46.5, 7.8, 47.2)])
    async with operated(tmp_path, SHOP) as (live, operator), shop_at(live.service.web.address) as shop:
        added = await ask(shop, "add", name=MARKUP, mountpoints=["CLOSED", "TYPO"], expires="2130-12-31")
        assert "TYPO" in added["warnings"][0]
        login = MARKUP, added["password"]

        async def connect(place=CHUR):
            return await live.rover("CLOSED", rtcm.gga(*place), login=login)

        base, rover = await live.base(), await connect()
        base.send(rtcm.epoch(1))
        await rover.until_count(1094)
        assert [one["state"] for one in (await ask(operator, "activity", MARKUP))["sessions"]] == ["open"]

        await ask(operator, "change", MARKUP, locked=True)
        assert rtcm.text(await rover.until_closed()) == "No service: your account is locked"
        assert (await connect()).status == 403
        assert [one["name"] for one in (await ask(operator, "list_users", search="Locked"))["users"]] == [
            MARKUP
        ]
        changed = await ask(operator, "change", MARKUP, locked=False, area="west.geojson", expires=None)
        assert (changed["user"]["mountpoints"], changed["user"]["expires"]) == (["CLOSED", "TYPO"], None)
        assert (await connect()).status == 403

        seen = await ask(operator, "activity", MARKUP)
        assert [one["state"] for one in seen["sessions"]] == ["ended"]
        assert seen["refusals"][0]["reason"] == "you are outside the area of your account"
        assert (seen["usage"]["sessions"], seen["usage"]["bytes"]) == (1, len(rover.raw))
        [_, row] = await ask(shop, "usage")
        assert (row[:3], row[4]) == ([f"'{MARKUP}", "CLOSED", "1"], str(len(rover.raw)))

        rover = await connect(BERN)
        login = MARKUP, (await ask(shop, "new_password", MARKUP))["password"]
        assert "no longer valid" in rtcm.text(await rover.until_closed())
        rover = await connect(BERN)
        await ask(operator, "remove", MARKUP)
        assert "no longer valid" in rtcm.text(await rover.until_closed())
        await ask(operator, "activity", MARKUP, 404)
        assert [text.replace(MARKUP, "X") for text in changes(tmp_path)] == [
            'token shop added user X: mountpoints = ["CLOSED", "TYPO"], expires = "2130-12-31",'
            " a new password",
            "operator olga changed user X: locked = true",
            'operator olga changed user X: expires = null, area = "west.geojson", locked = false',
            "token shop changed user X: a new password",
            "operator olga removed user X",
        ]
    for secret in (added["password"], login[1], TOKEN, "$generated"):
        assert secret not in caplog.text
        assert secret.encode() not in (tmp_path / "journal.sqlite").read_bytes()


async def test_a_token_manages_customers_and_nothing_else(tmp_path):
    async with operated(tmp_path, SHOP) as (live, operator), shop_at(live.service.web.address) as shop:
        validate(await (await shop.call("GET", f"{ROOT}openapi.json")).json())
        assert (await shop.call("GET", "/operator/state")).status == 401
        assert (await shop.call("POST", "/operator/reload")).status == 401
        for caller in (operator, shop):
            await ask(caller, "add", status=400, name="eve", operator=True)
            await ask(caller, "change", "otto", 403, locked=True)
            await ask(caller, "new_password", "otto", 403)
            await ask(caller, "remove", "otto", 403)
        live.config.write_text(live.config.read_text().replace(TOKEN, TOKEN[::-1]))
        await live.service.reload()
        await ask(shop, "list_users", status=401)
    with pytest.raises(SettingsError, match=r"api_tokens\.shop: should have 32"):
        load_config(write_config(tmp_path, SHOP.replace(TOKEN, "short")))


async def test_a_bad_change_is_named_and_leaves_the_file_alone(tmp_path):
    async with operated(tmp_path, PLAIN) as (_, operator):
        before = (path := tmp_path / "accounts.toml").read_text()
        for given, told in (
            ({"name": "a:b"}, "leave out colons"),
            ({"name": "a\nb"}, "control characters"),
            ({"name": ""}, "is no name"),
            ({"name": ".."}, "choose another"),
            ({"groups": ["none"]}, "groups: there is no group"),
            ({"mountpoints": ["A,B"]}, "by itself"),
            ({"mountpoints": "A"}, "mountpoints: "),
            ({"max_sessions": 0}, "max_sessions: "),
            ({"expires": "31.12.2030"}, "expires: "),
            ({"locked": "no"}, "locked: "),
            ({"area": "caster.toml"}, "no such *.geojson"),
        ):
            error = (await ask(operator, "add", status=400, **{"name": "anna"} | given))["error"]
            assert told in error
            assert str(tmp_path) not in error
        await ask(operator, "add", status=409, name="rita")
        await ask(operator, "add", status=413, name="a" * 20_000)
        await ask(operator, "change", "rita", 400)
        await ask(operator, "remove", "nobody", 404)
        await ask(operator, "activity", "rita", 400, month="2030-13")
        assert "[journal]" in (await ask(operator, "usage", status=409))["error"]
        assert path.read_text() == before
        path.write_text(before + "broken")
        await ask(operator, "add", status=503, name="anna")
        assert path.read_text() == before + "broken"


async def test_two_processes_and_the_command_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(caster, "LOOK_S", 0.02)

    def command():
        with editing(tmp_path / "accounts.toml") as draft:
            draft.put("user", "rita", {"max_sessions": 3})

    async with (
        operated(tmp_path, SHOP) as (_, operator),
        running(tmp_path, WEB + ACCOUNTS + SHOP, "other.toml") as other,
        shop_at(other.service.web.address) as shop,
    ):
        shown = (await ask(operator, "activity", "rita"))["user"]["revision"]
        adding = (ask(caller, "add", name=f"u{at}") for at, caller in enumerate([operator, shop] * 3))
        await asyncio.gather(*adding, asyncio.to_thread(command))
        await ask(operator, "change", "rita", 409, max_sessions=1, revision=shown)
        listed = await ask(operator, "list_users", per_page=2, page=2)
        assert (listed["found"], [one["name"] for one in listed["users"]]) == (9, ["rita", "u0"])
        assert listed["users"][0]["max_sessions"] == 3

        rover = await other.rover("CLOSED", login=("rita", PASSWORD))
        await ask(operator, "change", "rita", locked=True, revision=listed["users"][0]["revision"])
        assert "locked" in rtcm.text(await rover.until_closed())


async def test_a_large_file_is_rewritten_by_another_process(tmp_path, monkeypatch):
    monkeypatch.setattr(user_edit, "SMALL_BYTES", 0)
    monkeypatch.setattr(user_edit, "editing", None)
    async with operated(tmp_path, SHOP) as (_, operator):
        assert (await ask(operator, "add", name="anna", expires="2130-12-31"))["user"]["mountpoints"] == ["*"]
        await ask(operator, "remove", "otto", 403)


async def test_what_was_answered_survives_a_kill(tmp_path):
    write_accounts(tmp_path)
    async with serving(tmp_path, WEB + ACCOUNTS + SHOP) as live:
        address = live.log().split("web pages on http://")[1].split("/")[0]
        async with shop_at(address) as shop:
            adding = [asyncio.create_task(ask(shop, "add", name=f"u{at}")) for at in range(20)]
            await until(lambda: sum(one.done() for one in adding) >= 3)
            live.process.kill()
            answers = await asyncio.gather(*adding, return_exceptions=True)
    answered = {one["user"]["name"] for one in answers if isinstance(one, dict)}
    assert len(answered) >= 3
    assert answered <= {one.name for one in Accounts.load(tmp_path / "accounts.toml")}
    assert answered <= {text.split()[4].rstrip(":") for text in changes(tmp_path)}
    (tmp_path / ".accounts.toml.unfinished-abc").touch()
    with editing(tmp_path / "accounts.toml") as draft:
        draft.remove("user", "rita")
    assert not list(tmp_path.glob(".accounts*"))


async def test_a_change_under_way_is_journalled_when_the_caster_stops(tmp_path, monkeypatch):
    make, begun = user_edit.make, []

    def slowly(edit, path):
        begun.append(edit.name)
        time.sleep(2.5)  # longer than the web server waits for an answer
        return make(edit, path)

    monkeypatch.setattr(user_edit, "make", slowly)
    write_accounts(tmp_path)
    async with AsyncExitStack() as clients:
        async with running(tmp_path, WEB + ACCOUNTS + SHOP) as live:
            shop = await clients.enter_async_context(shop_at(live.service.web.address))
            adding = asyncio.create_task(ask(shop, "add", name="anna"))
            await until(lambda: begun)
        assert (await adding)["password"]
    assert changes(tmp_path) == ['token shop added user anna: mountpoints = ["*"], a new password']


async def test_null_takes_any_value_away(tmp_path):
    async with operated(tmp_path, PLAIN) as (_, operator):
        await ask(operator, "add", name="anna", locked=True)
        user = (await ask(operator, "change", "anna", mountpoints=None, groups=None, locked=None))["user"]
    assert (user["mountpoints"], user["groups"], user["locked"]) == ([], [], False)


async def test_the_first_releases_accounts_and_journal_open_whole(tmp_path):
    """Release 2851b52 wrote both files; version_1.txt is what it shows of that journal."""
    released = Path(shutil.copy(TESTS / "accounts/version_1.toml", tmp_path / "accounts.toml")).read_text()
    journal = gzip.decompress((TESTS / "journal/version_1.sqlite.gz").read_bytes())
    (tmp_path / "journal.sqlite").write_bytes(journal)
    shown = (TESTS / "journal/version_1.txt").read_text()
    async with running(tmp_path, WEB + ACCOUNTS + SHOP) as live, shop_at(live.service.web.address) as shop:
        anna, olga = (await ask(shop, "list_users"))["users"]
        assert (anna["groups"], anna["max_sessions"], anna["expires"]) == (["canton"], 2, "2130-12-31")
        assert (olga["name"], olga["operator"]) == ("o.lga@x", True)
        _, *rows = await ask(shop, "usage", month=shown[:7], by="session")
        assert len(rows) == shown.count("bytes sent") > 0
        assert all(f"session {row[0]}" in shown and f"{row[10]} bytes sent" in shown for row in rows)
        await ask(shop, "change", "anna", max_sessions=3)
        _, rest = (tmp_path / "accounts.toml").read_text().split("\n", 1)
        assert rest == released.replace("max_sessions = 2", "max_sessions = 3")


async def test_an_operator_adds_a_user_whose_rover_then_connects(tmp_path):
    async with operated(tmp_path, SHOP) as (live, operator), browser_page(PHONE) as page:
        page.on("dialog", lambda dialog: dialog.accept())
        await page.goto(f"http://{live.service.web.address}/operator")
        await page.get_by_label("Name").fill("olga")
        await page.get_by_label("Password").fill(PASSWORD)
        await page.get_by_role("button", name="Log in").click()
        card, said = page.locator("#customers"), page.locator("#customers-said")

        async def press(name):
            await card.get_by_role("button", name=name, exact=True).click()

        await press("Add a user")
        await card.get_by_label("User", exact=True).fill(MARKUP)
        await card.get_by_label("Mountpoints").fill("CLOSED")
        await press("Save")
        password = await page.locator("#customer-password").inner_text()
        base, rover = await live.base(), await live.rover("CLOSED", login=(MARKUP, password))
        base.send(rtcm.epoch(1))
        await rover.until_count(1094)

        await press(MARKUP)
        await expect(page.locator("#customer-activity")).to_contain_text("open")
        await expect(page.locator("#customer-title")).to_have_text(MARKUP)
        await expect(page.locator("main img")).to_have_count(0)
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        await ask(operator, "change", MARKUP, max_sessions=5)
        await card.get_by_label("Sessions at a time").fill("2")
        await press("Save")
        await expect(said).to_contain_text("Someone else has changed this user")
        await expect(card.get_by_label("Sessions at a time")).to_have_value("5")
        await press("Lock")
        await expect(said).to_contain_text("is locked")
        assert "locked" in rtcm.text(await rover.until_closed())

        async with page.expect_download() as download:
            await press("Usage as CSV")
        assert MARKUP in Path(await (await download.value).path()).read_text()
        await press("Remove")
        await expect(said).to_contain_text("is removed")
        await page.get_by_role("button", name="Log out").click()
        await expect(card).not_to_contain_text("rita")
