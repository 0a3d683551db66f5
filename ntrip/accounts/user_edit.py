"""One change to one user that the page or the API asks for, through the command's lock and checks."""

import contextlib
import hashlib
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ntrip.accounts.edit import BadChange, Draft, editing
from ntrip.accounts.file import Account, Accounts
from transform.errors import TransformError

SMALL_BYTES = 16_384
_NICENESS = 10

Action = Literal["added", "changed", "removed"]


class EditRefused(Exception):
    """Its arguments are an HTTP status and the reason."""


class UserEdit(NamedTuple):
    action: Action
    name: str
    values: dict[str, Any]
    revision: str | None = None


def revision_of(account: Account) -> str:
    rights = account.own_mountpoints, account.groups, account.max_sessions, account.expires, account.area
    return hashlib.sha256(ascii((account.password_hash, account.locked, rights)).encode()).hexdigest()[:16]


def area_files(accounts_path: Path) -> list[str]:
    """The only files that an edit may name, so that it cannot be used to probe others."""
    folder = accounts_path.resolve().parent
    found = (*folder.glob("*.geojson"), *folder.glob("*/*.geojson"))
    return sorted(path.relative_to(folder).as_posix() for path in found)


def make(edit: UserEdit, path: Path) -> tuple[int, str] | None:
    """Blocks. Gives the status and the reason of a refusal.

    Rewriting thousands of users takes seconds, and only another process keeps that from delaying corrections.
    """
    if not path.is_file() or path.stat().st_size <= SMALL_BYTES:
        return _make(edit, path)
    done = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import work; work()"],
        input=pickle.dumps((edit, path)),
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if done.returncode:
        return 503, "the change was interrupted; look whether it has been made"
    refusal: tuple[int, str] | None = pickle.loads(done.stdout)
    return refusal


def work() -> None:
    with contextlib.suppress(OSError):  # a service's sandbox may forbid it
        os.nice(_NICENESS)
    sys.stdout.buffer.write(pickle.dumps(_make(*pickle.load(sys.stdin.buffer))))


def _make(edit: UserEdit, path: Path) -> tuple[int, str] | None:
    try:
        with editing(path, at_once=True) as draft:
            _draft(edit, path, draft)
    except EditRefused as refusal:
        return refusal.args[0], refusal.args[1]
    except BadChange as error:
        return 400, str(error).replace(f"{path.resolve()}: ", "").replace(f"users.{edit.name}.", "")
    except TransformError as error:
        return 503, str(error)
    return None


def _draft(edit: UserEdit, path: Path, draft: Draft) -> None:
    before = Accounts.load(path).get(edit.name)
    if edit.action == "added":
        if before:
            raise EditRefused(409, "there is a user of this name already")
    elif not before:
        raise EditRefused(404, "there is no such user")
    elif before.operator:
        # Otherwise a token could get itself an operator's password, or lock every operator out.
        raise EditRefused(403, 'this is an operator\'s account; change it with "epochcaster user"')
    elif edit.revision not in (None, revision_of(before)):
        raise EditRefused(409, "someone else has changed this user meanwhile; look at it again")
    area = edit.values.get("area")
    if area and area != (before and before.area) and area not in area_files(path):
        raise EditRefused(400, "area: there is no such *.geojson file in the accounts file's folder")
    if edit.action == "removed":
        draft.remove("user", edit.name)
    else:
        draft.put("user", edit.name, {key: value or None for key, value in edit.values.items()})
