"""`model fit` as a process: its threads, and what it shows while it works."""

import os
import subprocess
import sys

from tests.support.needs import ROOT
from tests.transform.fitting.velocities.networks import model, simulated_rows, write_rows

FIT_THEN_COUNT_THREADS = """
import sys, threadpoolctl
from ntrip.cli.main import app
app(sys.argv[1:], standalone_mode=False)
print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""


def fit_arguments(folder):
    stations = write_rows(folder / "stations.csv", simulated_rows(12))
    return ["fit", stations, "--frame", "local", "--step", "0.5", "-o", folder / "out.tif"]


def test_linear_algebra_gets_one_thread_without_being_asked(tmp_path):
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    command = [sys.executable, "-c", FIT_THEN_COUNT_THREADS, "model", *fit_arguments(tmp_path)]
    done = subprocess.run(command, env=plain, cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "{1}"
    assert done.stderr == ""  # no bar in a log


def test_a_terminal_gets_a_bar_for_each_stage(tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    shown = model(*fit_arguments(tmp_path))
    assert "Covariance and outliers" in shown
    assert "Grid of up velocities" in shown
