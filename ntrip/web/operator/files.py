"""The page's files. They hold no data, so they need no login."""

import hashlib
from functools import partial
from pathlib import Path

from aiohttp import web

from ntrip.settings.web import WebSettings

_TILE_HOST = "https://wmts.geo.admin.ch"
TILE_URL = _TILE_HOST + "/1.0.0/ch.swisstopo.pixelkarte-grau/default/current/3857/{z}/{x}/{y}.jpeg"

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".json": "application/json"}


def add_files(app: web.Application, settings: WebSettings) -> None:
    # Leaflet gives up a tile by putting an empty data: image in its place.
    images = f"'self' data: {_TILE_HOST}" if settings.swisstopo_tiles else "'self'"
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    for path in _STATIC.rglob("*"):
        if content_type := _TYPES.get(path.suffix):
            name, content = path.relative_to(_STATIC).as_posix(), path.read_bytes()
            headers = {
                "Content-Type": f"{content_type}; charset=utf-8",
                "Content-Security-Policy": policy,
                "Cache-Control": "no-cache",
                "ETag": f'"{hashlib.sha256(content + policy.encode()).hexdigest()[:32]}"',
            }
            route = "/operator" if name == "index.html" else f"/static/operator/{name}"
            app.router.add_get(route, partial(_file, content, headers))
    app.router.add_get("/operator/", _without_slash)


async def _file(content: bytes, headers: dict[str, str], request: web.Request) -> web.Response:
    if headers["ETag"] in request.headers.get("If-None-Match", ""):
        return web.Response(status=304, headers=headers)
    return web.Response(body=content, headers=headers)


async def _without_slash(_: web.Request) -> web.Response:
    return web.Response(status=308, headers={"Location": "../operator"})
