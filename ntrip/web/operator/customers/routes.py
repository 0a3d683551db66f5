"""Answering the customers' API."""

import asyncio
import hmac
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError

from ntrip.accounts import Account, generate_password, user_edit
from ntrip.accounts.file import unmatched
from ntrip.caster.caster import Caster
from ntrip.caster.mountpoints.mountpoint import Refusal
from ntrip.caster.rovers.rover import Rover
from ntrip.settings.web import WebSettings
from ntrip.web.operator.access import Logins, client_address, foreign, token_of
from ntrip.web.operator.customers import history, schema
from ntrip.web.operator.customers.openapi import ROOT, ROUTES, Route, description
from transform.errors import TransformError

_BODY_BYTES = 16_384
_BODY_S = 10

_T = TypeVar("_T")
_Action = Callable[[web.Request, Any], Awaitable[BaseModel | web.Response]]


def add_customers(app: web.Application, settings: WebSettings, caster: Caster, logins: Logins) -> None:
    customers = _Customers(settings, caster, logins)
    for name, route in ROUTES.items():
        path = ROOT + route.path.replace("{name}", "{name:[^/]+}")  # a name may hold braces
        app.router.add_route(route.method, path, partial(customers.handle, route, getattr(customers, name)))
    app.router.add_get(f"{ROOT}openapi.json", _describe)
    app.on_shutdown.append(customers.finish)


async def _describe(_: web.Request) -> web.Response:
    return web.json_response(description())


class _Customers:
    def __init__(self, settings: WebSettings, caster: Caster, logins: Logins) -> None:
        self._settings, self._caster, self._logins = settings, caster, logins
        # One thread for each kind of work, however many ask.
        self._editing, self._reading = asyncio.Lock(), asyncio.Lock()
        self._is_stopping = False

    async def finish(self, _: web.Application) -> None:
        """A change that has begun cannot be called off, so it must still be journalled and answered."""
        self._is_stopping = True
        async with self._editing:
            pass

    async def handle(self, route: Route, action: _Action, request: web.Request) -> web.Response:
        try:
            if reason := foreign(request, self._settings):
                raise Refusal(403, reason)
            self._caller(request)
            answer = await action(request, await _asked(route, request))
        except Refusal as refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else {}
            return web.json_response({"error": str(refusal)}, status=refusal.status, headers=challenge)
        except TransformError as error:
            return web.json_response({"error": str(error)}, status=503)
        return web.json_response(text=answer.model_dump_json()) if isinstance(answer, BaseModel) else answer

    async def list_users(self, _: web.Request, asked: schema.ListQuery) -> schema.Users:
        areas = await asyncio.to_thread(user_edit.area_files, self._accounts_path())
        accounts, words = self._caster.gate.accounts, asked.search.casefold().split()
        found = [one for one in accounts if all(word in _words(one) for word in words)] if words else accounts
        ordered = sorted(found, key=lambda one: one.name.casefold())
        shown = ordered[(asked.page - 1) * asked.per_page :][: asked.per_page]
        users = [self._user(one) for one in shown]
        return schema.Users(users=users, found=len(ordered), groups=sorted(accounts.groups), areas=areas)

    async def add(self, request: web.Request, asked: schema.NewUser) -> schema.Changed:
        if asked.name in (".", ".."):
            raise Refusal(400, "name: no address could reach this user; choose another")
        everything = {} if {"mountpoints", "groups"} & asked.model_fields_set else {"mountpoints": ["*"]}
        password, password_hash = generate_password()
        values = {"password_hash": password_hash} | _values(asked) | everything
        return await self._edit(request, "added", asked.name, values, password=password)

    async def change(self, request: web.Request, asked: schema.Change) -> schema.Changed:
        if not (values := _values(asked)):
            raise Refusal(400, 'there is nothing to change; send such as {"locked": true}')
        return await self._edit(request, "changed", request.match_info["name"], values, asked.revision)

    async def new_password(self, request: web.Request, _: None) -> schema.Changed:
        password, password_hash = generate_password()
        values = {"password_hash": password_hash}
        return await self._edit(request, "changed", request.match_info["name"], values, password=password)

    async def remove(self, request: web.Request, _: None) -> schema.Changed:
        return await self._edit(request, "removed", request.match_info["name"], {})

    async def activity(self, request: web.Request, asked: schema.MonthQuery) -> schema.Activity:
        caster, name, month = self._caster, request.match_info["name"], _month(asked)
        if not (account := caster.gate.accounts.get(name)):
            raise Refusal(404, "there is no such user")
        usage, past, changes = None, dict[str, schema.Session](), list[schema.Edit]()
        if journal := caster.settings.journal:
            usage, past, changes = await self._read(
                history.history, journal.path, history.month_of(month, name)
            )
        rovers = [one for one in caster.sessions.rovers.values() if one.user == name][-history.NEWEST :]
        live = {rover.id: self._session(rover) for rover in reversed(rovers)}
        sessions = [*live.values(), *(one for key, one in past.items() if key not in live)]
        refusals = [
            schema.Refused(
                kind=one.kind,
                mountpoint=one.mountpoint,
                address=one.address,
                reason=one.reason,
                count=one.count,
                last=history.moment(one.last_s),
            )
            for one in caster.refusals.of_user(name)
        ]
        return schema.Activity(
            user=self._user(account),
            month=month,
            usage=usage,
            sessions=sessions[: history.NEWEST],
            refusals=refusals,
            changes=changes,
        )

    async def usage(self, _: web.Request, asked: schema.UsageQuery) -> web.Response:
        if not (journal := self._caster.settings.journal):
            raise Refusal(409, "usage needs a journal; add [journal] with a path, and restart")
        month = _month(asked)
        text = await self._read(
            history.usage_csv, journal.path, history.month_of(month, asked.user), asked.by
        )
        headers = {"Content-Disposition": f'attachment; filename="usage-{month}.csv"'}
        return web.Response(text=text, content_type="text/csv", headers=headers)

    async def _edit(
        self,
        request: web.Request,
        action: user_edit.Action,
        name: str,
        values: dict[str, Any],
        revision: str | None = None,
        password: str | None = None,
    ) -> schema.Changed:
        caster, address = self._caster, client_address(request, self._settings)
        async with self._editing:
            if self._is_stopping:
                raise Refusal(503, "the caster is stopping, and has not made this change")
            by, edit = self._caller(request), user_edit.UserEdit(action, name, values, revision)
            if refusal := await asyncio.to_thread(user_edit.make, edit, self._accounts_path()):
                if refusal[0] in (404, 409):  # the caller must see what the file has
                    await caster.accounts_watch.load()
                raise Refusal(*refusal)
            await asyncio.to_thread(history.record, caster.journal, edit, by, address)
            await caster.accounts_watch.load()
            account = caster.gate.accounts.get(name)
        if not account:
            return schema.Changed(user=None, password=None, warnings=[])
        problems = (unmatched(one, caster.settings.mountpoints) for one in account.own_mountpoints)
        warnings = list(filter(None, problems))
        if not account.mountpoints:
            warnings.append("this user may use no mountpoint that needs a login")
        return schema.Changed(user=self._user(account), password=password, warnings=warnings)

    async def _read(self, reading: Callable[..., _T], *arguments: object) -> _T:
        async with self._reading:
            if journal := self._caster.journal:  # so that a session that has just ended is not shown as open
                await asyncio.to_thread(journal.flush)
            return await asyncio.to_thread(reading, *arguments)

    def _caller(self, request: web.Request) -> str:
        token = token_of(request)
        if name := self._logins.operator(token):
            return f"operator {name}"
        for name, secret in self._caster.settings.api_tokens.items():
            if token.isascii() and hmac.compare_digest(token, secret.get_secret_value()):
                return f"token {name}"
        raise Refusal(401, "log in as an operator, or send one of [api_tokens] as a Bearer token")

    def _accounts_path(self) -> Path:
        if not (section := self._caster.settings.accounts):
            raise Refusal(409, 'there is no accounts file; add [accounts] with path = "accounts.toml"')
        return section.path

    def _user(self, account: Account) -> schema.User:
        return schema.user_of(account, self._caster.sessions.by_user[account.name])

    def _session(self, rover: Rover) -> schema.Session:
        return schema.Session(
            mountpoint=rover.mountpoint.name,
            address=rover.connection.address,
            agent=rover.agent,
            node=self._caster.settings.caster.node,
            began=history.moment(rover.began_s),
            seconds=round(rover.now_s - rover.began_s),
            bytes=rover.bytes_sent,
            state="open",
            reason=None,
        )


def _words(account: Account) -> str:
    return " ".join((account.name, *account.groups, "locked" * account.locked)).casefold()


def _values(asked: schema.Rights) -> dict[str, Any]:
    return asked.model_dump(exclude_unset=True, exclude={"name", "revision"})


def _month(asked: schema.MonthQuery) -> str:
    return asked.month or f"{datetime.now(UTC):%Y-%m}"


async def _asked(route: Route, request: web.Request) -> BaseModel | None:
    if not route.asked:
        return None
    try:
        if route.method == "GET":
            return route.asked.model_validate(dict(request.query))
        if request.content_type != "application/json":
            raise Refusal(415, "send the body as application/json")
        async with asyncio.timeout(_BODY_S):
            body = await request.clone(client_max_size=_BODY_BYTES).read()
        return route.asked.model_validate_json(body, strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        raise Refusal(400, f"{fault['loc'][0] if fault['loc'] else 'the body'}: {fault['msg']}") from None
    except web.HTTPRequestEntityTooLarge:
        raise Refusal(413, f"a body has at most {_BODY_BYTES} bytes") from None
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise Refusal(400, "the body did not arrive whole") from None
