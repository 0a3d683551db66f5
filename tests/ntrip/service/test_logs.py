import json
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ntrip.service.logs import log_alarms, lost_lines, start_logging
from tests.support.live import until
from transform.errors import SettingsError

log = logging.getLogger("ntrip.test")
NASTY = "Z\u00fcrich\r\nERROR forged\x1b[2J\x85\u2028\udcff"


def log_a_failure():
    try:
        raise ValueError("first\nERROR forged")
    except ValueError:
        log.exception("it broke")


def test_a_plain_record_is_one_line_whatever_a_peer_sent(capfd):
    with start_logging("plain", "info"):
        log.debug("hidden")
        log.info("agent %s", NASTY)
        log_a_failure()
    first, second, *trace = capfd.readouterr().err.splitlines()
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", first[:24])
    assert first[24:] == " INFO    agent Z\u00fcrich\\r\\nERROR forged\\x1b[2J\\x85\\u2028\\udcff"
    assert second.endswith("ERROR   it broke")
    assert {line[:4] for line in trace} == {"    "}


def test_a_json_record_is_one_object(capfd):
    with start_logging("json", "info"):
        log.warning("agent %s", NASTY)
        log_a_failure()
    first, second = map(json.loads, capfd.readouterr().err.splitlines())
    assert (first["level"], first["logger"], first["message"]) == ("warning", "ntrip.test", f"agent {NASTY}")
    assert "ValueError" in second["exception"]


def test_journald_gets_priorities(capfd, monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", f"{os.fstat(2).st_dev}:{os.fstat(2).st_ino}")
    with start_logging("plain", "info"):
        log.warning("careful")
    assert capfd.readouterr().err == "<4>careful\n"


def test_an_unknown_level_is_refused():
    with pytest.raises(SettingsError, match="debug, info"), start_logging("plain", "loud"):
        pass


FLOOD = """
import logging, sys
from ntrip.service import logs
logs.MAX_WAITING_RECORDS, logs.FLUSH_TIMEOUT_S = 100, float(sys.argv[1])
with logs.start_logging("plain", "info"):
    for n in range(5000):
        logging.info("line %s", "x" * 1000)
    print("done", flush=True)
"""


def flood(flush_timeout_s):
    command = [sys.executable, "-c", FLOOD, str(flush_timeout_s)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_blocked_pipe_stalls_no_one_and_lost_lines_are_counted():
    with flood(60) as process:
        assert process.stdout.readline() == "done\n"
        told = process.stderr.read()
    lost = sum(map(int, re.findall(r"(\d+) log lines were lost", told)))
    assert lost > 0
    assert lost + told.count(" line x") == 5000


def test_a_pipe_that_is_never_read_does_not_hang_the_exit():
    with flood(0.1) as process:
        assert process.wait(60) == 0


async def test_lines_that_cannot_be_written_are_counted(capfd):
    with start_logging("plain", "info"), Path("/dev/full").open("wb") as full:
        working = os.dup(2)
        try:
            os.dup2(full.fileno(), 2)
            for n in range(7):
                log.info("line %d", n)
            await until(lambda: lost_lines() == 7 and log_alarms())
            assert "No space left" in log_alarms()["log"]
        finally:
            os.dup2(working, 2)
            os.close(working)
        log.info("again")
        await until(lambda: not log_alarms())
    assert "7 log lines were lost: No space left" in capfd.readouterr().err
