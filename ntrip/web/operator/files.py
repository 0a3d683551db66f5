"""The page's files. They hold no data, so they need no login."""

import hashlib
import json
from functools import partial
from importlib import resources
from pathlib import Path

from aiohttp import web

from ntrip.settings.web import WebSettings
from transform.basemap import OUTLINES, TOWNS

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
    for name, content in _contents().items():
        if content_type := _TYPES.get(Path(name).suffix):
            headers = {
                "Content-Type": f"{content_type}; charset=utf-8",
                "Content-Security-Policy": policy,
                "Cache-Control": "no-cache",
                "ETag": f'"{hashlib.sha256(content + policy.encode()).hexdigest()[:32]}"',
            }
            route = "/operator" if name == "index.html" else f"/static/operator/{name}"
            app.router.add_get(route, partial(_file, content, headers))
    app.router.add_get("/operator/", _without_slash)


def _contents() -> dict[str, bytes]:
    leaflet = resources.files("js_lib_leaflet") / "static" / "js_lib_leaflet"
    paths = [*_STATIC.glob("*.*"), OUTLINES, leaflet / "leaflet.js", leaflet / "leaflet.css"]
    return {path.name: path.read_bytes() for path in paths} | {"towns.json": json.dumps(TOWNS).encode()}


async def _file(content: bytes, headers: dict[str, str], request: web.Request) -> web.Response:
    if headers["ETag"] in request.headers.get("If-None-Match", ""):
        return web.Response(status=304, headers=headers)
    return web.Response(body=content, headers=headers)


async def _without_slash(_: web.Request) -> web.Response:
    return web.Response(status=308, headers={"Location": "../operator"})
