import subprocess
import sys

import pytest

from tests.support.needs import ROOT, program

UNITS = ROOT / "systemd"


@pytest.mark.parametrize("unit", ["epochcaster.service", "epochcaster.socket", "epochcaster@1.service"])
def test_systemd_finds_no_fault(tmp_path, unit):
    # verify insists that the program exists.
    for file in UNITS.iterdir():
        text = file.read_text().replace("/opt/epochcaster/bin/epochcaster", f"{sys.executable} -m ntrip")
        (tmp_path / file.name).write_text(text)
    done = subprocess.run(
        [program("systemd-analyze"), "verify", tmp_path / unit], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "epochcaster" not in done.stdout + done.stderr


def test_systemd_rates_the_service_as_hardened():
    rating = [program("systemd-analyze"), "security", "--offline=true", "--threshold=20"]
    done = subprocess.run([*rating, UNITS / "epochcaster.service"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_template_differs_only_by_its_node_name():
    one, several = (
        {
            line
            for line in (UNITS / name).read_text().splitlines()
            if not line.startswith(("#", "Description"))
        }
        for name in ("epochcaster.service", "epochcaster@.service")
    )
    assert one ^ several == {"Environment=EPOCHCASTER_NODE=%H-%i"}
