"""The accounts file, and the rights that it gives."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from ntrip.accounts.passwords import check_hash, is_fast
from transform.errors import SettingsError, TransformError
from transform.settings.toml_file import BadKey, Section, check_settings, read_toml

if TYPE_CHECKING:
    from ntrip.accounts.area import Area

FIRST_VERSION = 1
VERSION = 2
"""Adds the hashes of generated passwords, "area" and "locked"."""
STAMP = "# Last changed on the page or through the API: "
"""Begins the file's first line. Running casters take the file up whenever the rest of that line is new."""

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
    locked: bool = False
    area: str | None = None
    """As the file names it."""
    areas: tuple["Area", ...] = field(default=(), compare=False)
    """Its own, or else those of its groups. It may be in any of them."""
    own_mountpoints: tuple[str, ...] = field(default=(), compare=False)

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
_FileName = Annotated[str, Field(pattern=r"^[^\x00]+$")]


class _Group(Section):
    mountpoints: _Patterns = ()
    area: _FileName | None = None


class _User(Section):
    password_hash: Annotated[str, AfterValidator(check_hash), Field(repr=False)]
    mountpoints: _Patterns = ()
    groups: tuple[str, ...] = ()
    max_sessions: Annotated[int, Field(ge=1, strict=True)] | None = None
    expires: date | None = None
    operator: bool = False
    locked: bool = False
    area: _FileName | None = None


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
        self.group_areas: dict[str, str] = {}
        self.stamp = ""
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
        stamp = read_stamp(path)  # first, so that a change in between is still news
        accounts = cls.from_table(read_toml(path), path)
        accounts.stamp = stamp
        return accounts

    @classmethod
    def from_table(cls, table: Mapping[str, Any], path: Path) -> Self:
        check_version(table, path)
        file = check_settings(table, _File, path)
        groups = {name: group.mountpoints for name, group in file.groups.items()}
        areas = _load_areas(file, path)
        accounts = cls((_account(name, file, areas) for name in file.users), groups)
        accounts.group_areas = {name: group.area for name, group in file.groups.items() if group.area}
        return accounts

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


def read_stamp(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            line = stream.readline(200)
    except OSError:
        return ""
    return line.strip() if line.startswith(STAMP) else ""


def _load_areas(file: _File, path: Path) -> dict[str, "Area"]:
    areas: dict[str, Area] = {}
    for table, entries in (("groups", file.groups), ("users", file.users)):
        for name, entry in entries.items():
            if entry.area and entry.area not in areas:
                from ntrip.accounts.area import load_area  # late, since it needs numpy

                try:
                    areas[entry.area] = load_area(path.resolve().parent / entry.area)
                except TransformError as error:
                    raise SettingsError(f"{path}: {table}.{name}.area: {error}") from None
    return areas


def _account(name: str, file: _File, areas: Mapping[str, "Area"]) -> Account:
    user = file.users[name]
    groups = [file.groups[group] for group in user.groups]
    inherited = (pattern for group in groups for pattern in group.mountpoints)
    area_files = [user.area] if user.area else [group.area for group in groups if group.area]
    return Account(
        name=name,
        password_hash=user.password_hash,
        mountpoints=tuple(dict.fromkeys((*user.mountpoints, *inherited))),
        groups=user.groups,
        max_sessions=user.max_sessions,
        expires=user.expires,
        operator=user.operator,
        locked=user.locked,
        area=user.area,
        areas=tuple(areas[one] for one in area_files),
        own_mountpoints=user.mountpoints,
    )
