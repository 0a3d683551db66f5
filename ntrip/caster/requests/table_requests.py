"""Answering requests for the sourcetable. With thousands of mountpoints, that is work to share and spread."""

import asyncio
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from ntrip.accounts import Account
from ntrip.caster.listening.connection import Connection
from ntrip.caster.mountpoints.mountpoint import Mountpoint, Refusal
from ntrip.caster.mountpoints.registry import Mountpoints
from ntrip.caster.requests import sourcetable
from ntrip.protocol import reply
from ntrip.protocol.request import Request
from ntrip.protocol.sourcetable import Row, format_row, join_rows
from ntrip.protocol.table_query import QueryError, TableQuery
from ntrip.settings.caster import CasterSettings

Item = TypeVar("Item")
Result = TypeVar("Result")

_SLICE_S = 0.002
_ALWAYS_FRESH = 50
_KEPT_S_PER_MOUNTPOINT, _KEPT_S = 0.005, 10.0
_MAX_ANSWERS = 16

_Question = tuple[TableQuery, tuple[str, ...], int, int]
"""The query, the user's rights if they count, the NTRIP version (0 for a browser), and the port."""


@dataclass(slots=True)
class _Line:
    mountpoint: Mountpoint
    row: Row
    text: str
    html: str


@dataclass(slots=True)
class _Table:
    of: dict[str, Mountpoint]
    """A reload makes a new dictionary."""
    lines: list[_Line]
    good_until_s: float
    """For the requests that came before this."""
    answers: dict[_Question, bytes] = field(default_factory=dict)


class TableRequests:
    def __init__(self, mountpoints: Mountpoints, settings: Callable[[], CasterSettings]) -> None:
        self._mountpoints, self._settings = mountpoints, settings
        self._table: _Table | None = None
        # Whole tables have their own queue, so that they wait for nobody's filter.
        self._joining, self._filtering, self._sending = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()
        self._build: asyncio.Task[_Table] | None = None
        self._sent_s = 0.0
        """Spent on writing since the loop last had a turn."""

    async def send(self, connection: Connection, request: Request, account: Account | None) -> None:
        query, table = TableQuery.parse(request.query), await self._recent_table()
        port = (connection.transport.get_extra_info("sockname") or ("", 0))[1]
        question = (
            query,
            account.mountpoints if account else (),
            request.version * (not request.from_browser),
            port,
        )
        if not (answer := table.answers.get(question)):
            async with self._filtering if query.conditions or query.own_only else self._joining:
                answer = table.answers.get(question) or await self._answer(
                    table, query, request, account, port
                )
                if len(table.answers) >= _MAX_ANSWERS:
                    del table.answers[next(iter(table.answers))]
                table.answers[question] = answer
        async with self._sending:
            began_s = time.monotonic()
            connection.finish(answer)
            self._sent_s += time.monotonic() - began_s
            if self._sent_s > _SLICE_S:
                self._sent_s = 0
                await asyncio.sleep(0)

    async def _recent_table(self) -> _Table:
        asked_s = time.monotonic()
        if table := self._good_table(asked_s):
            return table
        # It is finished even if this client leaves, or impatient ones could keep it from ever being done.
        if not self._build or self._build.done():
            self._build = asyncio.create_task(self._build_table())
        return await asyncio.shield(self._build)

    def _good_table(self, asked_s: float) -> _Table | None:
        table = self._table
        return (
            table
            if table and table.of is self._mountpoints.current and asked_s <= table.good_until_s
            else None
        )

    async def _build_table(self) -> _Table:
        current, settings, until_s = self._mountpoints.current, self._settings(), time.monotonic()

        def line(mountpoint: Mountpoint) -> _Line:
            row, html = sourcetable.describe(settings, mountpoint)
            return _Line(mountpoint, row, format_row(row), html)

        lines = await self._in_slices(line, list(current.values()))
        if len(lines) > _ALWAYS_FRESH:
            until_s = time.monotonic() + min(_KEPT_S, _KEPT_S_PER_MOUNTPOINT * len(lines))
        self._table = _Table(current, lines, until_s)
        return self._table

    async def _answer(
        self, table: _Table, query: TableQuery, request: Request, account: Account | None, port: int
    ) -> bytes:
        def is_own(line: _Line) -> bool:
            return line.mountpoint.settings.public or bool(account and account.may_use(line.mountpoint.name))

        settings, lines = self._settings(), table.lines
        await asyncio.sleep(0)  # so that those behind it queue up, and each gets a turn of the loop
        if query.own_only:
            lines = [one for one, own in zip(lines, await self._in_slices(is_own, lines), strict=True) if own]
        if request.from_browser:
            return reply.page(sourcetable.page(settings, [line.html for line in lines]))
        head = sourcetable.head_rows(settings, (line.row for line in lines), port)
        texts = [*map(format_row, head), *(line.text for line in lines)]
        if query.conditions:
            try:
                row_filter = query.row_filter()
            except QueryError as error:
                raise Refusal(400, str(error)) from None
            distances = await self._in_slices(row_filter.distance, [*head, *(line.row for line in lines)])
            least = min((one for one in distances if one is not None), default=0)
            texts = [text for text, distance in zip(texts, distances, strict=True) if distance == least]
        return reply.sourcetable(request, join_rows(texts))

    @staticmethod
    async def _in_slices(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        results, until_s = [], time.monotonic() + _SLICE_S
        for item in items:
            results.append(work(item))
            if time.monotonic() > until_s:
                await asyncio.sleep(0)
                until_s = time.monotonic() + _SLICE_S
        return results
