"""The demo, and the package as a user installs it."""

import os
import re
import socket
import subprocess
import sys
import sysconfig
import venv
from itertools import pairwise

import pytest

from ntrip.demo.rover import on_the_road
from ntrip.protocol.gga import distance_m
from tests.support import rtcm
from tests.support.command import epochcaster
from tests.support.needs import ROOT, program

ANY_PORTS = ("--port", "0", "--web-port", "0")


EXTRAS = ["laspy", "lazrs", "matplotlib", "pyrtklib", "rasterio"]


def rows(output):
    """East, north and up in mm, the ellipsoidal height and any that is shown, by rover and mountpoint."""
    table, rover = {}, None
    for name, mountpoint, numbers in re.findall(
        r"^(\w*) +(\w+)((?: +[-+]\d+){3}(?: +\d+\.\d+)+)", output, re.M
    ):
        rover = name or rover
        table[rover, mountpoint] = [float(number) for number in numbers.split()]
    return table


def assert_opens_with_its_point(output, mountpoint):
    risen = re.match(rf"Davos has risen (\d+) mm since 1993, and the mountpoint {mountpoint} takes", output)
    assert rows(output)["Davos", mountpoint][2] == -int(risen[1]) < -30
    assert len(output.splitlines()) <= 24, "it fits a screen"


def assert_shows_shifts_offline(output):
    assert_opens_with_its_point(output, "NAVIGATION")
    table = rows(output)
    assert table["Davos", "OBSERVED"] == [0, 0, 0, 1610]
    *_, ellipsoidal_m, shown_m = table["Davos", "NAVIGATION"]
    # swisstopo's formula for navigation, with Davos at 46.8027 N, 9.8360 E.
    assert shown_m - ellipsoidal_m == pytest.approx(-49.55 + 2.73 * 0.86271 + 6.94 * -0.05389, abs=0.002)
    assert not any("LN02" in mountpoint or "LHN95" in mountpoint for _, mountpoint in table)
    for words in ("Offline", "SIMULATED", "provisional", "str2str -in ntrip://127.0.0.1:"):
        assert words in output


def test_with_the_official_grids_both_ln02_methods_agree(grids):
    output = epochcaster("demo", "--seconds", 0, *ANY_PORTS).stdout
    assert_opens_with_its_point(output, "LV95_LN02")
    table = rows(output)
    assert table["Davos", "LV95_LN02"][4] == pytest.approx(table["Davos", "LV95_LN02_STATION"][4], abs=0.002)
    assert ("Davos", "LV95_CHVRF2030") in table


def test_the_drive_goes_up_the_valley_and_back_without_a_jump():
    way = [on_the_road(driven_m) for driven_m in range(0, 80_000, 200)]
    assert max(distance_m(one, other.lat_deg, other.lon_deg) for one, other in pairwise(way)) < 202
    assert [way[0].height_m, max(gga.height_m for gga in way)] == pytest.approx([700, 1660], abs=5)


def test_with_ones_own_recording(tmp_path, proj_grids):
    (tmp_path / "own.rtcm3").write_bytes(rtcm.epoch(1) + rtcm.epoch(2))
    done = epochcaster(
        "demo", "--seconds", 0, "--input", tmp_path / "own.rtcm3", "--date", "1993-01-01", *ANY_PORTS
    )
    assert "SIMULATED" not in done.stdout
    assert done.stdout.startswith("Davos had risen 0 mm")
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
            "PYTHONPATH": "",
        }
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "check": True}
        assert str(packages) in subprocess.run([python, "-c", "import ntrip; print(ntrip)"], **options).stdout
        demo = [python.with_name("epochcaster"), "demo", *ANY_PORTS, "--seconds"]
        assert_shows_shifts_offline(subprocess.run([*demo, "0"], **options).stdout)

        hidden = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))"
        (packages / "no_extras.pth").write_text(hidden)
        done = subprocess.run([*demo, "13" if origin == "wheel" else "0"], **options)
        assert_shows_shifts_offline(done.stdout)
        assert not re.search("WARNING|ERROR|doubt", done.stderr), "the caster looks for doubts every 10 s"
        if origin == "wheel":
            subprocess.run([demo[0], "examples", "practice"], **options)
            assert (tmp_path / "practice/caster.toml").is_file()


def test_help_needs_no_numerical_library():
    for command in ([], ["serve"], ["model", "fit"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "ntrip", *command, "--help"],
            capture_output=True,
            text=True,
        )
        assert "Usage:" in done.stdout
        assert not re.search(r"\| +(numpy|scipy|pyproj|aiohttp)$", done.stderr, re.MULTILINE)
