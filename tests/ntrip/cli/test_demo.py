"""The demo, and the package as a user installs it."""

import os
import re
import socket
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import rtcm
from tests.support.command import epochcaster
from tests.support.needs import ROOT, program

ANY_PORTS = ("--port", "0", "--web-port", "0")


def rows(output):
    """East, north and up in mm, the height shown, and the change, by rover and mountpoint."""
    table, rover = {}, None
    for name, mountpoint, numbers in re.findall(
        r"^(\w*) +(\w+) +100[56](?: 102\d)* +([-+].*)$", output, re.MULTILINE
    ):
        rover = name or rover
        table[rover, mountpoint] = [float(number) for number in numbers.split()]
    return table


def assert_shows_shifts_offline(output):
    table = rows(output)
    assert table["Davos", "OBSERVED"][:3] == [0, 0, 0]
    assert table["Davos", "NAVIGATION"][2] < -20, "the Alps have risen since 1993"
    assert not any("LN02" in mountpoint or "LHN95" in mountpoint for _, mountpoint in table)
    for words in ("Offline", "SIMULATED", "provisional", "str2str -in ntrip://127.0.0.1:"):
        assert words in output


def test_with_the_official_grids_both_ln02_methods_agree(grids):
    table = rows(epochcaster("demo", "--seconds", 0, *ANY_PORTS).stdout)
    assert len(table) == 20
    for rover in ("Bern", "Jungfraujoch"):
        assert table[rover, "LV95_LN02"][4] == pytest.approx(table[rover, "LV95_LN02_STATION"][4], abs=2)
    assert ("Bern", "LV95_CHVRF2030") in table


def test_with_ones_own_recording(tmp_path, proj_grids):
    (tmp_path / "own.rtcm3").write_bytes(rtcm.epoch(1) + rtcm.epoch(2))
    done = epochcaster(
        "demo", "--seconds", 0, "--input", tmp_path / "own.rtcm3", "--date", "1993-01-01", *ANY_PORTS
    )
    assert "SIMULATED" not in done.stdout
    assert rows(done.stdout)["Davos", "LV95_LHN95"][:3] == [0, 0, 0]
    (tmp_path / "own.rtcm3").write_bytes(rtcm.observations(1))
    assert "no RTCM 3 station message" in epochcaster("demo", "--input", tmp_path / "own.rtcm3").stderr


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_elsewhere_with_no_network(tmp_path, origin):
    """The dependencies are this environment's, since tests download nothing."""
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    source = str(ROOT)
    if origin == "git":
        git = [
            program("git"),
            f"--git-dir={tmp_path / 'repository'}",
            "-c",
            "user.name=t",
            "-c",
            "user.email=t@example.org",
        ]
        subprocess.run([*git, "init", "--quiet", "--bare"], check=True)
        for command in (["add", "."], ["commit", "--quiet", "-m", "All"]):
            subprocess.run([*git, f"--work-tree={ROOT}", *command], cwd=ROOT, check=True)
        source = f"git+file://{tmp_path / 'repository'}"
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, source], check=True)
    subprocess.run([*pip, "--python", python, "install", *offline[:2], *tmp_path.glob("*.whl")], check=True)
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        environment = os.environ | {
            "EPOCHCASTER_OFFLINE": "",
            "EPOCHCASTER_MIRROR": f"http://127.0.0.1:{closed.getsockname()[1]}",
            "no_proxy": "*",
        }
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "check": True}
        assert str(packages) in subprocess.run([python, "-c", "import ntrip; print(ntrip)"], **options).stdout
        seconds = "10" if origin == "wheel" else "0"
        done = subprocess.run(
            [python.with_name("epochcaster"), "demo", "--seconds", seconds, *ANY_PORTS], **options
        )
    assert_shows_shifts_offline(done.stdout)


def test_help_needs_no_numerical_library():
    for command in ([], ["serve"], ["model", "fit"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "ntrip", *command, "--help"],
            capture_output=True,
            text=True,
        )
        assert "Usage:" in done.stdout
        assert not re.search(r"\| +(numpy|scipy|pyproj|aiohttp)$", done.stderr, re.MULTILINE)
