import contextlib
import csv
import sqlite3
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ntrip.cli.journal import app
from ntrip.journal import Journal
from tests.support.command import epochcaster

CONFIG = """
[journal]
path = "my journal?.sqlite"
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "my journal?.sqlite"
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("version_1.sql").read_text())
    return path


def journal(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    return result.output + str(result.exception or "")


def table(*arguments):
    return list(csv.reader(journal(*arguments).splitlines()))[1:]


def test_what_a_rover_got_that_day_includes_what_held_at_midnight(path):
    (config := path.with_name("caster.toml")).write_text(CONFIG)
    told = epochcaster("journal", "show", config, "--user", "anna", "--date", "2021-03-19").stdout
    assert "-0.0110" not in told
    assert "-0.0101 +0.0012 -0.0220 m" in told
    assert "2021-03-19T01:00:00Z  ZIMM (station 7), CHTRS95 at 1993.000, LN02 at 1993.000" in told
    assert "4331297.3461 567555.6333 4633133.7174 m" in told
    assert "ab" * 32 in told
    assert "3000001 bytes sent; ended: the rover left" in told
    assert "PLAIN" not in told


def test_a_session_that_a_crash_left_open_shows_as_such(path):
    assert "500 bytes sent; interrupted" in journal("show", path, "--mountpoint", "PLAIN")
    assert journal("show", path, "--date", "2021-03-20") == "No session matches.\n"


def test_usage_of_days_adds_up_to_the_whole(path):
    anna = ["anna", "LV95_LN02", "1"]
    assert table("usage", path) == [["", "PLAIN", "1", "3600", "500"], [*anna, "10800", "3000001"]]
    assert table("usage", path, "--to", "2021-03-18") == [[*anna, "3600", "1000000"]]
    assert table("usage", path, "--from", "2021-03-19", "--user", "anna") == [[*anna, "7200", "2000001"]]


def test_positions_are_exported(path):
    assert table("positions", path) == [
        ["one", "anna", "LV95_LN02", "2021-03-19T01:00:00Z", "46.9", "7.5", "950.25", "4"]
    ]


def test_a_version_1_journal_takes_new_sessions_and_a_peers_text_stays_text(path):
    writer = Journal(path, 30)
    writer.begin("three", 1.7e9, "beat", "PLAIN", "192.0.2.1", '=cmd|"x",1\r\n\x1b[2J\u202e', "node")
    writer.close()
    [row] = table("usage", path, "--by", "session", "--user", "beat")
    assert row[4] == '\'=cmd|"x",1\\r\\n\\x1b[2J\\u202e'
    assert all(line.isprintable() for line in journal("show", path).split("\n"))


def test_mistakes_are_named(path):
    assert "--from lies after --to" in journal("usage", path, "--from", "2021-03-19", "--to", "2021-03-18")
    assert "cannot be read" in journal("usage", path.with_name("none"))
    (config := path.with_name("caster.toml")).write_text(CONFIG.replace("my journal?", "none"))
    assert "no such journal" in journal("usage", config)
    assert not path.with_name("none.sqlite").exists()
    path.write_bytes(path.read_bytes()[:5000])
    assert "the journal cannot be read" in journal("usage", path)
