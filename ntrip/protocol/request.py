"""Reading the request of a rover or a base, as leniently as real clients need."""

import binascii
import re
from dataclasses import dataclass
from urllib.parse import unquote

from ntrip.protocol.head import MAX_HEAD_BYTES, HeadTooLong, decode_text, read_head
from ntrip.protocol.text import printable

_METHOD = re.compile(rb"(?:\xef\xbb\xbf)?[\r\n \t]*+(?:[A-Za-z_]{1,16}(?:[ \t]|\Z)|\Z)")
_HTTP_VERSION = re.compile(r"[ \t](HTTP|RTSP)/(\d\.\d)$", re.IGNORECASE)
_HOST = re.compile(r"^\w+://[^/]*")
_ENCODED_QUESTION_MARK = re.compile("%3f", re.IGNORECASE)


class BadRequest(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(slots=True, repr=False)
class Request:
    method: str
    """RTSP stands for all of that protocol's methods."""
    mountpoint: str
    query: str
    http_version: str
    version: int
    """Of NTRIP."""
    headers: dict[str, str]
    login: tuple[str, str] | None
    body: bytes
    """What arrived behind the head."""

    @property
    def agent(self) -> str:
        return printable(self.headers.get("user-agent") or self.headers.get("source-agent", ""))

    @property
    def from_browser(self) -> bool:
        is_ntrip = "ntrip-version" in self.headers or "ntrip" in self.agent.lower()
        return not is_ntrip and "text/html" in self.headers.get("accept", "")


def parse_request(data: bytes, is_all: bool = False) -> Request | None:
    """The request that `data` begins with, or None while more must arrive. With `is_all`, no more will."""
    if not _METHOD.match(data):
        hint = "; this port does not speak TLS" if data.startswith(b"\x16\x03") else ""
        raise BadRequest(400, f"this is not an NTRIP request{hint}")
    try:
        head = read_head(data.removeprefix(b"\xef\xbb\xbf"), is_all=is_all)
    except HeadTooLong:
        raise BadRequest(431, f"the request is longer than {MAX_HEAD_BYTES} bytes, or 200 lines") from None
    if not (head and head.first_line.strip()):
        return None
    first, headers, body = head
    protocol = _HTTP_VERSION.search(first, max(0, len(first) - 9))
    words = first[: protocol.start() if protocol else None].split(maxsplit=1)
    method, target = words[0].upper(), "".join(words[1:]).strip()
    login = _basic_login(headers["authorization"]) if "authorization" in headers else None
    if protocol and protocol[1].upper() == "RTSP":
        method = "RTSP"
    elif method == "SOURCE":
        *password, target = target.rsplit(maxsplit=1) or [""]
        login = ("", "".join(password))
    if "://" in target:
        target = _HOST.sub("", target)
    if "%" in target and "?" not in target:
        target = _ENCODED_QUESTION_MARK.sub("?", target, 1)  # as BKG's client sends its filters
    path, _, query = target.partition("?")
    # Only its own header tells the version; but version 1 has neither POST nor RTSP.
    asks_for_2 = method != "SOURCE" and headers.get("ntrip-version", "").lower().startswith("ntrip/2")
    version = 2 if asks_for_2 or method in ("POST", "RTSP") else 1
    http_version = protocol[2] if protocol else "1.0"
    return Request(method, unquote(path).strip("/"), query, http_version, version, headers, login, body)


def _basic_login(authorization: str) -> tuple[str, str] | None:
    *scheme, token = authorization.split() or [""]
    if not token or "".join(scheme).lower() not in ("basic", ""):
        return None
    try:
        name, colon, password = decode_text(binascii.a2b_base64(token + "==")).partition(":")
    except ValueError:
        return None
    return (name, password) if colon else ("", name)
