import contextlib
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from ntrip.accounts import Accounts, hash_password
from ntrip.accounts.edit import editing
from transform.errors import SettingsError

HASH = hash_password("secret")
values = st.recursive(
    st.one_of(st.text(), st.integers(), st.floats(), st.booleans(), st.dates(), st.just(HASH)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)
keys = st.sampled_from(["password_hash", "mountpoints", "groups", "max_sessions", "expires", "operator"])


@given(st.text(), st.dictionaries(keys, values))
def test_any_entry_loads_or_is_refused_in_words(name, entry):
    table = {"version": 1, "users": {name: {"password_hash": HASH, **entry}}}
    try:
        loaded = Accounts.from_table(table, Path("accounts.toml"))
    except SettingsError as error:
        loaded, told = None, str(error)
    assert loaded.get(name) if loaded else told.startswith("accounts.toml: users")


@given(st.text() | st.text("a.\"'\\[]#= \u00e9"))
def test_any_name_is_stored_exactly_or_leaves_the_file_alone(name):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "accounts.toml")
        path.write_text("version = 1\n")
        with contextlib.suppress(SettingsError), editing(path) as draft:
            draft.put("user", name, {"password_hash": HASH})
        allowed = name and name.isprintable() and ":" not in name and name == name.strip()
        assert [account.name for account in Accounts.load(path)] == ([name] if allowed else [])
        assert list(Path(folder).iterdir()) == [path]
