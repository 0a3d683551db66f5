"""Reading the request of a rover or a base, as leniently as real clients need."""

import binascii
import re
from dataclasses import dataclass
from urllib.parse import unquote

from ntrip.protocol.text import printable

MAX_HEADER_BYTES = 16_384

_METHOD = re.compile(rb"[A-Za-z_]{1,16}(?:[ \t]|\Z)")
# Some clients leave out the blank line and go straight on with a GGA or a frame.
_HEADER_END = re.compile(rb"\n\r?\n|\n(?=[$\xd3])")
_HTTP_VERSION = re.compile(r"[ \t](HTTP|RTSP)/(\d\.\d)$", re.IGNORECASE)


class BadRequest(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True, slots=True, repr=False)
class Request:
    method: str
    mountpoint: str
    query: str
    http_version: str
    headers: dict[str, str]
    login: tuple[str, str] | None
    body: bytes
    """What arrived behind the header."""

    @property
    def version(self) -> int:
        """The NTRIP version. Only its own header says so; version 1 has no POST."""
        asks_for_2 = self.headers.get("ntrip-version", "").lower().startswith("ntrip/2")
        return 2 if self.method == "POST" or (asks_for_2 and self.method != "SOURCE") else 1

    @property
    def agent(self) -> str:
        return printable(self.headers.get("user-agent") or self.headers.get("source-agent", ""))

    @property
    def body_is_chunked(self) -> bool:
        return "chunked" in self.headers.get("transfer-encoding", "").lower()

    @property
    def from_browser(self) -> bool:
        is_ntrip = "ntrip-version" in self.headers or "ntrip" in self.agent.lower()
        return not is_ntrip and "text/html" in self.headers.get("accept", "")


def parse_request(data: bytes) -> Request | None:
    """The request that `data` begins with, or None while more must arrive."""
    start = data.lstrip(b"\r\n")
    if start and not _METHOD.match(start):
        hint = "; this port does not speak TLS" if start.startswith(b"\x16\x03") else ""
        raise BadRequest(400, f"this is not an NTRIP request{hint}")
    end = _HEADER_END.search(start)
    if len(data) - len(start) + (end.end() if end else len(start)) > MAX_HEADER_BYTES:
        raise BadRequest(431, f"the request is longer than {MAX_HEADER_BYTES} bytes")
    if not end:
        return None
    first, *lines = (decode_text(line).strip(" \t\r") for line in start[: end.start()].split(b"\n"))
    headers = parse_headers(lines)
    version = _HTTP_VERSION.search(first)
    if version and version[1].upper() == "RTSP":
        raise BadRequest(501, "RTSP is not supported; use NTRIP over TCP")
    words = first[: version.start() if version else None].split(maxsplit=1)
    method, target = words[0].upper(), "".join(words[1:]).strip()
    login = _basic_login(headers.get("authorization", ""))
    if method == "SOURCE":
        *password, target = target.rsplit(maxsplit=1) or [""]
        login = ("", "".join(password))
    path, _, query = re.sub(r"^\w+://[^/]*", "", target).partition("?")
    mountpoint = unquote(path).strip("/")
    http_version = version[2] if version else "1.0"
    return Request(method, mountpoint, query, http_version, headers, login, start[end.end() :])


def parse_headers(lines: list[str]) -> dict[str, str]:
    pairs = (line.partition(":") for line in lines)
    return {name.strip().lower(): value.strip() for name, colon, value in pairs if colon}


def decode_text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _basic_login(authorization: str) -> tuple[str, str] | None:
    *scheme, token = authorization.split() or [""]
    if not token or "".join(scheme).lower() not in ("basic", ""):
        return None
    try:
        name, colon, password = decode_text(binascii.a2b_base64(token + "==")).partition(":")
    except ValueError:
        return None
    return (name, password) if colon else ("", name)
