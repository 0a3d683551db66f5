"""LTOP, GSI, RTKLIB and NMEA."""

import subprocess

import numpy as np
import pytest
from pynmeagps import NMEAReader

from tests.support.needs import program, shared
from tests.support.rinex import base_observations
from tests.transform.files.running import (
    NEW,
    OLD,
    ZIMMERWALD_DEGREES,
    ZIMMERWALD_LV95,
    ZIMMERWALD_XYZ,
    as_points,
    close,
    refusal,
    rewritten,
    run,
    saved,
)
from transform.files.points.formats.nmea import _checksum

LTOP = (
    "$$PK Netz Visp\r\n; a remark\r\n"
    "Brücke    A     12               634000.1230 127000.4560LV03  652.1000NIV   1.2345\r\n"
    "P2                               634100.000  127100.000\r\n"
    "P3                               634200.0000 127100.0000        0.0000\r\n"
)
POINTS = [(634000.123, 127000.456, 652.1), (634100, 127100, 0), (634200, 127100, 0)]
POS = (
    "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix)\n%  GPST latitude(deg) longitude(deg) height(m) Q ns\n"
    "2026/09/25 12:00:00.000   46.877094601    7.465273196   947.1490   1  17\n"
)


def sentence(body):
    return f"${body}*{_checksum(body):02X}\r\n"


def gga(height="897.906,M,49.243,M", fix=4):
    return sentence(f"GNGGA,120000.00,4652.62567604,N,00727.91639177,E,{fix},17,0.8,{height},1.0,0000")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_ltop_comes_back_with_only_its_coordinates_changed(grids, tmp_path, encoding):
    output, told = rewritten(saved(tmp_path / "net.txt", LTOP.encode(encoding)))
    title, record, *lines = output.read_bytes().decode(encoding).split("\r\n")
    expected = as_points(POINTS)
    assert record.startswith("; epochcaster: LV95+LHN95 at 1993.0, from LV03+LN02 at 1993.0; CHENyx06")
    for new, old in zip([title, *lines], LTOP.split("\r\n"), strict=True):
        assert (new[:32], new[56:60], new[70:]) == (old[:32], old[56:60], old[70:])
    close([(line[32:44], line[44:56], line[60:70] or 0) for line in lines[1:4]], expected)
    assert "exactly 0" in told
    back = run(output, NEW, OLD)
    close(np.nan_to_num(back.figures()), POINTS, 2e-4)
    assert back.rows[0]["name"] == "Brücke    A"
    assert "records that it was transformed to LV95+LHN95" in refusal(output, "LV95+LN02", NEW)


def test_ltop_padded_by_bytes_and_with_figures_that_touch(grids, tmp_path):
    line = "Brücke".encode().ljust(32) + b"2602030.74001191775.0300      897.9060"
    close(
        run(saved(tmp_path / "a.koo", b"$$PK\n" + line), NEW, "CHTRS95-XYZ").figures("XYZ"),
        ZIMMERWALD_XYZ,
        1e-3,
    )


def test_the_epoch_of_an_earlier_output_counts(grids, tmp_path):
    chvrf = "LV95+CHVRF2030"
    there, _ = rewritten(saved(tmp_path / "a.koo", LTOP), OLD, chvrf, "--to-epoch", 1950)
    close(run(there, chvrf, OLD).figures()[0], POINTS[0], 2e-4)
    assert "holds for 1950.0, but 2000.0 is given" in run(there, chvrf, OLD, "--from-epoch", 2000).told


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("ltop_ellipsoidal.koo", "LV03+LN02", "marked as ellipsoidal"),
        ("ltop_lv95.koo", "LV95", "marked as above sea level"),
        ("rtklib_geodetic.pos", "CHTRS95", "marked as above sea level"),
    ],
)
def test_what_a_file_says_of_its_heights_counts(grids, name, source, cause):
    assert cause in run(shared(f"files/{name}"), source, NEW).error


def test_the_kind_of_height_is_written_into_the_title(grids, tmp_path):
    path = saved(tmp_path / "a.koo", LTOP)
    assert rewritten(path, OLD, "LV95")[0].read_text().startswith("$$PE Netz Visp")
    assert rewritten(path, "LV03", "LV95")[0].read_text().startswith("$$PK Netz Visp")


def test_a_bad_row_leaves_no_file_in_a_format_that_cannot_mark_it(grids, tmp_path):
    path = saved(tmp_path / "a.koo", LTOP + "P4                              2634200.00001127100.0000\n")
    assert "line 6: these are LV95 numbers" in refusal(path)
    assert "holds only east and north" in refusal(path, OLD, "CHTRS95")


def test_gsi_keeps_its_words_and_units(grids, tmp_path):
    text = (
        "*410001+000000000000CODE 42....+0000000000000012 \r\n"
        "*110002+0000000000001001 84..16+0000006340001230 85..16+0000001270004560 86..16+0000000006521000 "
        "21.322+0000000012345678 81..00+0000000634100000 82..00+0000000127100000 83..00+00000000000----- \r\n"
    )
    output, _ = rewritten(path := saved(tmp_path / "a.dat", text))
    old, new = text.split(" "), output.read_bytes().decode().split(" ")
    changed = [word for word, before in zip(new, old, strict=True) if word != before]
    assert [word[:7] for word in changed] == ["84..16+", "85..16+", "86..16+", "81..00+", "82..00+"]
    expected = as_points(POINTS[:2])
    close([int(word[7:]) / 1e4 for word in changed[:3]], expected[0])
    close([int(word[7:]) / 1e3 for word in changed[3:]], expected[1, :2], 5e-4)
    assert [row["name"] for row in run(path, OLD, NEW).rows] == ["1001", "1001"]
    assert "is in feet" in refusal(saved(path, text.replace("84..16", "84..11")))
    assert "outside the area" in refusal(saved(path, "110001+00001001 81..00+34000123 82..00+27000456 \n"))
    assert "has no position" in refusal(saved(path, "110001+00001001 83..00+00650100 \n"))


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    """Two epochs of a real rover, by RTKLIB with these options."""
    folder, data = tmp_path_factory.mktemp("rtklib"), shared("rtk")
    observations = base_observations(data / "base_reencoded.rtcm3", folder)
    common = "-p 2 -f 2 -sys G,E -m 15 -te 2021/03/19 12:00:01 -r -3959400.631 3385704.533 3667523.111"
    inputs = data / "SEPT078M1.21O", observations, data / "SEPT078M.21P"
    return lambda options: (
        subprocess.run(
            [program("rnx2rtkp"), *common.split(), *options.split(), *inputs], capture_output=True, check=True
        ).stdout
    )


@pytest.mark.parametrize("options", ["-e", "-t", "-g", "-t -u -s ,", "-t -g -s ;", "-a", "-n"])
def test_every_form_that_rtklib_writes(solve, tmp_path, options):
    path = saved(tmp_path / "rover.txt", solve(options))
    known = (-3962108.6735, 3381309.5728, 3668678.6382)  # As RTKLIB prints it with -e.
    done = run(path, "ITRF2014", "ITRF2014-XYZ")
    close(done.figures("XYZ")[0], known, 0.001)
    assert [row["epoch"] for row in done.rows] == ["2021.212"] * 2
    if options == "-a":
        assert "a baseline has no frame" in rewritten(path, "ITRF2014", "ITRF97")[1]
    else:
        output, _ = rewritten(path, "ITRF2014", "ITRF97")
        expected = as_points([known], "ITRF2014-XYZ", "ITRF97-XYZ", 2021.212)
        close(run(output, "ITRF97", "ITRF97-XYZ").figures("XYZ")[0], expected, 0.001)


def test_a_solution_without_a_header_and_one_just_west_of_greenwich(tmp_path):
    rest = "1  17   0.0035   0.0028   0.0079  -0.0006   0.0015  -0.0031   0.00   16.5"
    done = run(
        saved(tmp_path / "a.LLH", f"2026/09/25 12:00:00.000  51 30 00.0  -0 30 00.0  50.0 {rest}"),
        *["ITRF2020"] * 2,
    )
    close(done.figures(["lat", "lon", "h"]), (51.5, -0.5, 50), 1e-9)
    assert "does not say whether its heights" in done.told


def test_the_time_of_a_solution_is_not_the_epoch_of_a_static_frame(grids, tmp_path):
    done = run(path := saved(tmp_path / "a.pos", POS), "CHTRS95", NEW)
    close(done.figures(), ZIMMERWALD_LV95, 0.001)
    done = run(saved(path, POS.replace("46.877", "46.293")), "CHTRS95", NEW)  # In the Alps, which rise.
    assert "--columns epoch=GPST" in done.told
    assert run(path, "CHTRS95", NEW, "--columns", "epoch=GPST").rows[0]["H"] != done.rows[0]["H"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (POS.replace("WGS84", "Tokyo"), "datum Tokyo"),
        (POS + POS.replace("ellipsoidal", "geodetic"), "line 6: a header above"),
        (POS + POS.splitlines()[-1][:-14], "line 4: the row has 5 cells"),
    ],
)
def test_solutions_that_are_refused(tmp_path, text, cause):
    assert cause in refusal(saved(tmp_path / "a.pos", text), "CHTRS95", "ETRF2000", "--to-epoch", 1993)


def test_nmea_adds_the_separation_and_passes_over_what_is_no_position(grids, tmp_path):
    log = gga()[20:] + gga(fix=0) + gga().replace("4652", "4653") + "\xb5b\x01" + gga()
    done = run(saved(tmp_path / "a.log", log.encode("latin-1")), "CHTRS95", NEW)
    close(done.figures(), ZIMMERWALD_LV95, 0.001)
    assert "without a fix, left out: 1" in done.told
    assert "Damaged sentences of position, left alone: 1" in done.told


def test_an_altitude_does_not_pass_for_an_ellipsoidal_height(grids):
    assert "has no separation" in run("-", "CHTRS95", NEW, input=gga("897.906,M,,M")).told
    assert "separation is 0" in run("-", "CHTRS95", NEW, input=gga("947.149,M,0.0,M")).told
    done = run("-", "CHTRS95+LHN95", "CHTRS95", input=gga("897.906,M,,M"))
    close(done.figures("h"), ZIMMERWALD_DEGREES[2], 0.001)
    assert "only if the receiver had that geoid" in done.told


def test_a_log_comes_back_with_every_position_moved(tmp_path):
    rmc = sentence("GNRMC,120000.00,A,4652.62567604,N,00727.91639177,E,0.1,12.0,020721,,,R")
    other = sentence("GNVTG,12.0,T,,M,0.1,N,0.2,K,D")
    output, _ = rewritten(saved(tmp_path / "a.nmea", rmc + gga() + other), "ITRF2020", "ETRF2000")
    *lines, last = output.read_bytes().splitlines(keepends=True)
    [(lat, lon, height)] = as_points([ZIMMERWALD_DEGREES], "ITRF2020", "ETRF2000", 2021.5)
    messages = [NMEAReader.parse(line) for line in lines]  # Which checks the checksums.
    close([(one.lat, one.lon) for one in messages], [(lat, lon)] * 2, 1e-9)
    close([messages[1].alt + messages[1].sep], height)
    assert last == other.encode()


def test_commands_that_read_a_solution_as_a_table_keep_their_columns(tmp_path):
    columns = "lat=latitude(deg),lon=longitude(deg),h=height(m)"
    output, told = rewritten(saved(tmp_path / "a.pos", POS), "CHTRS95", "LV95", "--columns", columns)
    header, row = output.read_text().splitlines()
    assert header == "%,GPST,E,N,H,Q,ns,epoch"
    assert row.split(",")[:2] == POS.splitlines()[-1].split()[:2]
    assert "The output is CSV" in told
