"""The rover's side of the exchange, for pulling a stream from a caster."""

import base64
import re
from dataclasses import dataclass, field
from functools import lru_cache
from urllib.parse import quote, unquote, urlsplit

from ntrip.protocol.body import Body, body_for
from ntrip.protocol.gga import Gga
from ntrip.protocol.head import Head, HeadTooLong, decode_text, read_head
from ntrip.protocol.reply import PRODUCT
from ntrip.protocol.text import printable

_SCHEMES = {"ntrip": False, "http": False, "ntrips": True, "https": True}
_PLAIN_ICY = b"ICY 200 OK\r\n\r\n"
_STATUS = re.compile(rb"(?:(ICY)|HTTP/\d(?:\.\d)?)[ \t]+(\d{3})|(OK)[\r\n]", re.IGNORECASE)
_BEFORE_THE_TEXT = b"\r\n \t\xef\xbb\xbf"
_TELLING_BYTES = 16
_TEXT = re.compile(rb"[\t\r\n -~]*")
_TABLE = re.compile(rb"(?:STR|CAS|NET);|(?:END)?SOURCETABLE", re.IGNORECASE)
_ERROR = re.compile(
    rb"ERROR\b|<(?:!doctype|html|head|body|h1|\?xml)|(?:HTTP/1\.\d|ICY) [45]\d\d", re.IGNORECASE
)
_WORDS = re.compile(rb'\w+[:,.!]? [^\x00-\x08]*\Z|\{\s*"')
_ABOUT_THE_LOGIN = re.compile(rb"password|unauthori[sz]ed|\b401\b", re.IGNORECASE)
_REASONS = {401: "it refused the login", 404: "it has no such mountpoint"}


class Refused(Exception):
    """The caster gave no stream. Its own `words` stay out of the text and the log: they may echo a login."""

    def __init__(self, reason: str, status: int = 502, words: str = "") -> None:
        super().__init__(reason)
        self.status = status
        self.words = words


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
    request = _request_start(url.mountpoint, url.authority, version)
    if gga and version == 2:
        request += b"Ntrip-GGA: " + gga.sentence
    if url.login:
        request += b"Authorization: Basic %b\r\n" % base64.b64encode(":".join(url.login).encode())
    return request + b"\r\n"


@lru_cache(maxsize=256)
def _request_start(mountpoint: str, authority: str, version: int) -> bytes:
    lines = [f"GET /{quote(mountpoint)} HTTP/1.{version - 1}", f"Host: {authority}", f"User-Agent: {PRODUCT}"]
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
    return "\r\n".join([*lines, ""]).encode()


class ReplyReader:
    """Takes the head, the chunks and the compression off a stream. Raises Refused if it is no stream."""

    __slots__ = (
        "_body",
        "_head",
        "_is_doubtful",
        "_length",
        "_start",
        "_status",
        "accepted",
        "is_epochcaster",
    )

    def __init__(self) -> None:
        self.accepted = self.is_epochcaster = False
        self._status = 0
        self._head: bytes | None = b""
        self._start: bytes | None = b""
        """The first of the body, until it is clear that this is neither a sourcetable nor an error."""
        self._body: Body | None = None
        self._is_doubtful, self._length = False, 0

    @property
    def ended(self) -> str | None:
        """Why the stream is over."""
        body = self._body
        return (body.error or "the other side ended its stream") if body and body.ended else None

    @property
    def is_plain(self) -> bool:
        """Whether from now on `feed` would give back just what it gets."""
        return self._start is None and not self._body

    def feed(self, block: bytes) -> bytes:
        if self._head is not None:
            if not self._head and block == _PLAIN_ICY:
                self._head, self._status, self.accepted = None, 200, True
                return b""
            self._head += block
            if not (head := self._read_head(self._head)):
                return b""
            self._head, block = None, head.body
            self._take_headers(head)
        if self._body:
            block = self._body.feed(block)
        return block if self._start is None else self._check_start(self._start + block)

    def settle(self) -> None:
        """Nothing more has come, so judge by what there is. A network may be waiting for a GGA."""
        if self._status == 200:
            if self._start:
                self._check_text(self._start)
            self.accepted = True
        elif self._status:
            raise self._refusal(self._start or b"")

    def _read_head(self, data: bytes) -> Head | None:
        text = data.lstrip(_BEFORE_THE_TEXT)
        if not (status := _STATUS.match(text)):
            self._check_text(text)
            if len(data) > 4 * _TELLING_BYTES or b"\n" in text:
                raise Refused("its reply is not NTRIP")
            return None
        self._status, is_icy = int(status[2] or 200), bool(status[1] or status[3])
        try:
            head = read_head(text, is_icy=is_icy)
        except HeadTooLong:
            raise Refused("its reply is not NTRIP") from None
        if is_icy and self._status == 200:
            self._check_text(text.partition(b"\n")[2].lstrip())
            self.accepted = True
        return head

    def _take_headers(self, head: Head) -> None:
        content_type, length = (
            head.headers.get("content-type", "").lower(),
            head.headers.get("content-length"),
        )
        self.is_epochcaster = head.headers.get("server", "").startswith("NTRIP epochcaster/")
        self._length = int(length) if length and length.isdecimal() and len(length) < 10 else 0
        try:
            self._body = body_for(head.headers)
        except ValueError as error:
            raise (Refused(str(error)) if self._status == 200 else self._refusal(b"")) from None
        if self._status != 200:
            if not (head.body or self._length or self._body):
                raise self._refusal(b"")
        elif content_type.startswith("gnss/sourcetable"):
            raise Refused(_REASONS[404], 404)
        elif content_type.startswith("text/html"):
            raise Refused("it sent text/html and no stream", 404)
        else:
            self._is_doubtful = (
                bool(self._length) or content_type.startswith("text/") or "json" in content_type
            )
            self.accepted |= not self._is_doubtful

    def _check_start(self, start: bytes) -> bytes:
        is_whole = bool(self.ended) or 0 < self._length <= len(start)
        if self._status != 200:
            if start or is_whole:
                raise self._refusal(start)
            return b""
        text = start.lstrip(_BEFORE_THE_TEXT)
        self._check_text(text, is_whole)
        if len(text) < _TELLING_BYTES and len(start) < 256 and _TEXT.fullmatch(text) and not is_whole:
            self._start = start
            return b""
        self._start, self.accepted = None, True
        return start.lstrip(b"\r\n")

    def _check_text(self, text: bytes, is_whole: bool = False) -> None:
        """Casters and proxies send sourcetables and errors under status 200, too."""
        text = text[:1000]
        if _TABLE.match(text):
            raise Refused(_REASONS[404], 404)
        is_words = _WORDS.match(text) or (is_whole and text[:1].isalpha() and _TEXT.fullmatch(text))
        if _ERROR.match(text) or (self._is_doubtful and is_words):
            if _ABOUT_THE_LOGIN.search(text):
                raise Refused(_REASONS[401], 401, _first_line(text))
            raise Refused("it sent a text and no stream", 502, _first_line(text))

    def _refusal(self, body: bytes) -> Refused:
        reason = _REASONS.get(self._status, f"it answered with status {self._status}")
        return Refused(reason, self._status, "" if body.lstrip().startswith(b"<") else _first_line(body))


def _first_line(text: bytes) -> str:
    return printable(decode_text(text[:1000]).strip().partition("\n")[0].strip())
