"""Reading and writing whole files."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from transform.errors import MissingGridError, TransformError


def read_grid_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise MissingGridError(f"{path}: there is no such file") from None
    except OSError as error:
        raise TransformError(f"{path}: cannot be read: {error.strerror}") from None


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A reader sees the old file or the new one, never a part. A device or a pipe is written as it is."""
    is_special = path.exists() and not path.is_file()
    target = path if is_special else path.resolve()
    draft = target if is_special else target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("wb") as file:
            yield file
        if not is_special:
            draft.replace(target)
    except OSError as error:
        if error.filename not in (None, str(draft)):
            raise
        raise TransformError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not is_special and draft.exists():
            draft.unlink()
