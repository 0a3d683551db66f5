"""Opening a recording as people pass it around: plain, or packed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import io
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from transform.errors import TransformError

log = logging.getLogger(__name__)

SUFFIXES = ("", ".gz", ".bz2", ".xz", ".zip")

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_UNREAD = {
    "zstd": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
    "compress": rb"\x1f\x9d\x90",
    "tar": rb"(?s).{257}ustar",
    "zip, inside another archive": rb"PK\x03\x04",
}
_MOST_LAYERS = 3
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_BY_PRODUCTS = re.compile(r"(^|/)(__MACOSX/|\.)|\.(txt|md|pdf|tag)$|(^|/)(readme|license)$", re.IGNORECASE)


class Part(NamedTuple):
    """A file, or one member of a zip archive."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    @contextmanager
    def open(self) -> Iterator[io.BufferedReader]:
        """Whatever its name, the content says how it is packed."""
        with ExitStack() as stack:
            file: Any = stack.enter_context(self.path.open("rb"))
            if self.member:
                with _blaming(self):
                    file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self.member))
                file = io.BufferedReader(_Unpacked(file, self))
            for _ in range(_MOST_LAYERS):
                start = file.peek(512)
                if not (
                    opener := next((one for magic, one in _OPENERS.items() if re.match(magic, start)), None)
                ):
                    break
                file = io.BufferedReader(_Unpacked(stack.enter_context(opener(file)), self))
            for name, magic in _UNREAD.items():
                if re.match(magic, file.peek(512)):
                    raise TransformError(f"{self} is packed with {name}; unpack it first")
            yield file


def parts_of(path: Path) -> list[Part]:
    """Of a zip archive, its members but notes, in the order of their names."""
    with path.open("rb") as file:
        if not path.is_file() or file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [Part(path)]
    with _blaming(Part(path)), zipfile.ZipFile(path) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/"))
    names = [name for name in names if not _BY_PRODUCTS.search(name)] or names
    if not names:
        raise TransformError(f"{path} is an empty archive")
    return [Part(path, name) for name in names]


@contextmanager
def _blaming(part: Part) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise TransformError(f"{part} cannot be unpacked: {error}") from None


class _Unpacked(io.RawIOBase):
    """A packed file that is cut off ends early, as a plain one does. Other damage is an error."""

    def __init__(self, file: Any, part: Part) -> None:
        self._read, self._part, self._size = file.read1, part, 0
        self._is_cut = False

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def readinto(self, buffer: Any) -> int:
        try:
            with _blaming(self._part):
                data = b"" if self._is_cut else self._read(len(buffer))
        except EOFError:
            self._is_cut, data = True, b""
            # Damage can hide the end of a gzip stream, and then looks the same.
            log.warning("%s: the packed file is cut off or damaged; what is there was read", self._part)
        buffer[: len(data)] = data
        self._size += len(data)
        return len(data)
