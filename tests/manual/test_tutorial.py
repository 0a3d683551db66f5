"""The tutorial, typed word for word into a shell, with no grids and no network."""

import re

import pytest

from ntrip.rtcm.framing import Framer
from tests.support.manual import PAGES, shell, steps, with_free_ports
from tests.support.needs import program
from tests.support.receiver import receiver_in_catalogue_lv95

KNOWN = (2637000, 1127500, 660)


def test_from_nothing_to_a_rover_with_the_right_height(tmp_path):
    for name in ("str2str", "openssl", "curl"):
        program(name)
    [tutorial] = [one for one in map(steps, PAGES) if any("--coordinate" in step.command for step in one)]
    free, practice, printed = with_free_ports(), tmp_path / "practice", ""
    with shell(tmp_path) as enter:
        for step in tutorial:
            if step.command.startswith(("python3 -m venv", "pip ")):
                continue
            if step.command.startswith("epochcaster serve"):
                config = practice / step.command.split()[2]
                config.write_text(free(config.read_text()))
            if place := re.search(r"--rover (\S+)", step.command):
                rover = [float(number) for number in place[1].split(",")]
                enter("until grep -q 'BASE.* connected' caster.log; do sleep 0.2; done")
            step.check(output := enter(free(step.command)))
            printed += output
        enter("wait")

    frames = Framer().feed((practice / "received.rtcm3").read_bytes())
    assert receiver_in_catalogue_lv95(frames, *rover) == pytest.approx(KNOWN, abs=0.002)
    misfit_mm = re.search(r"ok: east (\S+), north (\S+), up (\S+) mm", printed).groups()
    assert list(map(float, misfit_mm)) == pytest.approx([0, 0, 0], abs=1.5)
    assert not re.search("WARNING|ERROR", (practice / "caster.log").read_text())
