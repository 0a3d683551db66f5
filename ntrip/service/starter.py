"""A first configuration, with its accounts, from the answers to `epochcaster init`."""

import re
import secrets
import shutil
import tempfile
from pathlib import Path

import tomlkit

from ntrip.accounts import generate_password
from ntrip.accounts.edit import editing
from ntrip.caster.config import LoadedConfig, make_config
from ntrip.protocol.client import StreamUrl
from ntrip.service.answers import KINDS, SWISS_HEIGHTS, Answers, is_lv95
from ntrip.settings.file import load_settings
from transform.errors import TransformError
from transform.grids.geotiff import read_grid

FILES = ("caster.toml", "accounts.toml", "base.password")

_HEAD = """\
# Check it with "epochcaster check caster.toml". Every key is described in docs/configuration.md.

[caster]
listen = {listen}

[web]
listen = "127.0.0.1:8080"

[accounts]
path = "accounts.toml"
"""
_MOUNTPOINT = """
[mountpoints.{name}]    # {purpose}
source = "BASE"
frame = "CHTRS95"
epoch = 1993.0
{own}on_doubt = "disconnect"
"""


def write(folder: Path, answers: Answers) -> tuple[LoadedConfig, dict[str, str]]:
    """Writes only what has loaded. Gives that, and the password of each account."""
    with tempfile.TemporaryDirectory() as name:
        draft = Path(name)
        passwords = _write_accounts(draft / "accounts.toml")
        (draft / "caster.toml").write_text(_configuration(answers, draft), encoding="utf-8")
        loaded = make_config(load_settings(draft / "caster.toml"))
        files = [file for file in draft.iterdir() if not _is_same(file, folder / file.name)]
        refuse_to_overwrite(folder, [file.name for file in files])
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            (folder / file.name).touch(file.stat().st_mode & 0o777, exist_ok=False)
            shutil.copyfile(file, folder / file.name)
    return loaded, passwords


def refuse_to_overwrite(folder: Path, names: list[str] | tuple[str, ...]) -> None:
    for path in (folder / name for name in names):
        if path.exists() or path.is_symlink():
            raise TransformError(f"{path} exists, and init overwrites nothing; name another folder")


def _is_same(file: Path, other: Path) -> bool:
    return other.is_file() and other.read_bytes() == file.read_bytes()


def _write_accounts(path: Path) -> dict[str, str]:
    passwords = {}
    with editing(path) as draft:
        for name, rights in (("rover", {"mountpoints": ["*"]}), ("operator", {"operator": True})):
            passwords[name], password_hash = generate_password()
            draft.put("user", name, {"password_hash": password_hash, **rights})
    return passwords


def _configuration(answers: Answers, folder: Path) -> str:
    text, heights = _HEAD.format(listen=_value(answers.listen)), answers.heights
    if heights not in SWISS_HEIGHTS:
        file = Path(heights)
        heights = re.sub(
            r"\W", "_", read_grid(file).metadata.get("name") or file.stem, flags=re.ASCII
        ).upper()
        shutil.copyfile(file, folder / file.name)
        text += f"\n[heights.{heights}]\npath = {_value(file.name)}\n"
    text += f'\n[sources.BASE]\ntype = "{answers.source}"\n{_connection(answers, folder)}'
    text += f"frame = {_value(answers.frame)}\n"
    text += f"epoch = {_value(answers.epoch)}    # that the base's coordinate holds for\n"
    text += _surveyed(answers, heights)
    mountpoints = "".join(
        _MOUNTPOINT.format(
            name=f"LV95_{heights}{ending}",
            purpose=f"for {', '.join(makes)}",
            own=f'heights = "{heights}"\n{key}\n',
        )
        for ending, (makes, key) in KINDS.items()
        if set(makes) & set(answers.makes)
    )
    if answers.has_grids:
        return text + mountpoints
    text += _MOUNTPOINT.format(name="CHTRS95_1993", purpose="ellipsoidal heights only", own="")
    return f'{text}\n# Run "epochcaster data fetch", and then take the "#" off these:\n' + re.sub(
        r"(?m)^(?=.)", "# ", mountpoints
    )


def _connection(answers: Answers, folder: Path) -> str:
    if answers.source in ("serial", "tcp"):
        return f"{'device' if answers.source == 'serial' else 'address'} = {_value(answers.address)}\n"
    text, password = "", secrets.token_hex(10)
    if answers.source != "push":
        url = StreamUrl.parse(answers.address)
        text = f"url = {_value(str(url))}\n"
        if not url.login:
            return text
        text, password = f"{text}user = {_value(url.login[0])}\n", url.login[1]
    (folder / "base.password").touch(0o600)
    (folder / "base.password").write_text(f"{password}\n", encoding="utf-8")
    return text + 'password = { file = "base.password" }\n'


def _surveyed(answers: Answers, heights: str) -> str:
    note = "    # a base that sends another coordinate is not served\n"
    if not answers.coordinate:
        return "" if answers.source == "vrs" else f"# surveyed = [E, N, H]{note}"
    if not is_lv95(answers.coordinate):
        return f"surveyed_m = {answers.coordinate}{note}"
    return f'surveyed = {answers.coordinate}{note}surveyed_system = "LV95+{heights}"\n'


def _value(value: str | float) -> str:
    return tomlkit.item(value).as_string()
