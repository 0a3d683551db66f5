"""The routes. They carry bytes between clients and workers, and look inside none of them."""

import asyncio
import contextlib
import json
import logging
import zlib
from collections.abc import AsyncGenerator, Callable
from functools import partial
from pathlib import Path

from aiohttp import web

from ntrip.protocol.body import inflater_for
from ntrip.web.api import limits
from ntrip.web.api.messages import JSON, WARNINGS_HEADER, Outcome, Task, error_body
from ntrip.web.api.worker_queue import PIECE_BYTES, WorkerQueue
from transform.settings.definitions import Definitions

log = logging.getLogger(__name__)

_STATIC = Path(__file__).parent / "static"
_FILES = {
    "/": ("index.html", "text/html"),
    **{f"/static/transform/{path.name}": (path.name, "text/javascript") for path in _STATIC.glob("*.js")},
    "/static/transform/page.css": ("page.css", "text/css"),
    "/static/transform/icon.svg": ("icon.svg", "image/svg+xml"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def add_api(app: web.Application, definitions: Callable[[], Definitions]) -> None:
    """`definitions` gives a new object after each reload of the configuration."""
    service = _Service(definitions)
    for path, operation in {
        "epoch": "epoch",
        "transform": "point",
        "systems": "systems",
        "openapi.json": "openapi",
    }.items():
        app.router.add_get(f"/api/v1/{path}", partial(service.handle, service.points, operation))
    app.router.add_post("/api/v1/transform", partial(service.handle, service.batches, "batch"))
    for path, (name, content_type) in _FILES.items():
        app.router.add_get(path, partial(_file, (_STATIC / name).read_bytes(), content_type))
    app.on_shutdown.append(service.close)
    app.on_cleanup.append(service.close)


class _Service:
    def __init__(self, definitions: Callable[[], Definitions]) -> None:
        self._definitions = definitions
        self._current: Definitions | None = None
        self._generation = 0
        # Two, so that a single point never waits behind someone's file.
        self.points = WorkerQueue(limits.POINTS_AT_ONCE)
        self.batches = WorkerQueue(limits.BATCHES_AT_ONCE)

    async def close(self, _: web.Application) -> None:
        await asyncio.gather(self.points.close(), self.batches.close())

    async def handle(self, queue: WorkerQueue, operation: str, request: web.Request) -> web.StreamResponse:
        if not queue.free_places:
            return _refusal(503, None, "the service is busy; try again in a few seconds")
        queue.free_places -= 1
        try:
            body = await _read(request) if request.method == "POST" else []
            if isinstance(body, web.Response):
                return body
            try:
                outcome, answer = await queue.run(self._task(operation, request), body)
            except (OSError, EOFError) as error:
                log.warning("web service: a request got no answer from its worker: %r", error)
                return _refusal(503, None, "the request was not finished; try again, with fewer points")
            if outcome.log:
                log.warning("web service: %s", outcome.log)
            return await _send(request, outcome, answer)
        finally:
            queue.free_places += 1

    def _task(self, operation: str, request: web.Request) -> Task:
        if (definitions := self._definitions()) is not self._current:
            self._current, self._generation = definitions, self._generation + 1
        # The object may be a whole configuration, whose passwords are none of a worker's business.
        tables = {name: getattr(definitions, name) for name in Definitions.model_fields}
        definitions = Definitions.model_construct(**tables)
        content_type, accept = (request.headers.get(name, "") for name in ("Content-Type", "Accept"))
        query = [(str(key), value) for key, value in request.query.items()]
        return Task(operation, query, content_type, accept, definitions, self._generation)


async def _read(request: web.Request) -> list[bytes] | web.Response:
    pieces: list[bytes] = []
    size = 0
    try:
        async with asyncio.timeout(limits.SECONDS), contextlib.aclosing(_unpacked(request)) as body:
            while max(size, request.content_length or 0) <= limits.BODY_BYTES:
                if (piece := await anext(body, None)) is None:
                    return pieces
                pieces.append(piece)
                size += len(piece)
    except TimeoutError:
        return _refusal(408, "body", f"the upload took more than {limits.SECONDS} s; send less at a time")
    except (ConnectionError, web.RequestPayloadError, zlib.error):
        return _refusal(400, "body", "the upload broke off or is damaged; send it again")
    remedy = "split it, or use epochcaster transform"
    return _refusal(413, "body", f"the limit is {limits.BODY_BYTES} bytes; {remedy}")


async def _unpacked(request: web.Request) -> AsyncGenerator[bytes, None]:
    """A piece a turn. Left to itself, aiohttp unpacks all of a refused body while the loop stands still."""
    is_packed = request.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate")
    inflater = None
    while piece := await request.content.read(PIECE_BYTES):
        if not is_packed:
            yield piece
        while is_packed and (piece or (inflater and not inflater.eof)):
            if not inflater or inflater.eof:
                inflater = inflater_for(piece)
            unpacked = inflater.decompress(piece, PIECE_BYTES)
            piece = inflater.unused_data or inflater.unconsumed_tail
            await asyncio.sleep(0)
            if unpacked:
                yield unpacked
            elif not piece:
                break
    if inflater and not inflater.eof:
        raise zlib.error("cut short")


async def _send(request: web.Request, outcome: Outcome, pieces: list[bytes]) -> web.StreamResponse:
    response = web.StreamResponse(status=outcome.status, headers=_HEADERS)
    response.content_type = outcome.content_type
    if outcome.content_type in (JSON, "text/csv"):
        response.charset = "utf-8"
    if outcome.warnings:
        response.headers[WARNINGS_HEADER] = json.dumps(outcome.warnings)
    response.content_length = sum(map(len, pieces))
    try:
        with contextlib.suppress(ConnectionError):
            async with asyncio.timeout(limits.SECONDS):
                await response.prepare(request)
                for piece in pieces if request.method != "HEAD" else ():
                    await response.write(piece)
                    await asyncio.sleep(0)  # A quick client never makes `write` wait.
    except TimeoutError:
        if request.transport:
            request.transport.abort()
    return response


def _refusal(status: int, field: str | None, message: str) -> web.Response:
    headers = _HEADERS | ({"Retry-After": "5"} if status == 503 else {})
    return web.Response(status=status, body=error_body(field, message), content_type=JSON, headers=headers)


async def _file(content: bytes, content_type: str, _: web.Request) -> web.Response:
    return web.Response(body=content, content_type=content_type, charset="utf-8", headers=_HEADERS)
