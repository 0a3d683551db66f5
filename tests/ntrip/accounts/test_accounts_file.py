import hashlib
from datetime import UTC, datetime, timedelta, timezone

import pytest

from ntrip.accounts import Accounts, generate_password, hash_password
from ntrip.accounts.passwords import matches
from transform.errors import SettingsError

# The test vector of the Argon2 reference implementation for "password" with the salt "somesalt".
HASH = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"
ANNA = f'version = 1\n[users.anna]\npassword_hash = "{HASH}"\n'


def load(tmp_path, text):
    (tmp_path / "accounts.toml").write_text(text)
    return Accounts.load(tmp_path / "accounts.toml")


def test_hashes_are_standard_argon2id():
    assert matches(HASH, "password")
    assert not matches(HASH, "Password")
    assert hash_password("x").startswith("$argon2id$v=19$m=8192,t=1,p=1$")
    assert hash_password("x") != hash_password("x")


def test_generated_passwords_are_easy_to_type_and_use_their_whole_alphabet():
    passwords, hashes = zip(*(generate_password() for _ in range(300)), strict=True)
    assert {len(password) for password in passwords} == {16}
    assert set("".join(passwords)) == set("0123456789abcdefghijklmnopqrstuvwxyz") - set("0o1il")
    assert len(set(passwords)) == len({one.split("$")[2] for one in hashes}) == 300
    assert all(map(matches, hashes, passwords))
    assert not any(map(matches, hashes, passwords[1:]))


@pytest.mark.parametrize(("password", "works"), [("abcdefghjkmnpqrs", True), ("hunter2", False)])
def test_the_fast_hash_is_as_documented_and_holds_no_chosen_password(tmp_path, password, works):
    salt = "0123456789abcdef" * 2
    fast = f"$generated-sha256${salt}${hashlib.sha256((salt + password).encode()).hexdigest()}"
    anna = load(tmp_path, ANNA.replace(HASH, fast).replace("version = 1", "version = 2")).get("anna")
    assert matches(anna.password_hash, password) == works


def test_an_accent_may_be_composed_or_not():
    assert matches(hash_password("Z\u00fcrich"), "Zu\u0308rich")


def test_rights_are_the_users_own_and_its_groups(tmp_path):
    rights = 'mountpoints = ["ZIMM"]\ngroups = ["canton"]\n[groups.canton]\nmountpoints = ["LV95_*"]\n'
    anna = load(tmp_path, ANNA + rights).get("anna")
    names = ["ZIMM", "ZIMM2", "zimm", "LV95_LN02", "XLV95_LN02"]
    assert [name for name in names if anna.may_use(name)] == ["ZIMM", "LV95_LN02"]


def test_a_user_has_no_right_that_is_not_written(tmp_path):
    anna = load(tmp_path, ANNA).get("anna")
    assert not anna.may_use("ZIMM")
    assert not anna.operator
    assert HASH not in repr(anna)


def test_an_account_works_through_its_last_day_in_utc(tmp_path):
    anna = load(tmp_path, ANNA + "expires = 2030-12-31").get("anna")
    assert not anna.expired(datetime(2030, 12, 31, 23, 59, 59, tzinfo=UTC))
    assert not anna.expired(datetime(2031, 1, 1, 0, 30, tzinfo=timezone(timedelta(hours=1))))
    assert anna.expired(datetime(2031, 1, 1, tzinfo=UTC))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", 'starts with "version = 1"'),
        ("version = 3\nnew = 1", "version 3 is newer"),
        (ANNA + 'mountpoint = "A"', 'users.anna.mountpoint: unknown key; did you mean "mountpoints"'),
        (ANNA + 'mountpoints = ["A,B"]', "each name or pattern by itself"),
        (ANNA + 'groups = ["none"]', "users.anna.groups: there is no group 'none'"),
        (ANNA + "max_sessions = 0", "users.anna.max_sessions"),
        (ANNA + 'password = "hunter2"', "users.anna.password: unknown key"),
        (ANNA.replace(HASH, "hunter2"), "not an argon2id hash"),
        (ANNA.replace(HASH, "$generated-sha256$hunter2"), "nor that of a generated password"),
        (ANNA.replace("m=256", "m=9999999"), "cost is out of range"),
        (ANNA.replace("anna", '"an:na"'), "leave out colons"),
        (ANNA.replace('4"', "4"), "not valid TOML"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_shown(tmp_path, text, told):
    with pytest.raises(SettingsError) as raised:
        load(tmp_path, text)
    assert told in str(raised.value)
    assert "hunter2" not in str(raised.value)
    assert HASH[-20:] not in str(raised.value)


def test_a_missing_file_names_the_command_that_makes_it(tmp_path):
    with pytest.raises(SettingsError, match="epochcaster user add"):
        Accounts.load(tmp_path / "accounts.toml")
