"""From solutions to a verdict, and the settings. These need neither RTKLIB nor data."""

import sys

import pytest

from ntrip.caster.config import load_config
from ntrip.monitor.engine.messages import Base, Solution
from ntrip.monitor.monitors import load_monitors
from ntrip.monitor.window import Window
from ntrip.settings.monitors import MonitorSettings
from tests.support import rtcm
from tests.support.live import SWISS, write_config
from transform.errors import TransformError

KEYS = {"source": "ZIMM", "mountpoint": "FIXED", "system": "CHTRS95-XYZ", "known": list(rtcm.ZIMMERWALD)}
GOOD = (1.0, -2.0, 3.0)


def judged(*runs):
    """Each run is its seconds and their misfit."""
    window = Window(MonitorSettings(**KEYS))
    for seconds, misfit_mm in runs:
        for second in seconds:
            window.add(Solution(second, Base(rtcm.ZIMMERWALD, "", 0.0), misfit_mm), misfit_mm)
    state, _, summary = window.judge()
    return state, summary.mean_mm


def test_wrong_fixes_do_not_move_the_mean():
    assert judged((range(140), (190.0, 500.0, -900.0)), (range(140, 600), GOOD)) == ("ok", GOOD)


def test_the_horizontal_limit_is_a_circle():
    assert judged((range(600), (8.0, 8.0, 0.0)))[0] == "misfit"
    assert judged((range(600), (7.0, 7.0, -20.0)))[0] == "ok"


@pytest.mark.parametrize(
    ("runs", "state"),
    [
        ([(range(290), GOOD)], "starting"),
        ([(range(500), GOOD), (range(562, 600), GOOD)], "starting"),
        ([(range(600), GOOD), (range(10), GOOD)], "starting"),
        ([(range(500), GOOD), (range(500, 562), None)], "no fix"),
        ([(range(400), None), (range(400, 600), GOOD)], "no fix"),
    ],
)
def test_too_little_or_too_old_is_not_green(runs, state):
    assert judged(*runs) == (state, None)


def load(folder, **keys):
    lines = "".join(f"{key} = {value!r}\n" for key, value in (KEYS | keys).items())
    return load_monitors(load_config(write_config(folder, f"{SWISS}[monitors.W]\n{lines}")))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": "THUN"}, 'monitors.W.source: there is no source "THUN"'),
        ({"ephemerides": "THUN"}, "monitors.W.ephemerides: "),
        ({"mountpoint": "M"}, "monitors.W.mountpoint: .*use one of PLAIN, FIXED"),
        ({"system": "ITRF2020-XYZ"}, "monitors.W.epoch: coordinates in ITRF2020-XYZ need the epoch"),
        ({"system": "LV95", "known": [1191775, 2602030, 900]}, "monitors.W.known: .*swapped"),
        ({"antex": "igs20.atx"}, "monitors.W.antex: .*cannot be read"),
        ({"password": "x"}, "monitors.W.password: "),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, monkeypatch, keys, words):
    monkeypatch.setattr("ntrip.monitor.monitors.require_rtklib", lambda: None)
    with pytest.raises(TransformError, match=words):
        load(tmp_path, **keys)


def test_only_a_monitor_needs_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrtklib", None)
    assert load_monitors(load_config(write_config(tmp_path, SWISS))) == {}
    with pytest.raises(TransformError, match=r"monitors.W: .*epochcaster\[monitor\]"):
        load(tmp_path)
