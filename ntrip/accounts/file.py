"""The accounts file, and the rights that it gives."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from ntrip.accounts.passwords import check_hash, is_fast
from transform.errors import SettingsError
from transform.settings.toml_file import BadKey, Section, check_settings, read_toml

FIRST_VERSION = 1
VERSION = 2
"""Adds the hashes of generated passwords."""

_NO_ONES_HASH = "$argon2id$v=19$m=8192,t=1,p=1$" + "A" * 22 + "$" + "A" * 43


@dataclass(frozen=True, slots=True)
class Account:
    name: str
    password_hash: str = field(repr=False)
    mountpoints: tuple[str, ...] = ()
    """Shell-style patterns: the user's own and those of its groups."""
    groups: tuple[str, ...] = ()
    max_sessions: int | None = None
    expires: date | None = None
    """The last day on which the account works, in UTC."""
    operator: bool = False

    def may_use(self, mountpoint: str) -> bool:
        return any(fnmatchcase(mountpoint, pattern) for pattern in self.mountpoints)

    def expired(self, now: datetime) -> bool:
        return self.expires is not None and now.astimezone(UTC).date() > self.expires


def _check_pattern(pattern: str) -> str:
    if not pattern or not pattern.isprintable() or set(pattern) & set(" ,;/"):
        raise ValueError(
            f'{pattern!r} can match no mountpoint; give each name or pattern by itself, such as "LV95_*"'
        )
    return pattern


_Patterns = tuple[Annotated[str, AfterValidator(_check_pattern)], ...]


class _Group(Section):
    mountpoints: _Patterns = ()


class _User(Section):
    password_hash: Annotated[str, AfterValidator(check_hash), Field(repr=False)]
    mountpoints: _Patterns = ()
    groups: tuple[str, ...] = ()
    max_sessions: Annotated[int, Field(ge=1, strict=True)] | None = None
    expires: date | None = None
    operator: bool = False


class _File(Section):
    version: int
    groups: dict[str, _Group] = Field(default_factory=dict)
    users: dict[str, _User] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for table, names in (("groups", self.groups), ("users", self.users)):
            for name in names:
                # HTTP Basic authentication ends the name at the first colon.
                if not name or name != name.strip() or ":" in name or not name.isprintable():
                    raise BadKey(
                        table, f"{name!r} is no name; leave out colons, control characters and outer spaces"
                    )
        for name, user in self.users.items():
            for group in user.groups:
                if group not in self.groups:
                    raise BadKey(
                        f"users.{name}.groups",
                        f'there is no group {group!r}; make it with "epochcaster user group set"',
                    )
        return self


class Accounts:
    """Every user at one moment. A reload makes a new one."""

    def __init__(
        self, accounts: Iterable[Account], groups: Mapping[str, tuple[str, ...]] | None = None
    ) -> None:
        self._by_name = {account.name: account for account in accounts}
        self.groups = dict(groups or {})
        hashes = (account.password_hash for account in self)
        self.stand_in_hash = min(hashes, key=is_fast, default=_NO_ONES_HASH)
        """Someone's hash, and a slow one if there is any: the work that a wrong login should take."""

    @classmethod
    def empty(cls) -> Self:
        return cls(())

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            path.stat()
        except FileNotFoundError:
            raise SettingsError(
                f'{path}: there is no accounts file; "epochcaster user add CONFIG NAME" makes it'
            ) from None
        except OSError:
            pass  # read_toml names the cause
        return cls.from_table(read_toml(path), path)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], path: Path) -> Self:
        check_version(table, path)
        file = check_settings(table, _File, path)
        groups = {name: group.mountpoints for name, group in file.groups.items()}
        return cls((_account(name, user, groups) for name, user in file.users.items()), groups)

    def get(self, name: str) -> Account | None:
        return self._by_name.get(name)

    def cautions(self, mountpoints: Collection[str]) -> Iterator[str]:
        """One for each right that matches no mountpoint, which is most often a slip of the pen."""
        holders: dict[str, list[str]] = {}
        for name, patterns in self.groups.items():
            for pattern in patterns:
                holders.setdefault(pattern, []).append(f"group {name}")
        for account in self:
            inherited = [pattern for group in account.groups for pattern in self.groups.get(group, ())]
            for pattern in account.mountpoints:
                if pattern not in inherited:
                    holders.setdefault(pattern, []).append(f"user {account.name}")
        for pattern, names in holders.items():
            if problem := unmatched(pattern, mountpoints):
                yield f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {problem}"

    def __iter__(self) -> Iterator[Account]:
        return iter(self._by_name.values())


def unmatched(pattern: str, mountpoints: Collection[str]) -> str | None:
    if pattern == "*" or pattern in mountpoints:
        return None
    if set(pattern) & set("*?[") and any(fnmatchcase(name, pattern) for name in mountpoints):
        return None
    return f'"{pattern}" matches no mountpoint; check its spelling, and mind that case counts'


def check_version(table: Mapping[str, Any], path: Path) -> None:
    version = table.get("version")
    if type(version) is not int or version < 1:
        raise SettingsError(f'{path}: an accounts file starts with "version = {FIRST_VERSION}"')
    if version > VERSION:
        raise SettingsError(
            f"{path}: version {version} is newer than this epochcaster reads ({VERSION}); upgrade epochcaster"
        )


def _account(name: str, user: _User, groups: Mapping[str, tuple[str, ...]]) -> Account:
    inherited = (pattern for group in user.groups for pattern in groups[group])
    return Account(
        name=name,
        password_hash=user.password_hash,
        mountpoints=tuple(dict.fromkeys((*user.mountpoints, *inherited))),
        groups=user.groups,
        max_sessions=user.max_sessions,
        expires=user.expires,
        operator=user.operator,
    )
