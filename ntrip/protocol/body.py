"""The body of a request or a reply, freed of its chunks and its compression."""

import zlib
from collections.abc import Mapping

from ntrip.protocol.chunks import Dechunker

_COMPRESSIONS = {"gzip", "x-gzip", "deflate"}
_UNREADABLE = {"br", "zstd", "compress", "x-compress"}
_MAX_RATIO = 100  # observations shrink by a few per cent
_MAX_CREDIT_BYTES = 262_144
_MAX_MEMBERS = 200


class Body:
    def __init__(self, is_chunked: bool, is_compressed: bool) -> None:
        self.ended = False
        self.error: str | None = None
        """Set, along with `ended`, once the stream makes no sense; the data before that is still given."""
        self._chunks = Dechunker() if is_chunked else None
        self._is_compressed = is_compressed
        self._inflater: zlib._Decompress | None = None
        self._first = b""
        self._credit_bytes = _MAX_CREDIT_BYTES

    def feed(self, block: bytes) -> bytes:
        if self.ended:
            return b""
        if chunks := self._chunks:
            block = chunks.feed(block)
            self.ended, self.error = chunks.ended, chunks.error
        return self._inflate(block) if self._is_compressed else block

    def _inflate(self, block: bytes) -> bytes:
        """A few bytes can stand for gigabytes, so what comes out is paid for by what went in."""
        earned = self._credit_bytes + _MAX_RATIO * len(block)
        self._credit_bytes = min(earned, _MAX_CREDIT_BYTES + 2 * len(block))
        block, self._first, parts = self._first + block, b"", list[bytes]()
        while block and self._credit_bytes > 0 and len(parts) < _MAX_MEMBERS:
            if not self._inflater:
                if len(block) < 2:
                    self._first = block
                    return b"".join(parts)
                if block[0] == 0xD3 and block[1] < 4:  # compression was announced, and there is none
                    self._is_compressed = False
                    return b"".join([*parts, block])
                self._inflater = inflater_for(block)
            try:
                parts.append(self._inflater.decompress(block, self._credit_bytes))
            except zlib.error:
                self.ended, self.error = True, "the stream was announced as compressed, but is damaged"
                return b"".join(parts)
            self._credit_bytes -= len(parts[-1])
            block = self._inflater.unused_data
            if self._inflater.eof:
                self._inflater = None
        if block or self._credit_bytes <= 0:
            self.ended, self.error = True, "the compressed stream unpacks to far more than any station sends"
        return b"".join(parts)


def inflater_for(start: bytes) -> "zlib._Decompress":
    """For gzip, or for "deflate" with or without the wrapping that it should have."""
    return zlib.decompressobj(31 if start[0] == 0x1F else 15 if start[0] & 0x8F == 8 else -15)


def body_for(headers: Mapping[str, str]) -> Body | None:
    """None where the bytes are the data. Raises ValueError for a compression that we cannot read."""
    named = f"{headers.get('content-encoding', '')} {headers.get('transfer-encoding', '')}"
    if named == " ":
        return None
    codings = set(named.lower().replace(",", " ").split())
    if unreadable := codings & _UNREADABLE:
        raise ValueError(f"the stream is compressed with {min(unreadable)}; only gzip and deflate are read")
    is_chunked, is_compressed = "chunked" in named.lower(), bool(codings & _COMPRESSIONS)
    return Body(is_chunked, is_compressed) if is_chunked or is_compressed else None
