"""`epochcaster verify` on two real stations, with a simulated velocity field and height surface."""

import json
import sys

import pytest
from typer.testing import CliRunner

from ntrip.cli.main import app
from tests.support import rtcm, stromlo
from tests.support.command import invoke
from tests.support.stromlo import ANTENNAS_MM, IN_STATION, MESSAGES, MOVED, VELOCITY_MM_YR, mean_mm
from transform import TransformError

SHORT = 12
STATED = f"--antenna-offset-mm={ANTENNAS_MM}"


def run(folder, mountpoint=MESSAGES, *options, base=None, station=None, reference=stromlo.REFERENCE):
    stromlo.need_rtklib()
    stromlo.write_models(folder)
    source = f'[sources.BASE]\ntype = "push"\npassword = "secret"\n{reference}'
    (folder / "caster.toml").write_text(
        f'{stromlo.DEFINITIONS}{source}[mountpoints.M]\nsource = "BASE"\n{mountpoint}'
    )
    (folder / "base").write_bytes(b"".join(base or stromlo.base_bursts(count=SHORT)))
    (folder / "station").write_bytes(b"".join(station or stromlo.station_bursts(count=SHORT)))
    arguments = [
        *("verify", folder / "caster.toml", "--mountpoint", "M", "--date", stromlo.DAY, "--json"),
        *("--input", folder / "base", "--rover-input", folder / "station"),
        *("--system", "ITRF2014+SIM", "--epoch", 2000, "--known={},{},{}".format(*stromlo.known()), *options),
    ]
    done = invoke(*arguments)
    result = json.loads(done.stdout)
    assert done.exit_code == (result["state"] != "ok")
    return result


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    """What RTK leaves on the short stretch when nothing is wrong."""
    result = run(tmp_path_factory.mktemp("right"), MESSAGES, STATED)
    assert (result["state"], result["warnings"]) == ("ok", [])
    return mean_mm(result)


def beyond(result, right):
    return [got - usual for got, usual in zip(mean_mm(result), right, strict=True)]


def test_the_whole_recording_fixes_across_the_weeks_end(tmp_path):
    result = run(tmp_path, MESSAGES, STATED, base=stromlo.base_bursts(), station=stromlo.station_bursts())
    assert result["state"] == "ok"
    assert result["fixed"] >= 1100  # the week ends after 582
    assert mean_mm(result) == pytest.approx(stromlo.LEFT_MM, abs=1)


@pytest.mark.parametrize(
    "mountpoint", [IN_STATION, f'{MESSAGES}projection = "EPSG:7855"', f"{MESSAGES}msm = 4"]
)
def test_each_way_of_delivering_gives_the_same(tmp_path, right, mountpoint):
    assert mean_mm(run(tmp_path, mountpoint, STATED)) == pytest.approx(right, abs=1)


def test_a_source_epoch_that_is_ten_years_wrong(tmp_path, right):
    result = run(tmp_path, MESSAGES, STATED, reference=stromlo.REFERENCE.replace("2010", "2000"))
    assert result["state"] == "misfit"
    assert beyond(result, right) == pytest.approx(10 * VELOCITY_MM_YR, abs=0.5)
    [suspect] = result["suspects"]
    assert suspect.startswith("the source's epoch")
    assert float(suspect.split("fits ")[1].split(",")[0]) == pytest.approx(2010, abs=0.5)


@pytest.mark.parametrize(
    ("off_mm", "suspect"),
    [
        ((30, 0, 0), "a wrong coordinate"),
        ((0, 0, -30), "an antenna's"),
        ((17, -17, 18), "a wrong coordinate"),
    ],
)
def test_a_base_coordinate_moved_by_3_cm(tmp_path, right, off_mm, suspect):
    result = run(tmp_path, MESSAGES, STATED, base=stromlo.base_bursts(count=SHORT, off_mm=off_mm))
    assert result["state"] == "misfit"
    assert beyond(result, right) == pytest.approx(off_mm, abs=0.5)
    assert result["suspects"][0].startswith(suspect)


@pytest.mark.parametrize("mountpoint", [MESSAGES, IN_STATION])
def test_heights_applied_twice(tmp_path, right, mountpoint):
    result = run(tmp_path, mountpoint, STATED, base=stromlo.base_bursts(count=SHORT, off_mm=(0, 0, 258)))
    assert beyond(result, right) == pytest.approx([0, 0, 258], abs=1)
    [suspect] = result["suspects"]
    assert suspect.startswith("heights applied twice")


def test_a_base_that_goes_wrong_near_the_end_is_not_passed_in_silence(tmp_path):
    base = stromlo.base_bursts(count=22) + stromlo.base_bursts(22, 6, off_mm=(60, 0, 0))
    result = run(tmp_path, MESSAGES, STATED, base=base, station=stromlo.station_bursts(count=28))
    [warning] = result["warnings"]
    assert float(warning.split("a stretch is ")[1].split()[0]) == pytest.approx(60, abs=5)


def test_a_base_that_sends_its_marker(tmp_path):
    result = run(tmp_path, MESSAGES, STATED, base=stromlo.base_bursts(count=SHORT, off_mm=(0, 0, -123.4)))
    assert result["suspects"] == ["the base's antenna height of 0.123 m is missing in its coordinate"]


@pytest.mark.parametrize(("file", "off_mm"), [("sim.tif", [0, 0, -50]), ("ground.tif", [-10, 0, 0])])
def test_a_wrong_grid_does_not_cancel_out(tmp_path, right, monkeypatch, file, off_mm):
    """The known coordinate is in the mountpoint's own system, so it goes through neither."""
    write = stromlo.write_models

    def write_wrong(folder):
        with monkeypatch.context() as patch:
            true_m = stromlo.surface_m
            if file == "sim.tif":
                patch.setattr(stromlo, "surface_m", lambda *place: true_m(*place) + 0.05)
            else:
                patch.setattr(stromlo, "VELOCITY_MM_YR", VELOCITY_MM_YR + [1, 0, 0])  # noqa: RUF005
            write(folder)

    monkeypatch.setattr(stromlo, "write_models", write_wrong)
    assert beyond(run(tmp_path, MESSAGES, STATED), right) == pytest.approx(off_mm, abs=1)


def test_a_known_coordinate_in_another_system_says_what_it_cannot_check(tmp_path, right):
    known = "--known={},{},{}".format(*stromlo.STATION)
    result = run(tmp_path, MESSAGES, STATED, "--system", "ITRF2014-XYZ", "--epoch", stromlo.NOW, known)
    assert mean_mm(result) == pytest.approx(right, abs=0.3)
    carried, converted = result["warnings"]
    assert "by a model" in carried
    assert "nor their grid is checked" in converted


def test_mountpoints_without_heights(tmp_path, right):
    assert mean_mm(run(tmp_path, MOVED, STATED)) == pytest.approx(right, abs=1)
    known = "--known={},{},{}".format(*stromlo.at_epoch(stromlo.STATION, 2010))
    result = run(tmp_path, "", STATED, "--system", "ITRF2014-XYZ", "--epoch", 2010, known, reference="")
    assert mean_mm(result) == pytest.approx(right, abs=1)
    assert mean_mm(run(tmp_path, "", STATED, "--model", "ground")) == pytest.approx(right, abs=1)


def test_unstated_antennas_draw_a_warning(tmp_path, right):
    result = run(tmp_path)
    assert beyond(result, right) == pytest.approx([0, 0, ANTENNAS_MM], abs=0.2)
    assert "heights can be centimetres off" in result["warnings"][0]


def write_antex(path, antennas):
    """Simulated calibrations: north, east and up in mm, the same on both frequencies."""
    lines = [("     1.4            M", "ANTEX VERSION / SYST"), ("", "END OF HEADER")]
    for name, offset_mm in antennas.items():
        lines += [("", "START OF ANTENNA"), (name, "TYPE / SERIAL NO")]
        for frequency in ("   G01", "   G02"):
            lines += [(frequency, "START OF FREQUENCY")]
            lines += [("".join(f"{mm:10.2f}" for mm in offset_mm), "NORTH / EAST / UP")]
            lines += [("   NOAZI" + "    0.00" * 19, ""), (frequency, "END OF FREQUENCY")]
        lines += [("", "END OF ANTENNA")]
    path.write_text("".join(f"{text:60}{label}\n" for text, label in lines))
    return path


def test_antennas_from_an_antex_file(tmp_path, right):
    antennas = {
        "LEIAR25.R3      LEIT": (0, 0, 500),
        "LEIAR25.R3      NONE": (3, 0, 134),
        "ASH701945C_M    NONE": (0, 0, 90),
    }
    antex = write_antex(tmp_path / "simulated.atx", antennas)
    result = run(tmp_path, MESSAGES, "--antex", antex)
    assert (beyond(result, right), result["warnings"]) == (pytest.approx([0, -3, 0], abs=1), [])

    result = run(tmp_path, MESSAGES, "--antex", antex, "--base-antenna", "ASH701945C")
    assert beyond(result, right) == pytest.approx([0, 0, ANTENNAS_MM], abs=0.2)
    assert 'lacks "ASH701945C"' in result["warnings"][0]

    result = run(tmp_path, MESSAGES, "--antex", antex, "--base-antenna", "ADVNULLANTENNA")
    assert beyond(result, right) == pytest.approx([0, -3, -90], abs=1)

    antex.write_text(antex.read_text().replace("G02", "R02"))
    assert 'lacks "LEIAR25.R3' in run(tmp_path, MESSAGES, "--antex", antex)["warnings"][0]


def test_ephemerides_from_a_third_recording(tmp_path):
    streams = {
        "base": stromlo.base_bursts(count=SHORT, without=(1019, 1045)),
        "station": stromlo.station_bursts(count=SHORT, without=(1019, 1045, 1046)),
    }
    result = run(tmp_path, MESSAGES, STATED, **streams)
    assert (result["state"], result["fixed"], result["up_mm"]) == ("no ephemerides", 0, None)
    (tmp_path / "orbits").write_bytes(stromlo.ephemerides())
    assert run(tmp_path, MESSAGES, STATED, "--ephemerides", tmp_path / "orbits", **streams)["state"] == "ok"


def test_what_gives_no_result_does_not_pass(tmp_path):
    assert run(tmp_path, station=stromlo.station_bursts(300, SHORT))["state"] == "no data"
    assert run(tmp_path, MESSAGES, "--date", "2018-07-28")["state"] == "no ephemerides"
    assert run(tmp_path, base=stromlo.base_bursts(count=SHORT, off_mm=(9e6, 0, 0)))["state"] != "ok"


def test_a_station_that_is_its_own_base_is_told_so(tmp_path):
    lat, lon, height = rtcm.geodetic(stromlo.at_epoch(stromlo.BASE, 2000))
    known = f"--known={lat},{lon},{height - stromlo.surface_m(lat, lon)}"
    own = [stromlo.ephemerides(), *stromlo.base_bursts(count=SHORT)]
    result = run(tmp_path, MESSAGES, known, "--antenna-offset-mm=0", station=own)
    assert mean_mm(result) == pytest.approx([0, 0, 0], abs=0.7)  # 1023 counts whole millimetres
    assert "its own base" in result["warnings"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--system", "LV96"], "--system: unknown system"),
        (["--known=149.0,-35.3,800"], "--known: "),
        (["--antex", __file__], "must be an uncompressed ANTEX"),
        (["--antenna", "LEIAR25.R3"], "has no effect without this file"),
    ],
)
def test_bad_options_are_named(tmp_path, options, words):
    with pytest.raises(TransformError, match=words):
        run(tmp_path, MESSAGES, *options)


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrtklib", None)
    options = "--mountpoint M --input a --rover-input b --system LV95 --known=1,2,3"
    assert "epochcaster[monitor]" in str(CliRunner().invoke(app, f"verify caster.toml {options}").exception)
