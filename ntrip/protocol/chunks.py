"""HTTP's chunked transfer coding."""

import re

LAST_CHUNK = b"0\r\n\r\n"

_MAX_SIZE_LINE = 256
_SIZE_LINE = re.compile(rb"[ \t]*([0-9a-fA-F]{1,8})[ \t]*(?:;.*)?\r?\n")


def chunk(data: bytes) -> bytes:
    """One chunk; nothing for no data, since an empty chunk would end the stream."""
    return data and b"%X\r\n%b\r\n" % (len(data), data)


class Dechunker:
    def __init__(self) -> None:
        self.ended = False
        self.error: str | None = None
        """Set, along with `ended`, once the stream makes no sense; the data before that is still given."""
        self._raw = False
        self._started = False
        self._left = 0
        self._rest = b""

    def feed(self, block: bytes) -> bytes:
        if self._raw:
            return block
        data, at, parts = self._rest + block, 0, []
        while at < len(data) and not self.ended:
            if self._left:
                parts.append(data[at : at + self._left])
                at += len(parts[-1])
                self._left -= len(parts[-1])
            elif data[at] in b"\r\n":
                at += 1
            elif data[at] == 0xD3 and not self._started:
                self._raw = True  # some bases announce chunks and send none
                return data[at:]
            elif size := _SIZE_LINE.match(data, at, at + _MAX_SIZE_LINE):
                at, self._left = size.end(), int(size[1], 16)
                self._started, self.ended = True, not self._left
            elif b"\n" in data[at:] or len(data) - at >= _MAX_SIZE_LINE:
                self.ended = True
                self.error = "the stream was announced as chunked, but a chunk size is missing"
            else:
                break
        self._rest = b"" if self.ended else data[at:]
        return b"".join(parts)
