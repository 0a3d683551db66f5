"""The caster's replies, in the exact spellings that clients match."""

from collections.abc import Mapping
from functools import cache
from http import HTTPStatus
from importlib.metadata import version

from ntrip.protocol.request import Request
from ntrip.protocol.text import printable

PRODUCT = f"NTRIP epochcaster/{version('epochcaster')}"

# Some clients wait for the blank line, and others pass any header on as data.
_ICY = b"ICY 200 OK\r\n\r\n"


def stream_accepted(request: Request, chunked: bool) -> bytes:
    if request.version == 1:
        return _ICY
    return _stream_head(chunked)


@cache
def _stream_head(chunked: bool) -> bytes:
    # No Date: one client takes a "401" anywhere in the reply for a failed login, so it stays short.
    headers = {"Cache-Control": "no-store", "Pragma": "no-cache", "Content-Type": "gnss/data"}
    return _head("HTTP/1.1 200 OK", 2, headers | ({"Transfer-Encoding": "chunked"} if chunked else {}))


def base_accepted(request: Request) -> bytes:
    return _ICY if request.version == 1 else _head("HTTP/1.1 200 OK", 2, {})


def sourcetable(request: Request, table: str) -> bytes:
    if request.version == 1:
        return _whole("SOURCETABLE 200 OK", 1, {"Content-Type": "text/plain"}, table)
    headers = {"Ntrip-Flags": "st_match,st_filter,st_auth,st_strict", "Content-Type": "gnss/sourcetable"}
    return _whole("HTTP/1.1 200 OK", 2, headers, table)


def page(html: str) -> bytes:
    headers = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    }
    return _whole("HTTP/1.1 200 OK", 1, headers, html)


def refusal(request: Request | None, status: int, reason: str) -> bytes:
    reason = printable(reason, 500)
    if request and request.method == "SOURCE":
        known = {401: "Bad Password", **dict.fromkeys((404, 409), "Mount Point Taken or Invalid")}
        return f"ERROR - {known.get(status, reason)}\r\n".encode()
    ntrip_version = request.version if request else 1
    headers = {"Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff"}
    if status == 401 and request:
        realm = "".join(c for c in request.mountpoint[:100] if c.isascii() and (c.isalnum() or c in "_-."))
        headers["WWW-Authenticate"] = f'Basic realm="/{realm}"'
    first = f"HTTP/1.{ntrip_version - 1} {status} {HTTPStatus(status).phrase}"
    return _whole(first, ntrip_version, headers, f"{reason}\r\n")


def _whole(first: str, ntrip_version: int, headers: Mapping[str, str], text: str) -> bytes:
    body = text.encode()
    return _head(first, ntrip_version, {**headers, "Content-Length": str(len(body))}) + body


def _head(first: str, ntrip_version: int, headers: Mapping[str, str]) -> bytes:
    lines = [first, *(["Ntrip-Version: Ntrip/2.0"] if ntrip_version == 2 else [])]
    lines += [f"Server: {PRODUCT}", "Connection: close"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    return "\r\n".join([*lines, "", ""]).encode()
