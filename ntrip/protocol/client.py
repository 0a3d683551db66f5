"""The rover's side of the exchange, for pulling a stream from a caster."""

import base64
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from ntrip.protocol.chunks import Dechunker
from ntrip.protocol.gga import Gga
from ntrip.protocol.reply import PRODUCT
from ntrip.protocol.request import MAX_HEADER_BYTES, decode_text, parse_headers
from ntrip.protocol.text import printable

_SCHEMES = {"ntrip": False, "http": False, "ntrips": True, "https": True}
_HEADER_END = re.compile(rb"\n\r?\n")
_HEADER_LINES = rb"(?:[A-Za-z-]{1,40}:[ -~]*\r?\n)*"
_ICY_HEAD = re.compile(rb"ICY 200[^\n]*\n" + _HEADER_LINES)
_MAY_BE_HEADER = re.compile(rb"(?:[A-Za-z-]{1,40}(?::[ -~]*)?)?\r?")


class Refused(Exception):
    """The caster gave no stream. Its own words stay out of the text, since they may echo a login."""

    def __init__(self, reason: str, status: int = 502) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class StreamUrl:
    host: str
    port: int
    mountpoint: str
    tls: bool = False
    login: tuple[str, str] | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> "StreamUrl":
        problem = "should look like ntrip://host:2101/MOUNTPOINT, or ntrips:// for TLS"
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            raise ValueError(problem) from None
        if parts.scheme not in _SCHEMES or not parts.hostname or not parts.path.strip("/"):
            raise ValueError(problem)
        tls = _SCHEMES[parts.scheme]
        login = None if parts.username is None else (unquote(parts.username), unquote(parts.password or ""))
        return cls(parts.hostname, port or (443 if tls else 2101), unquote(parts.path.strip("/")), tls, login)

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{'ntrips' if self.tls else 'ntrip'}://{self.authority}/{self.mountpoint}"


def stream_request(url: StreamUrl, version: int, gga: Gga | None = None) -> bytes:
    lines = [f"GET /{quote(url.mountpoint)} HTTP/1.{version - 1}", f"Host: {url.authority}"]
    lines.append(f"User-Agent: {PRODUCT}")
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if gga:
            lines.append(f"Ntrip-GGA: {gga.sentence.decode().strip()}")
    if url.login:
        lines.append(f"Authorization: Basic {base64.b64encode(':'.join(url.login).encode()).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


class ReplyReader:
    """Takes the reply's header and chunks off a stream."""

    def __init__(self) -> None:
        self.accepted = False
        self._head: bytes | None = b""
        self._chunks: Dechunker | None = None

    @property
    def ended(self) -> bool:
        return bool(self._chunks and self._chunks.ended)

    @property
    def is_plain(self) -> bool:
        """Whether from now on `feed` would give back just what it gets."""
        return self._head is None and not self._chunks

    def feed(self, block: bytes) -> bytes:
        if self._head is not None:
            head = self._head + block
            body = self._icy_body(head) if head.startswith(b"ICY 200") else self._http_body(head)
            if body is None:
                if len(head) > MAX_HEADER_BYTES:
                    raise Refused("its reply is not NTRIP")
                self._head = head
                return b""
            self._head, block = None, body
        return self._chunks.feed(block) if self._chunks else block

    def _icy_body(self, head: bytes) -> bytes | None:
        """Casters follow the ICY line with data, with a blank line, or with headers and a blank line."""
        if not (lines := _ICY_HEAD.match(head)):
            return None
        self.accepted = True
        rest = head[lines.end() :]
        return None if _MAY_BE_HEADER.fullmatch(rest) else re.sub(rb"\A\r?\n", b"", rest)

    def _http_body(self, head: bytes) -> bytes | None:
        if b"\n" not in head:
            return None
        if head.startswith(b"SOURCETABLE"):
            raise Refused("it has no such mountpoint", 404)
        if not (status := re.match(rb"HTTP/\d\.\d +(\d{3})", head)):
            raise Refused("its reply is not NTRIP")
        if (code := int(status[1])) != 200:
            reasons = {401: "it refused the login", 404: "it has no such mountpoint"}
            raise Refused(reasons.get(code, f"it answered with status {code}"), code)
        if not (end := _HEADER_END.search(head)):
            return None
        headers = parse_headers(decode_text(head[: end.start()]).split("\n")[1:])
        content_type = headers.get("content-type", "").lower()
        if content_type.startswith(("gnss/sourcetable", "text/html")):
            raise Refused(f"it sent {printable(content_type, 40)} and no stream", 404)
        if "chunked" in headers.get("transfer-encoding", "").lower():
            self._chunks = Dechunker()
        self.accepted = True
        return head[end.end() :]
