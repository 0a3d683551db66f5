import contextlib
import sqlite3
import struct
import subprocess
import sys
import time

import pytest

from ntrip.journal import Journal, store, writer
from ntrip.journal.reader import Selection, read_journal
from tests.support.values import sql
from transform.errors import TransformError

STATION = (4331297.3461, 567555.6333, 4633133.7174)
DAY = 86400


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(writer, "WRITE_INTERVAL_S", 0.01)
    monkeypatch.setattr(store, "LOCK_TIMEOUT_S", 0.01)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite"


def begin(journal, session="s", at=1000.0, agent="NTRIP test"):
    journal.begin(session, at, "anna", "LN02", "192.0.2.1", agent, "node")


def serve(journal, at):
    journal.served(
        "s", at, "ZIMM", 7, STATION, (0.01, 0.02, 0.03), "CHTRS95", 1993.0, 1993.0, None, None, "m"
    )
    journal.position("s", at, 46.87654321, 7.4, 950.0, 4)


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_session_is_recorded_whole_in_a_private_file(path):
    now = time.time()
    journal = Journal(path, 30)
    begin(journal, at=now)
    serve(journal, now + 1)
    journal.end("s", now + 9, 4321, "the rover left")
    journal.close()
    with read_journal(path, Selection()) as reader:
        [session] = reader.sessions()
        [served] = reader.served(session)
        assert list(reader.positions(session)) == [(now + 1, 46.87654321, 7.4, 950.0, 4)]
    assert session[:6] == ("s", "anna", "LN02", "192.0.2.1", "NTRIP test", "node")
    assert session[6:] == (now, now + 9, now + 9, 4321, "the rover left")
    assert served == (now + 1, "ZIMM", 7, *STATION, 0.01, 0.02, 0.03, "CHTRS95", 1993, 1993, None, None, "m")
    assert path.stat().st_mode & 0o777 == 0o600


def test_without_the_setting_no_position_or_station_is_stored(path):
    journal = Journal(path, None)
    until(lambda: journal._next_purge_s > 0)
    serve(journal, time.time())
    journal.close()
    assert sql(path, "SELECT * FROM positions") == []
    assert sql(path, "SELECT station_x_m, station_z_m, shift_z_m FROM served") == [(None, None, 0.03)]


@pytest.mark.parametrize(("days", "kept"), [(30, 1), (None, 0)])
def test_old_positions_are_erased_and_the_shifts_stay(path, days, kept):
    journal = Journal(path, 365)
    serve(journal, time.time() - 31 * DAY)
    serve(journal, time.time() - 29 * DAY)
    journal.close()
    Journal(path, days).close()
    assert sql(path, "SELECT count(*) FROM positions") == [(kept,)]
    assert sql(path, "SELECT count(station_y_m), count(shift_y_m) FROM served") == [(kept, 2)]
    for value in (46.87654321, STATION[0]):
        assert path.read_bytes().count(struct.pack(">d", value)) == kept


def test_a_locked_journal_is_reported_once_and_loses_nothing(path, caplog):
    journal = Journal(path, 30)
    with contextlib.closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        begin(journal)
        until(lambda: journal.problem)
        assert "locked" in journal.problem
        journal.end("s", 1001.0, 5, "left")
    until(lambda: not journal.problem)
    journal.close()
    assert sql(path, "SELECT user, bytes_sent FROM sessions") == [("anna", 5)]
    assert [record.levelname for record in caplog.records] == ["ERROR", "WARNING"]
    assert journal.dropped == 0


def test_an_unwritable_journal_keeps_what_it_can(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_WAITING_ROWS", 10)
    path = tmp_path / "not yet" / "journal.sqlite"
    journal = Journal(path, 30)
    assert "No such file or directory" in journal.problem
    for _ in range(100):
        journal.position("s", time.time(), 46.0, 7.0, 500.0, 4)
    begin(journal)
    path.parent.mkdir()
    until(lambda: not journal.problem)
    journal.close()
    assert sql(path, "SELECT user FROM sessions") == [("anna",)]
    assert journal.dropped >= 80
    assert sql(path, "SELECT count(*) FROM positions") == [(100 - journal.dropped,)]


def test_rows_that_never_reach_the_file_are_counted(tmp_path, caplog):
    journal = Journal(tmp_path / "nowhere" / "journal.sqlite", None)
    begin(journal)
    journal.close()
    assert journal.dropped == 1
    assert "1 rows could not be written" in caplog.text


def test_a_moved_journal_keeps_its_rows_and_a_new_one_starts(path):
    journal = Journal(path, None)
    begin(journal)
    until(lambda: sql(path, "SELECT * FROM sessions"))
    moved = path.rename(path.with_name("old.sqlite"))
    journal.end("s", 1001.0, 5, "left")
    journal.close()
    assert sql(moved, "SELECT user, bytes_sent FROM sessions") == [("anna", 0)]
    assert sql(path, "SELECT user, bytes_sent FROM sessions") == [("anna", 5)]


def test_a_session_may_outlive_the_journal_object_that_began_it(path):
    for call in (begin, lambda journal: journal.end("s", 1009.0, 5, "left")):
        journal = Journal(path, None)
        call(journal)
        journal.close()
    assert sql(path, "SELECT user, began, ended, bytes_sent FROM sessions") == [("anna", 1000, 1009, 5)]


def test_odd_values_from_a_peer_cost_nothing_else(path):
    journal = Journal(path, 30)
    begin(journal, agent="\udcff'); DROP TABLE sessions; --")
    journal.position("s", time.time(), 46.0, 7.0, float("nan"), 10**30)
    journal.close()
    assert sql(path, "SELECT agent FROM sessions") == [("\\udcff'); DROP TABLE sessions; --",)]
    assert sql(path, "SELECT lat_deg, height_m, fix FROM positions") == [(46.0, None, None)]


@pytest.mark.parametrize(
    ("script", "told"),
    [
        (None, "not an epochcaster journal"),
        ("CREATE TABLE theirs (a)", "not an epochcaster journal"),
        ("PRAGMA application_id = 0x4550434A; PRAGMA user_version = 3", "version 3 is newer"),
    ],
)
def test_another_file_is_refused_and_left_alone(path, script, told):
    if script:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.executescript(script)
    else:
        path.write_text("version = 1\n" * 100)
    before = path.read_bytes()
    with pytest.raises(TransformError, match=told):
        Journal(path, None)
    assert path.read_bytes() == before


WRITER = """
import itertools, pathlib, sys, time
from ntrip.journal import Journal
journal, name = Journal(pathlib.Path(sys.argv[1]), 30), sys.argv[2]
journal.begin(name, time.time(), name, "LN02", "192.0.2.1", "", name)
for count in itertools.count():
    journal.position(name, time.time(), 46.0, 7.0, 500.0, 4)
    journal.progress(name, time.time(), count)
    time.sleep(0.001)
"""


def test_processes_share_a_journal_and_it_opens_whole_after_kill_9(path):
    def both_are_writing():
        with contextlib.suppress(TransformError), read_journal(path, Selection()) as reader:
            return [session.bytes_sent > 0 for session in reader.sessions()] == [True, True]

    processes = [subprocess.Popen([sys.executable, "-c", WRITER, path, name]) for name in "ab"]
    try:
        until(both_are_writing)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    with read_journal(path, Selection()) as reader:
        assert [session.state(time.time() + 180) for session in reader.sessions()] == ["interrupted"] * 2
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]
