"""From bytes to lines of text, whatever wrote them."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator

from transform.errors import TransformError

LONGEST_LINE = 100_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


class TableError(TransformError):
    """A table that cannot be read, or not without a guess."""


class TooLargeError(TableError):
    """A file beyond a stated limit."""


def read_lines(stream: io.BufferedReader, name: str, encoding: str | None = None) -> Iterator[str]:
    """Lines with "\\n" at their end. Without a mark or `encoding`, what is not UTF-8 is Windows-1252."""
    start = stream.peek(4)[:4]
    if start in _WORKBOOKS:
        raise TableError(f"{name}: this is a workbook or an archive, not text; save it as CSV")
    known = encoding or _marked_encoding(start)
    try:
        text = io.TextIOWrapper(stream, known or "utf-8", "strict" if known else "surrogateescape")
    except LookupError:
        raise TableError(f'unknown encoding "{encoding}"; try utf-8, cp1252, cp850 or mac-roman') from None
    number = 0
    try:
        while line := text.readline(LONGEST_LINE):
            number += 1
            if len(line) == LONGEST_LINE:
                raise TableError(f"{name}: line {number} is too long for a table; put each row on a line")
            if not line.isascii():
                line = unicodedata.normalize("NFC", _NOT_UTF8.sub(_as_windows_1252, line).lstrip("\ufeff"))
            # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
            yield line.replace("\0", "").replace("\x1a", "")
    except UnicodeError:
        raise TableError(
            f"{name}: the text at or after line {number + 1} is not in the encoding "
            f"{known or 'UTF-8 or Windows-1252'}; save the file as UTF-8, or name its encoding"
        ) from None
    finally:
        if not stream.closed:
            text.detach()


def exact_encoding(start: bytes) -> str:
    """One in which the text goes back to the same bytes, mark and all, given "surrogateescape"."""
    for mark, order in ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be")):
        if start.startswith(mark):
            return order
    if len(start) >= 4 and start[:4].count(0) == 2 and start[0:4:2].count(0) != 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def decode_exactly(content: bytes, name: str) -> tuple[str, str]:
    """The text of a whole file, and the encoding that gives its bytes back."""
    try:
        return content.decode(encoding := exact_encoding(content)), encoding
    except UnicodeError:
        if encoding != "utf-8":
            raise TableError(f"{name}: its UTF-16 text is damaged; save it again") from None
        return content.decode("latin-1"), "latin-1"


def readable(text: str) -> str:
    """Text that was decoded with "surrogateescape", with the bytes that are not UTF-8 as Windows-1252."""
    return _NOT_UTF8.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return None


def _as_windows_1252(run: re.Match[str]) -> str:
    if len(run[0]) > 3:
        raise UnicodeError("no western word has four accented letters in a row")
    return run[0].encode("utf-8", "surrogateescape").decode("cp1252")


def in_memory(content: bytes) -> io.BufferedReader:
    return io.BufferedReader(io.BytesIO(content))
