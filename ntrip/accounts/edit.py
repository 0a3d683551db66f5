"""Changing the accounts file: one command at a time, all or nothing, with its comments kept."""

import contextlib
import fcntl
import os
import tempfile
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from glob import escape
from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from ntrip.accounts.file import FIRST_VERSION, STAMP, VERSION, Accounts, check_version
from ntrip.accounts.passwords import is_fast
from transform.errors import SettingsError
from transform.settings.toml_file import read_toml

_NOBODY: dict[str, Any] = {"users": {}, "groups": {}}


class BadChange(SettingsError):
    """With this change, the file would not load."""


class Draft:
    """The file's content while it is changed. `kind` is "user" or "group"."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.document: Any = tomlkit.parse(f"version = {FIRST_VERSION}\n")
        if path.exists():
            table = read_toml(path)
            check_version(table, path)
            if not all(_holds_tables(table.get(key, {})) for key in ("users", "groups")):
                Accounts.from_table(table, path)  # raises, naming the place
            try:
                self.document = tomlkit.parse(path.read_text(encoding="utf-8-sig").removesuffix("\n") + "\n")
            except (UnicodeDecodeError, TOMLKitError):
                raise SettingsError(f"{path}: only UTF-8 text can be changed; save it as UTF-8") from None

    def has(self, kind: str, name: str) -> bool:
        return name in self.document.get(f"{kind}s", ())

    def require(self, kind: str, name: str) -> None:
        if not self.has(kind, name):
            raise SettingsError(
                f'{self._path}: there is no {kind} {name!r}; "epochcaster user list" shows what there is'
            )

    def put(self, kind: str, name: str, changes: Mapping[str, object]) -> None:
        """Make or change an entry. None takes a key away."""
        # Only now, so that older releases read the file while they can.
        if is_fast(str(changes.get("password_hash"))) or changes.get("area") or changes.get("locked"):
            self.document["version"] = VERSION
        entries = self.document.setdefault(f"{kind}s", tomlkit.table(is_super_table=True))
        if name not in entries:
            entries[name] = {key: value for key, value in changes.items() if value is not None}
            return
        # To tomlkit, the comments above the next entry are the end of this one.
        entry, below = entries[name], list[Any]()
        body = entry.value.body if isinstance(entry, Table) else []
        while body and body[-1][0] is None:
            below.insert(0, body.pop())
        for key, value in changes.items():
            if value is None:
                entry.pop(key, None)
            else:
                entry[key] = value
        body += below

    def remove(self, kind: str, name: str) -> None:
        self.require(kind, name)
        before = tomlkit.dumps(self.document)
        del self.document[f"{kind}s"][name]
        if text := _with_comments(before, tomlkit.dumps(self.document)):
            self.document = tomlkit.parse(text)

    def members(self, group: str) -> list[str]:
        users = self.document.get("users", {})
        return [name for name, user in users.items() if group in user.get("groups", ())]


@contextlib.contextmanager
def editing(path: Path, at_once: bool = False) -> Iterator[Draft]:
    """The draft replaces the file only if the caster could load it. `at_once`, casters need no reload."""
    path = path.resolve()  # keep a symbolic link
    try:
        # The folder is locked, since the file is replaced and a lock file would need an owner.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            draft = Draft(path)
            yield draft
            _replace(path, draft.document, at_once)
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise SettingsError(f"{path}: cannot be changed: {error.strerror}") from None


def _holds_tables(entries: object) -> bool:
    return isinstance(entries, dict) and all(isinstance(entry, dict) for entry in entries.values())


def _with_comments(before: str, after: str) -> str | None:
    """Puts back the comments that went with a removed entry, and keeps its own apart from the next one."""
    old, new = before.split("\n"), after.split("\n")
    start = next((at for at, line in enumerate(new) if [line] != old[at : at + 1]), len(new) - 1)
    removed = old[start : start + len(old) - len(new)]
    below = [*takewhile(lambda line: _is_comment(line) or not line.strip(), reversed(removed))][::-1]
    own = [*filter(_is_comment, removed[: len(removed) - len(below)])]
    if own or (start and _is_comment(new[start - 1])):
        below = below if below[:1] == [""] else ["", *below]
    elif not any(below):
        return None
    return "\n".join([*new[:start], *own, *below, *new[start:]])


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _stamped(text: str) -> str:
    rest = text.partition("\n")[2] if text.startswith(STAMP) else text
    return f"{STAMP}{datetime.now(UTC).isoformat()}\n{rest}"


def _replace(path: Path, document: tomlkit.TOMLDocument, at_once: bool) -> None:
    try:
        Accounts.from_table(table := document.unwrap(), path)
    except SettingsError as error:
        raise BadChange(str(error)) from None
    prefix, text = f".{path.name}.unfinished-", tomlkit.dumps(document)
    for left in path.parent.glob(f"{escape(prefix)}*"):  # by a process that was killed
        left.unlink()
    descriptor, name = tempfile.mkstemp(prefix=prefix, dir=path.parent)
    new = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as stream:
            stream.write((_stamped(text) if at_once else text).encode())
            stream.flush()
            _hand_over(descriptor, path)
            os.fsync(descriptor)
        if _NOBODY | read_toml(new) != _NOBODY | table:
            raise SettingsError(
                f"{path}: its layout cannot be kept; give each user a table of its own, as [users.NAME]"
            )
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)


def _hand_over(descriptor: int, path: Path) -> None:
    """The caster must still read the file after root has changed it."""
    if path.exists():
        old = path.stat()
        os.fchown(descriptor, old.st_uid, old.st_gid)
        os.fchmod(descriptor, old.st_mode & 0o777)
    elif os.geteuid() == 0:
        folder = path.parent.stat()
        os.fchown(descriptor, folder.st_uid, folder.st_gid)
