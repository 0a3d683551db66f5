"""`epochcaster user`: the accounts of a caster."""

import sys
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Add, change and list accounts. A running caster takes changes up on SIGHUP.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
groups = typer.Typer(help="Rights that several users share.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(groups, name="group")

Config = Annotated[Path, typer.Argument(help="The caster's configuration file.")]
Mountpoints = Annotated[
    list[str] | None,
    typer.Option("--mountpoint", help='A mountpoint or a pattern such as "LV95_*"; repeatable. "" for none.'),
]
Groups = Annotated[
    list[str] | None, typer.Option("--group", help='A group to belong to; repeatable. "" for none.')
]
MaxSessions = Annotated[str | None, typer.Option(metavar="N|unlimited", help="Connections at one time.")]
Expires = Annotated[
    str | None, typer.Option(metavar="YYYY-MM-DD|never", help="The account's last day, in UTC.")
]
Operator = Annotated[
    bool | None, typer.Option("--operator/--no-operator", help="May use the operator's page.")
]
Locked = Annotated[bool | None, typer.Option("--lock/--unlock", help="A locked user cannot log in.")]
AreaFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help='GeoJSON polygons, from the accounts file\'s folder. "" for none.'),
]
Generate = Annotated[
    bool,
    typer.Option(
        "--generate", help="Make a random password and print it. Recommended: it is checked at once."
    ),
]


@app.command()
def add(
    config: Config,
    name: str,
    mountpoint: Mountpoints = None,
    group: Groups = None,
    max_sessions: MaxSessions = None,
    expires: Expires = None,
    operator: Operator = None,
    area: AreaFile = None,
    generate: Generate = False,
) -> None:
    """Add a user. Without --generate, the password is asked for, or read from standard input.

    With neither --mountpoint nor --group, the user may use every mountpoint.
    """
    from ntrip.accounts.edit import editing
    from transform.errors import SettingsError

    path = _accounts_path(config)
    everything = not (mountpoint or group)
    rights = _changes(["*"] if everything else mountpoint, group, max_sessions, expires, operator)
    rights |= _limits(area)
    generated, password_hash = _new_password(generate)
    with editing(path) as draft:
        if draft.has("user", name):
            raise SettingsError(
                f'{path}: there is a user {name!r} already; change it with "epochcaster user set" or "passwd"'
            )
        draft.put("user", name, {"password_hash": password_hash, **rights})
    _warn_of_unmatched(config, mountpoint)
    _done(f"Added {name}" + (", with every mountpoint" if everything else ""), generated)


@app.command("set")
def change(
    config: Config,
    name: str,
    mountpoint: Mountpoints = None,
    group: Groups = None,
    max_sessions: MaxSessions = None,
    expires: Expires = None,
    operator: Operator = None,
    area: AreaFile = None,
    lock: Locked = None,
) -> None:
    """Change a user's rights. Each option replaces what was there; the rest stays."""
    changes = _changes(mountpoint, group, max_sessions, expires, operator) | _limits(area, lock)
    if not changes:
        raise typer.BadParameter("nothing to change; give an option such as --mountpoint or --expires")
    _change_user(_accounts_path(config), name, changes)
    _warn_of_unmatched(config, mountpoint)
    _done(f"Changed {name}")


@app.command()
def passwd(config: Config, name: str, generate: Generate = False) -> None:
    """Change a user's password. Without --generate, it is asked for, or read from standard input."""
    path = _accounts_path(config)
    generated, password_hash = _new_password(generate)
    _change_user(path, name, {"password_hash": password_hash})
    _done(f"Changed the password of {name}", generated)


@app.command()
def remove(config: Config, name: str) -> None:
    """Remove a user."""
    from ntrip.accounts.edit import editing

    with editing(_accounts_path(config)) as draft:
        draft.remove("user", name)
    _done(f"Removed {name}")


@app.command("list")
def show(config: Config) -> None:
    """List users and groups. A user's mountpoints include those of its groups."""
    from ntrip.accounts import Accounts

    accounts, now = Accounts.load(_accounts_path(config)), datetime.now(UTC)
    rows: list[tuple[str, ...]] = [("user", "mountpoints", "groups", "sessions", "expires", "operator")]
    rows += [
        (
            user.name,
            " ".join(user.mountpoints) or "-",
            ", ".join(user.groups) or "-",
            str(user.max_sessions or "unlimited"),
            f"{user.expires or 'never'}{' (expired)' if user.expired(now) else ''}",
            "yes" if user.operator else "no",
        )
        for user in sorted(accounts, key=lambda user: user.name)
    ]
    if any(user.area or user.locked for user in accounts):  # otherwise the columns are as ever
        users = sorted(accounts, key=lambda user: user.name)
        more = [("area", "locked"), *((user.area or "-", "yes" if user.locked else "no") for user in users)]
        rows = [row + own for row, own in zip(rows, more, strict=True)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if accounts.groups:
        print()
    for name, patterns in sorted(accounts.groups.items()):
        area = accounts.group_areas.get(name)
        print(f"group {name}: {' '.join(patterns) or '-'}{f'; area {area}' if area else ''}")


@groups.command("set")
def set_group(config: Config, name: str, mountpoint: Mountpoints = None, area: AreaFile = None) -> None:
    """Make a group, or replace its mountpoints or its area."""
    from ntrip.accounts.edit import editing

    changes = _limits(area)
    if mountpoint:
        changes["mountpoints"] = [pattern for pattern in mountpoint if pattern]
    if not changes:
        raise typer.BadParameter("nothing to set; give --mountpoint or --area")
    with editing(_accounts_path(config)) as draft:
        draft.put("group", name, changes)
    _warn_of_unmatched(config, mountpoint)
    _done(f"Set the group {name}")


@groups.command("remove")
def remove_group(config: Config, name: str) -> None:
    """Remove a group that has no members."""
    from ntrip.accounts.edit import editing
    from transform.errors import SettingsError

    path = _accounts_path(config)
    with editing(path) as draft:
        if members := draft.members(name):
            raise SettingsError(
                f"{path}: the group {name!r} still has members ({', '.join(members[:10])});"
                ' take them out with "epochcaster user set --group"'
            )
        draft.remove("group", name)
    _done(f"Removed the group {name}")


def _change_user(path: Path, name: str, changes: dict[str, object]) -> None:
    from ntrip.accounts.edit import editing

    with editing(path) as draft:
        draft.require("user", name)
        draft.put("user", name, changes)


def _changes(
    mountpoints: list[str] | None,
    groups: list[str] | None,
    max_sessions: str | None,
    expires: str | None,
    operator: bool | None,
) -> dict[str, object]:
    changes: dict[str, object] = {}
    for key, names in (("mountpoints", mountpoints), ("groups", groups)):
        if names:
            changes[key] = [name for name in names if name] or None
    if max_sessions is not None:
        if max_sessions != "unlimited" and not (max_sessions.isdecimal() and int(max_sessions)):
            raise typer.BadParameter('give a number from 1, or "unlimited"', param_hint="--max-sessions")
        changes["max_sessions"] = None if max_sessions == "unlimited" else int(max_sessions)
    if expires is not None:
        try:
            changes["expires"] = None if expires == "never" else date.fromisoformat(expires)
        except ValueError:
            raise typer.BadParameter('give a day as 2030-12-31, or "never"', param_hint="--expires") from None
    if operator is not None:
        changes["operator"] = operator or None
    return changes


def _limits(area: str | None, lock: bool | None = None) -> dict[str, object]:
    return {key: value or None for key, value in (("area", area), ("locked", lock)) if value is not None}


def _accounts_path(config: Path) -> Path:
    from ntrip.settings.file import Settings
    from transform.errors import SettingsError
    from transform.settings.toml_file import check_settings, read_toml

    # The other tables may name secrets that only the service can read.
    section = check_settings({"accounts": read_toml(config).get("accounts")}, Settings, config).accounts
    if section is None:
        raise SettingsError(f'{config}: there is no [accounts] table; add one, with path = "accounts.toml"')
    return section.path


def _warn_of_unmatched(config: Path, patterns: list[str] | None) -> None:
    """No error, since the mountpoint may be yet to come, or be another node's."""
    from ntrip.accounts.file import unmatched
    from transform.settings.toml_file import read_toml

    mountpoints = read_toml(config).get("mountpoints")
    for pattern in filter(None, patterns or ()):
        if problem := unmatched(pattern, mountpoints if isinstance(mountpoints, dict) else ()):
            print(f"warning: {problem}", file=sys.stderr)


def _new_password(generate: bool) -> tuple[str | None, str]:
    """The password, if it is ours to show, and its hash."""
    from ntrip.accounts import generate_password, hash_password
    from transform.errors import TransformError

    if generate:
        return generate_password()
    if sys.stdin.isatty():
        print("A password from --generate is safer, and quicker to check after a restart.", file=sys.stderr)
        password: str = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.buffer.readline().decode("utf-8-sig", errors="replace").rstrip("\r\n")
    if not password:
        raise TransformError("the password is empty; give --generate, type it, or send it on standard input")
    if not password.isprintable() or "\N{REPLACEMENT CHARACTER}" in password:
        raise TransformError("the password holds control characters or is not UTF-8; no rover could send it")
    return None, hash_password(password)


def _done(what: str, password: str | None = None) -> None:
    said = f"{what}. A running caster takes this up on SIGHUP (systemctl reload epochcaster)."
    if password:
        print(f"{said}\nThis is the password. It cannot be shown again:", file=sys.stderr)
    print(password or said)  # a script gets the password alone
