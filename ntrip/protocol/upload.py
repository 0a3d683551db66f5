"""The base's side of the exchange, for pushing a stream to a caster."""

import base64
import re
from urllib.parse import quote

from ntrip.protocol.client import Refused, StreamUrl
from ntrip.protocol.reply import PRODUCT

_LONGEST_LINE = 1000
_STATUS = re.compile(rb"(ICY|HTTP/[\d.]+)[ \t]+(\d{3})|OK\b", re.IGNORECASE)
_LOGIN = "it refused the login"
_REASONS = {401: _LOGIN, 404: "it has no such mountpoint", 409: "another base is sending to that mountpoint"}


def upload_request(url: StreamUrl, version: int, user: str, password: str) -> bytes:
    name = quote(url.mountpoint)
    if version == 1:
        # As RTKLIB's str2str, which feeds casters of every make, writes it: no slash, and an empty STR.
        lines = [f"SOURCE {password} {name}", f"Source-Agent: {PRODUCT}", "STR: "]
    else:
        lines = [f"POST /{name} HTTP/1.1", f"Host: {url.authority}", "Ntrip-Version: Ntrip/2.0"]
        lines.append(f"Authorization: Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}")
        lines += [f"User-Agent: {PRODUCT}", "Connection: close", "Transfer-Encoding: chunked"]
    return "\r\n".join([*lines, "", ""]).encode()


def accepted_version(reply: bytes) -> int | None:
    """The version in which the caster has agreed; None while its first line is not whole. Raises Refused."""
    line, *rest = re.split(rb"[\r\n]", reply.lstrip(), maxsplit=1)
    if not rest and len(reply) < _LONGEST_LINE and line != b"ICY 200 OK":
        return None
    if status := _STATUS.match(line):
        if (code := int(status[2] or 200)) != 200:
            raise Refused(_REASONS.get(code, f"it answered with status {code}"), code)
        return 2 if line.upper().startswith(b"HTTP") else 1
    if b"password" in line.lower():
        raise Refused(_LOGIN, 401)
    if line.upper().startswith((b"ERROR", b"SOURCETABLE")):
        raise Refused("it has no such mountpoint, or another base is sending to it", 409)
    raise Refused("its reply is not NTRIP")
