"""What the operator's page asks and does. These routes serve that page alone, and change with it."""

import asyncio
import json
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web
from pydantic import BaseModel, FiniteFloat, PositiveInt, ValidationError

from ntrip.accounts import LoginRefused
from ntrip.caster.caster import Caster
from ntrip.caster.mountpoints.mountpoint import Refusal
from ntrip.caster.periodic import repeat
from ntrip.cluster.node import Cluster
from ntrip.correction.shift import year_of
from ntrip.monitor.monitors import Monitors
from ntrip.settings.web import WebSettings
from ntrip.web.operator.access import Logins, client_address, foreign, token_of
from ntrip.web.operator.customers.routes import add_customers
from ntrip.web.operator.files import TILE_URL, add_files
from ntrip.web.operator.overview import ListsWanted, Search, overview
from ntrip.web.operator.rover_list import RoverList, details
from ntrip.web.operator.source_history import SAMPLE_S, SourceHistory
from ntrip.web.operator.uplift import models_in_use, uplift_field
from transform.geodesy.coordinates import Bounds

log = logging.getLogger(__name__)

Reload = Callable[[], Awaitable[str | None]]
Answer = dict[str, Any]

_LIST_S_PER_ROVER = 0.0004
"""A list is shared for this long, so that its share of the time stays the same as the service grows."""
_NEWEST_REFUSALS, _FOUND_REFUSALS = 8, 25
_OF_A_REFUSAL = ("kind", "user", "address", "agent", "mountpoint", "reason", "count")
_LOGIN_BYTES = 4096
_LOGIN_S = 10


class _Credentials(BaseModel):
    name: str
    password: str


class _Question(ListsWanted):
    search: Search = ""
    page: PositiveInt = 1
    rover: str = ""
    west: FiniteFloat = -180
    south: FiniteFloat = -90
    east: FiniteFloat = 180
    north: FiniteFloat = 90


def add_operator(
    app: web.Application,
    settings: WebSettings,
    caster: Caster,
    reload: Reload,
    cluster: Cluster | None,
    monitors: Monitors,
) -> None:
    add_files(app, settings)
    routes = _Routes(settings, caster, reload, cluster, monitors)
    app.cleanup_ctx.append(routes.watch_sources)
    add_customers(app, settings, caster, routes.logins)
    for method, path, action in (
        ("POST", "login", routes.log_in),
        ("POST", "logout", routes.log_out),
        ("GET", "state", routes.state),
        ("GET", "monitors", routes.histories),
        ("GET", "uplift/{model}", routes.uplift),
        ("POST", "rovers/{rover}/disconnect", routes.disconnect),
        ("POST", "reload", routes.reload),
    ):
        app.router.add_route(method, f"/operator/{path}", partial(routes.handle, action))


class _Routes:
    def __init__(
        self,
        settings: WebSettings,
        caster: Caster,
        reload: Reload,
        cluster: Cluster | None,
        monitors: Monitors,
    ) -> None:
        self._monitors = monitors
        self._settings, self._caster, self._reload, self._cluster = settings, caster, reload, cluster
        self.logins = Logins(caster.gate)
        self._rover_list: RoverList | None = None
        self._counting = asyncio.Lock()
        self._history = SourceHistory()

    async def watch_sources(self, _: web.Application) -> AsyncIterator[None]:
        async def sample() -> None:
            # First, so that sources have the time to connect after a start.
            await asyncio.sleep(SAMPLE_S)
            await self._history.sample(list(self._caster.sources.streams.values()), time.monotonic())

        task = asyncio.create_task(repeat(sample, 0))
        yield
        task.cancel()
        await asyncio.wait([task])

    async def handle(
        self, action: Callable[[web.Request], Awaitable[Answer]], request: web.Request
    ) -> web.Response:
        try:
            if reason := foreign(request, self._settings):
                raise Refusal(403, reason)
            if action != self.log_in:
                self._operator(request)
            return web.json_response(await action(request), dumps=partial(json.dumps, separators=(",", ":")))
        except (Refusal, LoginRefused) as refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else {}
            return web.json_response({"error": str(refusal)}, status=refusal.status, headers=challenge)

    async def log_in(self, request: web.Request) -> Answer:
        if not any(account.operator for account in self._caster.gate.accounts):
            remedy = 'set [accounts] path, run "epochcaster user add CONFIG NAME --operator" and reload'
            raise Refusal(403, f"there is no operator yet; {remedy}")
        given, address = await _credentials(request), client_address(request, self._settings)
        try:
            token = await self.logins.begin(given.name, given.password, address)
        except LoginRefused as refusal:
            user = given.name if self._caster.gate.accounts.get(given.name) else None
            self._caster.refusals.refused(user, address, "", f"on the operator's page: {refusal}")
            raise
        log.info("operator %s logged in from %s", given.name, address)
        return {"token": token}

    async def log_out(self, request: web.Request) -> Answer:
        self.logins.end(token_of(request))
        return {}

    async def state(self, request: web.Request) -> Answer:
        try:
            asked = _Question.model_validate(dict(request.query))
        except ValidationError as error:
            fault = error.errors()[0]
            raise Refusal(400, f"{fault['loc'][0]}: {fault['msg']}") from None
        rover_list = await self._recent_rover_list()
        view = Bounds(asked.west, asked.south, asked.east, asked.north)
        chosen = await details([rover_list.by_id[asked.rover]] if asked.rover in rover_list.by_id else [])
        return await overview(self._caster, self._cluster, self._history, asked, view) | {
            "operator": self._operator(request),
            "now_s": self._caster.sessions.clock.now_s(),
            "monitors": self._monitors.statuses(),
            "models": list(models_in_use(self._caster.loaded)),
            "tiles": TILE_URL if self._settings.swisstopo_tiles else None,
            "counts": {
                "rovers": len(rover_list.entries),
                "fixed": rover_list.fixed,
                "waiting": rover_list.waiting,
            },
            "rovers": await rover_list.search(asked.search, asked.page, view),
            "refusals": self._refusals(asked.search),
            "rover": chosen[0] if chosen else None,
        }

    async def histories(self, _: web.Request) -> Answer:
        return {name: self._monitors.history(name) for name in self._monitors.running}

    async def uplift(self, request: web.Request) -> Answer:
        if not (model := models_in_use(self._caster.loaded).get(request.match_info["model"])):
            raise Refusal(404, "no mountpoint uses this model")
        return await asyncio.to_thread(uplift_field, model, year_of(time.time()))

    async def disconnect(self, request: web.Request) -> Answer:
        rover_id = request.match_info["rover"]
        if rover := self._caster.sessions.rovers.get(rover_id):
            rover.expel("Disconnected by the operator")
        else:
            entry = (await self._recent_rover_list()).by_id.get(rover_id)
            if not (entry and self._cluster and entry.node in self._cluster.others()):
                raise Refusal(404, "this rover has left already")
            if not await self._cluster.disconnect(entry.node, rover_id):
                raise Refusal(502, f"node {entry.node} did not disconnect the rover, which may have left")
        self._rover_list = None
        log.info("operator %s disconnected rover %s", self._operator(request), rover_id)
        return {}

    async def reload(self, request: web.Request) -> Answer:
        log.info("operator %s asks for a reload", self._operator(request))
        if problem := await self._reload():
            raise Refusal(409, f"not reloaded, and the old configuration stays: {problem}")
        return {}

    def _refusals(self, search: str) -> Answer:
        found, newest = self._caster.refusals.search(search, _FOUND_REFUSALS if search else _NEWEST_REFUSALS)
        rows = [
            {key: getattr(one, key) for key in _OF_A_REFUSAL}
            | {"age_s": time.time() - one.last_s, "first_age_s": time.time() - one.first_s}
            for one in newest
        ]
        return {"found": found, "rows": rows}

    def _operator(self, request: web.Request) -> str:
        if not (name := self.logins.operator(token_of(request))):
            raise Refusal(401, "log in as an operator")
        return name

    async def _recent_rover_list(self) -> RoverList:
        async with self._counting:
            rover_list = self._rover_list
            if not rover_list:
                rover_list = RoverList()
                others = self._cluster.others() if self._cluster else {}
                await rover_list.take(
                    self._caster.settings.caster.node,
                    list(self._caster.sessions.rovers.values()),
                    {node: snapshot["rovers"] for node, snapshot in others.items()},
                )
                self._rover_list = rover_list
                asyncio.get_running_loop().call_later(
                    _LIST_S_PER_ROVER * len(rover_list.entries), self._forget
                )
            return rover_list

    def _forget(self) -> None:
        self._rover_list = None


async def _credentials(request: web.Request) -> _Credentials:
    # A form on another site cannot send this type.
    if request.content_type != "application/json":
        raise Refusal(415, "send the login as application/json")
    try:
        async with asyncio.timeout(_LOGIN_S):
            body = await request.clone(client_max_size=_LOGIN_BYTES).read()
        return _Credentials.model_validate_json(body)
    except web.HTTPRequestEntityTooLarge:
        raise Refusal(413, f"a login has at most {_LOGIN_BYTES} bytes") from None
    except (ValidationError, TimeoutError, ConnectionError, web.RequestPayloadError):
        raise Refusal(400, 'send {"name": "...", "password": "..."}') from None
