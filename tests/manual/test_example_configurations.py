"""Each file in config/, by the commands at its top. Only those that stay on loopback are served."""

import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from ntrip.caster.config import load_config
from ntrip.cli.main import app
from tests.support.manual import shell, with_free_ports
from tests.support.needs import ROOT, program

EXAMPLES = sorted(path.name for path in (ROOT / "config").glob("*.toml") if path.name != "accounts.toml")


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config", tmp_path / "config", ignore=shutil.ignore_patterns("accounts.toml"))
    monkeypatch.chdir(tmp_path)


def commands(name):
    return re.findall(r"^#   (.*epochcaster .*)", (ROOT / "config" / name).read_text(), re.MULTILINE)


def follow(name):
    """With `check` for `serve`, and without downloads. Gives the last result."""
    for command in commands(name):
        variables, _, words = command.replace(" serve ", " check ").partition("epochcaster ")
        if not words.startswith("data "):
            environment = dict(pair.split("=") for pair in variables.split())
            result = CliRunner().invoke(app, shlex.split(words), env=environment)
            assert result.exit_code == 0 or words.startswith("check"), result.output
    return result


@pytest.mark.parametrize("name", EXAMPLES)
def test_with_the_official_grids(name, grids):
    result = follow(name)
    assert "is valid" in result.output, result.exception
    assert "warning" not in result.output


@pytest.mark.parametrize("name", EXAMPLES)
def test_with_no_grids_it_loads_unless_it_says_to_get_them(name):
    result = follow(name)
    if any("epochcaster data " in command for command in commands(name)):
        assert "epochcaster data " in str(result.exception)
    else:
        assert "is valid" in result.output, result.exception


def test_the_operator_of_caster_toml_can_log_in(proj_grids, tmp_path):
    follow("caster.toml")
    loaded = load_config(tmp_path / "config/caster.toml")
    assert loaded.settings.web
    assert loaded.accounts.get("operator").operator


def test_replay_toml_plays_to_a_rover(tmp_path):
    program("curl")
    free, config = with_free_ports(), tmp_path / "config/replay.toml"
    config.write_text(free(config.read_text()))
    with shell(tmp_path) as enter:
        enter(f"{commands('replay.toml')[-1]} &")
        wait = "--retry 60 --retry-delay 1 --retry-connrefused"
        enter(free(f"curl -sN {wait} http://127.0.0.1:2101/OBSERVED -A NTRIP --http0.9 | grep -qa SIMULATED"))
