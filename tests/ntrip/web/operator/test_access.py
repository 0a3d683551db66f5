import pytest

from ntrip.accounts import hash_password
from ntrip.accounts.throttle import TRIES
from ntrip.web.operator import access
from ntrip.web.operator.customers.openapi import ROOT, ROUTES
from tests.support import rtcm
from tests.support.live import SWISS, running
from tests.support.web import HASH, PASSWORD, WEB, operated, operator_at, write_accounts


def guarded(rover_id):
    return [
        ("GET", "/operator/state"),
        ("GET", "/operator/uplift/0"),
        ("POST", f"/operator/rovers/{rover_id}/disconnect"),
        ("POST", "/operator/reload"),
        ("POST", "/operator/logout"),
        *((one.method, ROOT + one.path.format(name="rita")) for one in ROUTES.values()),
    ]


async def test_data_and_actions_need_an_operator_even_on_loopback(tmp_path):
    async with operated(tmp_path) as (live, operator):
        await live.rover("PLAIN")
        [rover_id] = live.caster.sessions.rovers
        await operator.call("POST", "/operator/logout")
        for token in (operator.token, None, "guess"):
            operator.token = token
            for method, path in guarded(rover_id):
                answer = await operator.call(method, path)
                [(key, text)] = (await answer.json()).items()
                assert (answer.status, key, text.split(",")[0]) == (401, "error", "log in as an operator")
        assert rover_id in live.caster.sessions.rovers
        assert (await operator.log_in(password="wrong")).status == 401
        refused = await operator.log_in("rita")
        assert (refused.status, operator.token) == (403, None)
        assert "--operator" in await refused.text()


async def test_a_caster_without_operators_says_how_to_add_one(tmp_path):
    async with running(tmp_path, WEB + SWISS) as live, operator_at(live.service.web.address) as operator:
        assert "epochcaster user add" in await (await operator.log_in()).text()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"},
    ],
)
async def test_other_sites_are_refused_even_with_a_login(tmp_path, headers):
    async with operated(tmp_path) as (live, operator):
        await live.rover("PLAIN")
        [rover_id] = live.caster.sessions.rovers
        for method, path in guarded(rover_id):
            assert (await operator.call(method, path, headers)).status == 403
        assert (await operator.state())["counts"]["rovers"] == 1
        assert (await operator.log_in(headers=headers)).status == 403


async def test_a_proxy_may_keep_or_replace_a_listed_name(tmp_path):
    async with operated(tmp_path, web='hosts = "Caster.example"') as (_, operator):
        origin = {"Origin": "https://caster.example", "Sec-Fetch-Site": "same-origin"}
        for headers in (
            origin,
            origin | {"Host": "caster.example"},
            {"Host": "localhost:1"},
            {"Host": "[::1]"},
        ):
            assert (await operator.log_in(headers=headers)).status == 200


@pytest.mark.parametrize(("web", "status"), [('proxies = ["127.0.0.0/8"]', 200), ("", 429)])
async def test_guesses_count_against_the_client_that_a_trusted_proxy_names(tmp_path, web, status):
    async with operated(tmp_path, web=web) as (_, operator):
        for guess in range(TRIES + 1):
            claimed = {"X-Forwarded-For": f"198.51.100.{guess}, 192.0.2.1"}
            answer = await operator.log_in(password=str(guess), headers=claimed)
        assert answer.status == 429
        assert (await operator.log_in(headers={"X-Forwarded-For": "192.0.2.2"})).status == status


@pytest.mark.parametrize(
    ("olga", "status"),
    [
        (None, 401),
        (f'password_hash = "{HASH}"', 401),
        (f'password_hash = "{hash_password("new")}"\noperator = true', 401),
        (f'password_hash = "{HASH}"\noperator = true\nexpires = 2020-01-01', 401),
        (f'password_hash = "{HASH}"\noperator = true\nlocked = true', 401),
        (f'password_hash = "{HASH}"\noperator = true\nmax_sessions = 3', 200),
    ],
    ids=["removed", "demoted", "new password", "expired", "locked", "harmless change"],
)
async def test_a_reload_ends_a_login_that_no_longer_holds(tmp_path, olga, status):
    async with operated(tmp_path) as (_, operator):
        write_accounts(tmp_path, olga)
        assert (await operator.call("POST", "/operator/reload")).status == 200
        assert (await operator.call("GET", "/operator/state")).status == status


async def test_logins_end_when_idle_and_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(access, "MAX_LOGINS", 1)
    async with operated(tmp_path) as (_, operator):
        first = {"Authorization": f"Bearer {operator.token}"}
        await operator.log_in()
        assert (await operator.call("GET", "/operator/state", first)).status == 401
        await operator.state()
        monkeypatch.setattr(access, "IDLE_S", -1)
        assert (await operator.call("GET", "/operator/state")).status == 401


async def test_bad_requests_get_a_reason(tmp_path):
    async with operated(tmp_path) as (_, operator):
        as_json = {"Content-Type": "application/json"}
        for status, headers, data in (
            (415, {}, {"name": "olga", "password": PASSWORD}),
            (400, as_json, b"\xff{"),
            (400, as_json, b'{"name": 1, "password": "\\ud800"}'),
            (413, as_json, b" " * 5000),
        ):
            answer = await operator.call("POST", "/operator/login", headers, data=data)
            assert (answer.status, list(await answer.json())) == (status, ["error"])
        for key, value in (("page", "0"), ("west", "nan"), ("search", "x" * 201)):
            answer = await operator.call("GET", "/operator/state", params={key: value})
            assert (answer.status, (await answer.json())["error"].split(":")[0]) == (400, key)
        assert (await operator.call("GET", "/operator/uplift/none")).status == 404
        assert (await operator.call("GET", "/operator/reload")).status == 405


async def test_disconnecting_tells_the_rover_why(tmp_path):
    async with operated(tmp_path) as (live, operator):
        rover = await live.rover("PLAIN")
        path = f"/operator/rovers/{next(iter(live.caster.sessions.rovers))}/disconnect"
        assert (await operator.call("POST", path)).status == 200
        assert rtcm.text(await rover.until_closed()) == "Disconnected by the operator"
        assert (await operator.call("POST", path)).status == 404


async def test_a_failed_reload_gives_its_reason(tmp_path):
    async with operated(tmp_path) as (live, operator):
        live.config.write_text(live.config.read_text().replace("epoch = 1993.0", "epok = 1993.0"))
        answer = await operator.call("POST", "/operator/reload")
        assert answer.status == 409
        assert "epok" in await answer.text()
        assert len((await operator.state())["mountpoints"]) == 2


@pytest.mark.parametrize("tiles", [False, True])
async def test_every_answer_has_a_policy_and_only_tiles_widen_it(tmp_path, tiles):
    async with operated(tmp_path, web="swisstopo_tiles = true" * tiles) as (_, operator):
        for path in ("/", "/operator", "/operator/", "/operator/state", "/metrics", "/healthz", "/nothing"):
            policy = (await operator.call("GET", path)).headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none'")
            assert "frame-ancestors 'none'" in policy
            assert "unsafe" not in policy
            assert ("https:" in policy) == (tiles and path in ("/operator", "/operator/"))
        assert (await operator.call("GET", "/operator/state")).headers["Cache-Control"] == "no-store"
        assert bool((await operator.state())["tiles"]) == tiles
