"""Zip archives, with a limit on what they unpack to."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from typing import BinaryIO

from transform.files.tables.text import TableError, TooLargeError

UNPACKED_BYTES = 500_000_000
MEMBERS = 10_000
_SMALL_BYTES, _RATIO = 20_000_000, 500


def unpack(stream: BinaryIO, name: str, most_bytes: int) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            most_bytes = min(most_bytes, max(_SMALL_BYTES, _RATIO * stream.seek(0, io.SEEK_END)))
            if size > most_bytes or len(members) > MEMBERS:
                raise TooLargeError(
                    f"{name}: it unpacks to {size / 1e6:.0f} MB in {len(members)} parts, and the limit is "
                    f"{most_bytes / 1e6:.0f} MB in {MEMBERS}; split it"
                )
            if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members):
                raise NotImplementedError  # The others are unpacked without a bound.
            # Asking for the stated size bounds the work, also where that size is a lie.
            return {one.filename: archive.open(one).read(one.file_size + 1) for one in members}
    except TableError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise TableError(
            f"{name}: this workbook or zip archive is damaged, has a password, or is packed in an unusual "
            "way; save it again"
        ) from None


def pack(members: Mapping[str, bytes], compressed: bool = True) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in members.items():
            plain = name == "mimetype" or not compressed  # OpenDocument wants that one readable as it is.
            archive.writestr(name, data, zipfile.ZIP_STORED if plain else zipfile.ZIP_DEFLATED)
    return content.getvalue()
