import os
import subprocess
from datetime import date
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ntrip.accounts import Account, Accounts, generate_password
from ntrip.accounts.passwords import matches
from ntrip.cli.user import app
from tests.support.command import EPOCHCASTER, epochcaster

CONFIG = """
[accounts]
path = "accounts.toml"
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "caster.toml").write_text(CONFIG)
    return tmp_path / "caster.toml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "accounts.toml"


@pytest.fixture
def user(config):
    """Runs `epochcaster user COMMAND CONFIG ...` and gives what it said, errors included."""

    def run(command, *arguments, password="secret\n"):
        result = CliRunner().invoke(app, [*command.split(), str(config), *arguments], input=password)
        return result.output + str(result.exception or "")

    return run


def test_a_new_user_may_use_everything_and_the_file_is_private(config, path):
    done = epochcaster("user", "add", config, "anna", input="Gr\u00fcezi 1\r\n")
    assert "with every mountpoint" in done.stdout
    anna = Accounts.load(path).get("anna")
    assert matches(anna.password_hash, "Gr\u00fcezi 1")
    assert anna.may_use("PLAIN")
    assert not anna.operator
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_generated_password_is_all_that_a_script_gets_and_only_it_has_the_fast_hash(config, path, user):
    password = epochcaster("user", "add", config, "anna", "--generate", input="ignored").stdout.strip()
    assert matches(Accounts.load(path).get("anna").password_hash, password)
    assert "$generated-sha256$" in path.read_text()
    assert password not in path.read_text()
    user("passwd", "anna", password=password)
    assert Accounts.load(path).get("anna").password_hash.startswith("$argon2id$")


def test_a_file_of_the_first_release_opens_whole_and_keeps_its_version_while_it_can(user, path):
    """Release 2851b52 wrote version_1.toml."""
    released = Path(__file__).with_name("version_1.toml").read_text()
    path.write_text(released)
    anna, olga = Accounts.load(path)
    assert anna == Account("anna", anna.password_hash, ("LV95_*",), ("canton",), 2, date(2130, 12, 31))
    assert olga == Account("o.lga@x", olga.password_hash, ("*",), operator=True)
    assert matches(anna.password_hash, "Gr\u00fcezi 1")
    assert matches(olga.password_hash, "abcdefghjkmnpqrs")

    user("add", "beat")
    assert path.read_text().startswith(released)
    (password,) = (line for line in user("passwd", "beat", "--generate").splitlines() if line.isalnum())
    assert path.read_text().startswith(released.replace("version = 1", "version = 2"))
    assert matches(Accounts.load(path).get("beat").password_hash, password)


def test_rights_are_set_changed_and_taken_away(user, path):
    user("group set", "canton", "--mountpoint", "LV95_*")
    user("add", "a.b@c", "--group", "canton", "--max-sessions", "2", "--expires", "2001-02-03", "--operator")
    account = Accounts.load(path).get("a.b@c")
    assert (account.mountpoints, account.max_sessions) == (("LV95_*",), 2)
    assert (account.expires, account.operator) == (date(2001, 2, 3), True)
    assert " ".join(user("list").splitlines()[1].split()) == "a.b@c LV95_* canton 2 2001-02-03 (expired) yes"
    assert "still has members (a.b@c)" in user("group remove", "canton")

    user("set", "a.b@c", "--group", "", "--mountpoint", "ZIMM", "--expires", "never", "--no-operator")
    user("passwd", "a.b@c", password="new")
    user("group remove", "canton")
    account = Accounts.load(path).get("a.b@c")
    assert (account.mountpoints, account.max_sessions) == (("ZIMM",), 2)
    assert (account.expires, account.operator) == (None, False)
    assert matches(account.password_hash, "new")
    assert Accounts.load(path).groups == {}

    user("remove", "a.b@c")
    assert list(Accounts.load(path)) == []


@pytest.mark.parametrize("between", ["", "[groups.g]\n"])
def test_a_comment_stays_with_the_user_below_it(user, path, between):
    def entry(name, rest=""):
        return f'[users.{name}]\npassword_hash = "{password_hash}"\n{rest}'

    _, password_hash = generate_password()
    a, b, c = "version = 2\n# Anna\n", f"\n# Beat\n{between}", "# Carl\n"
    path.write_text(a + entry("a") + b + entry("b") + c + entry("c") + "\n" + entry("d") + "# End")
    user("set", "a", "--max-sessions", "2")
    anna = a + entry("a", "max_sessions = 2\n")
    assert path.read_text() == anna + b + entry("b") + c + entry("c") + "\n" + entry("d") + "# End\n"
    user("remove", "c")
    assert path.read_text() == anna + b + entry("b") + c + "\n" + entry("d") + "# End\n"
    user("remove", "a")
    user("remove", "d")
    assert path.read_text() == a + b + entry("b") + c + "\n# End\n"


def test_the_comments_of_a_table_outlast_its_last_user(user, path):
    key = f'password_hash = "{generate_password()[1]}"\n'
    path.write_text(f"version = 2\n[users]\n# Ours\n[users.a]\n{key}[groups.g]\n[users.b]\n{key}")
    user("remove", "a")
    assert [one.name for one in Accounts.load(path)] == ["b"]
    assert "# Ours\n" in path.read_text()


def test_a_layout_that_cannot_be_kept_is_named(user, path):
    key = f'password_hash = "{generate_password()[1]}"\n'
    path.write_text(text := f"version = 2\nusers.a.{key}users.b.{key}")
    if "give each user a table of its own" in user("add", "c", "--generate"):
        assert path.read_text() == text
    else:  # it depends on the version of tomlkit
        assert [one.name for one in Accounts.load(path)] == ["a", "b", "c"]


def test_comments_links_owner_and_mode_are_kept(user, path):
    real = path.with_name("real.toml")
    real.write_text("version = 1  # ours\n")
    real.chmod(0o640)
    owner = (1234, 4321) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(real, *owner)
    path.symlink_to(real)
    user("add", "anna")
    assert Accounts.load(real).get("anna")
    assert "# ours" in real.read_text()
    assert (real.stat().st_uid, real.stat().st_gid, real.stat().st_mode & 0o777) == (*owner, 0o640)


@pytest.mark.parametrize(
    ("arguments", "password", "told"),
    [
        (["add", "anna"], "other", "there is a user 'anna' already"),
        (["add", "anna", "--generate"], "", "there is a user 'anna' already"),
        (["passwd", "beat", "--generate"], "", "there is no user 'beat'"),
        (["add", "beat"], "\n", "the password is empty"),
        (["add", "beat"], b"Z\xfcrich", "not UTF-8"),
        (["add", "be:at"], "x", "leave out colons"),
        (["add", "beat", "--group", "none"], "x", "there is no group 'none'"),
        (["set", "anna", "--expires", "31.12.2030"], "", "2030-12-31"),
        (["set", "anna", "--max-sessions", "0"], "", "a number from 1"),
        (["set", "anna"], "", "nothing to change"),
        (["passwd", "beat"], "x", "there is no user 'beat'"),
        (["remove", "beat"], "", "there is no user 'beat'"),
    ],
)
def test_a_refused_change_leaves_the_file_alone(user, path, arguments, password, told):
    user("add", "anna")
    before = path.read_bytes()
    assert told in user(*arguments, password=password)
    assert path.read_bytes() == before
    assert sorted(file.name for file in path.parent.iterdir()) == ["accounts.toml", "caster.toml"]


def test_a_newer_file_is_left_alone(user, path):
    path.write_text("version = 3\n")
    assert "newer" in user("add", "anna")
    assert path.read_text() == "version = 3\n"


def test_commands_at_one_time_lose_no_user(config, path):
    names = ["a", "b", "c"]
    commands = [
        subprocess.Popen([*EPOCHCASTER, "user", "add", config, name], stdin=subprocess.PIPE) for name in names
    ]
    for command in commands:
        command.stdin.write(b"secret\n")
        command.stdin.close()
    assert [command.wait() for command in commands] == [0, 0, 0]
    assert sorted(account.name for account in Accounts.load(path)) == names
