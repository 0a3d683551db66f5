"""version_1.sqlite.gz is a simulated session that release 2851b52 wrote, and version_1.txt its `show`."""

import csv
import gzip
import math
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ntrip.cli.journal import app
from ntrip.journal import Journal
from ntrip.journal.reader import Selection, read_journal

AS_RELEASED = Path(__file__).with_name("version_1.txt").read_text()
DURING_THE_SESSION = 1616110000.0


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "journal.sqlite"
    path.write_bytes(gzip.decompress(Path(__file__).with_name("version_1.sqlite.gz").read_bytes()))
    return path


def journal(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def events(path):
    with read_journal(path, Selection()) as reader:
        return list(reader.events())


def test_a_released_journal_is_read_whole_and_left_as_it_is(path):
    before = path.read_bytes()
    assert journal("show", path) == AS_RELEASED
    assert events(path) == []
    assert path.read_bytes() == before


def test_a_released_journal_keeps_its_rows_and_takes_events(path):
    Journal(path, 1e6).close()
    assert journal("show", path) == AS_RELEASED
    assert "46.9,7.5,950.25,4" in journal("positions", path)

    writer = Journal(path, 1e6)
    writer.event(DURING_THE_SESSION, "doubt", "LV95_LN02", "a typed GGA", "one")
    writer.event(DURING_THE_SESSION + 1, "monitor", "THUN", "no fix", data={"up_mm": math.nan, "fixed": 0})
    writer.close()
    shown = journal("show", path, "--user", "anna")
    assert "  2021-03-18T23:26:40Z  doubt: a typed GGA\n" in shown
    assert "no fix" not in shown

    def texts(*options):
        return [row["text"] for row in csv.DictReader(journal("events", path, *options).splitlines())]

    assert texts() == ["a typed GGA", "no fix"]
    assert texts("--user", "anna") == texts("--mountpoint", "LV95_LN02") == ["a typed GGA"]
    assert texts("--kind", "monitor") == texts("--subject", "THUN") == ["no fix"]
    assert texts("--date", "2021-03-19") == []
    assert events(path)[1].data == {"up_mm": None, "fixed": 0}


@pytest.mark.parametrize(
    ("days", "age_days", "later_days", "is_kept"),
    [(30, 1, 30, True), (None, 1, 30, False), (30, 31, 30, False), (30, 1, None, False)],
)
def test_an_events_position_is_kept_only_as_positions_are(path, days, age_days, later_days, is_kept):
    writer = Journal(path, days)
    data = {"lat_deg": 46.123456, "fix": 7}
    writer.event(time.time() - age_days * 86400, "doubt", "LV95_LN02", "a typed GGA", data=data)
    writer.close()
    Journal(path, later_days).close()
    assert events(path)[0].data == (data if is_kept else {"fix": 7})
    assert (b"46.123456" in path.read_bytes()) == is_kept
