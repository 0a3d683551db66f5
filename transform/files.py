"""Reading and writing whole files."""

import secrets
from pathlib import Path

from transform.errors import MissingGridError, TransformError


def read_grid_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise MissingGridError(f"{path}: there is no such file") from None
    except OSError as error:
        raise TransformError(f"{path}: cannot be read: {error.strerror}") from None


def write_atomically(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise TransformError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
