"""`epochcaster init` leads to a safe configuration, or to none."""

import re
import tomllib

import pytest
from typer.testing import CliRunner

from ntrip.caster.config import load_config
from ntrip.cli.main import app
from tests.support.needs import ROOT

ZIMMERWALD = "2602030.770,1191775.062,897.906"  # swisstopo's Z0, in LHN95
ZIMMERWALD_M = (4331291.084, 567554.849, 4633127.032)
XYZ = ",".join(map(str, ZIMMERWALD_M))


def init(folder, *options, answers=None):
    typed = answers and "".join(f"{answer}\n" for answer in answers)
    return CliRunner().invoke(app, ["init", str(folder), *options], input=typed)


def test_the_defaults_give_each_make_its_mountpoint_and_say_what_they_assume(tmp_path, proj_grids):
    printed = init(tmp_path, "--defaults").output
    written, example = (
        tomllib.loads((one / "caster.toml").read_text()) for one in (tmp_path, ROOT / "config")
    )
    assert len(written["mountpoints"]) == 3
    for name, table in written["mountpoints"].items():
        assert table | {"public": True} == example["mountpoints"][name] | {
            "frame": "CHTRS95",
            "on_doubt": "disconnect",
        }
        assert "public" not in table
        assert f"@127.0.0.1:2101/{name} " in printed
    assert written["sources"]["BASE"]["epoch"] == 1993.0
    assert "ASSUMED to be in CHTRS95 at 1993.0" in printed
    assert "https://www.swisstopo.admin.ch" in printed
    users = load_config(tmp_path / "caster.toml").accounts
    assert (users.get("operator").operator, users.get("rover").operator) == (True, False)
    assert all((tmp_path / name).stat().st_mode & 0o077 == 0 for name in ("base.password", "accounts.toml"))


def test_offline_it_serves_no_heights_until_the_grids_are_there(tmp_path, request):
    assert "no LN02 is served" in init(tmp_path, "--defaults").output
    config = tmp_path / "caster.toml"
    assert list(load_config(config).corrections) == ["CHTRS95_1993"]
    request.getfixturevalue("proj_grids")
    head, _, rest = config.read_text().partition("off these:")
    config.write_text(head + re.sub("(?m)^# ", "", rest))
    assert "LV95_LN02_STATION" in load_config(config).corrections


def test_it_asks_again_until_an_answer_can_be_right(tmp_path, grids):
    swapped, lv03 = "1191775.062,2602030.770,897.906", "602030.77 191775.06 897.9"
    answers = [
        "usb",
        "serial",
        "/dev/ttyACM0",
        "lhn95",
        swapped,
        lv03,
        ZIMMERWALD,
        "observation",
        "2024",
        "",
        "Garmin",
    ]
    result = init(tmp_path, answers=[*answers, "emlid, ublox,", "2101", ""])
    assert result.exit_code == 0, result.output
    loaded = load_config(tmp_path / "caster.toml")
    assert loaded.settings.sources["BASE"].surveyed_m == pytest.approx(ZIMMERWALD_M, abs=0.002)
    assert list(loaded.corrections) == ["LV95_LHN95_STATION"]


@pytest.mark.parametrize("option", ["--epoch=2024", "--frame=ITRF2020"])
def test_an_official_coordinate_has_one_frame_and_epoch(tmp_path, proj_grids, option):
    result = init(tmp_path, "--defaults", "--coordinate", ZIMMERWALD, option)
    assert "is in CHTRS95 at 1993.0" in str(result.exception)


def test_a_slip_in_one_answer_loses_no_other(tmp_path):
    typed = ["tcp", "receiver", "receiver:9000", __file__, "", ZIMMERWALD, XYZ, "LV95", "ITRF2020", "1993"]
    printed = init(tmp_path, answers=[*typed, "", ""]).output
    assert load_config(tmp_path / "caster.toml").settings.sources["BASE"].surveyed_m == ZIMMERWALD_M
    assert re.search(r"latitude 46\.87709\d+, longitude 7\.46527\d+, ellipsoidal height 947\.1", printed)
    assert "rare in ITRF2020" in printed


def test_a_network_may_keep_its_coordinates_up_to_date(tmp_path):
    init(tmp_path, answers=["vrs", "ntrip://caster.example/VRS", "", "ITRF2020", "observation", "", ""])
    assert load_config(tmp_path / "caster.toml").settings.sources["BASE"].epoch == "observation"


def test_check_gives_the_bases_coordinate_anew_once_the_exact_grids_are_there(tmp_path, proj_grids, request):
    printed = init(tmp_path, "--defaults", "--coordinate", "2602030.770,1191775.062,897.915").output
    assert 'set the base to those of "epochcaster check"' in printed
    request.getfixturevalue("grids")
    printed = CliRunner().invoke(app, ["check", str(tmp_path / "caster.toml")]).output
    sent_m = re.search(r"must send X (\S+), Y (\S+), Z (\S+)", printed).groups()
    assert list(map(float, sent_m)) == pytest.approx(ZIMMERWALD_M, abs=0.002)


def test_a_networks_password_stays_out_of_the_configuration(tmp_path):
    address = "ntrips://us:secret@caster.example:2102/VRS"
    result = init(tmp_path, answers=["vrs", address, "", "", "ETRF2000", "2010", "", ""])
    assert "secret" not in (tmp_path / "caster.toml").read_text() + result.output.partition("Wrote")[2]
    source = load_config(tmp_path / "caster.toml").settings.sources["BASE"]
    assert (source.frame, source.epoch, source.password.get_secret_value()) == ("ETRF2000", 2010, "secret")
    assert source.url.tls


@pytest.mark.parametrize(
    ("options", "why"),
    [
        (f"--coordinate {XYZ}", "--frame has no safe default"),
        (f"--coordinate {XYZ} --frame ITRF2020", "--epoch has no safe default"),
        ("--frame ITRF2020", "--epoch has no safe default"),
        ("--epoch observation", "--epoch"),
        ("--epoch 2152", "and now"),
        ("--epoch 1899", "and now"),
        ("--frame WGS84 --epoch 2024", "--frame: .* name the realisation"),
        ("--coordinate 567554.849,4331291.084,4633127.032", "longitude 82.53"),
        ("--coordinate 4341291.084,567554.849,4633127.032", r"height 77\d\d m"),
        (f"--coordinate {ZIMMERWALD}", "data fetch"),
        ("--coordinate 46.9,7.4,900", "give LV95"),
        ("--source relay", "--address"),
        ("--listen nowhere", "listen"),
    ],
)
def test_what_may_be_wrong_is_refused_and_nothing_is_written(tmp_path, options, why):
    assert re.search(why, str(init(tmp_path / "new", "--defaults", *options.split()).exception))
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("name", ["caster.toml", "accounts.toml", "base.password"])
def test_it_overwrites_nothing(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert "overwrites nothing" in str(init(tmp_path, "--defaults").exception)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
