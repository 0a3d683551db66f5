import os
import pty
import shutil
import subprocess

import openpyxl
import pytest

from tests.support.command import EPOCHCASTER, epochcaster
from tests.support.needs import ROOT, shared
from tests.support.values import csv_rows

PLANE = ("--from", "LV95", "--to", "CHTRS95")
BERN = "2600000 1200000 550"


def test_reframes_check_points(grids):
    path = shared("swiss/reframe_check_points.csv")
    done = epochcaster(
        "transform", path, "--from", "CHTRS95-XYZ", "--to", "LV95+LN02", "--columns", "X=x,Y=y,Z=z"
    )
    rows = csv_rows(done.stdout)
    assert (done.returncode, len(rows)) == (0, 600)
    for ours, theirs in (("E", "lv95_e"), ("N", "lv95_n"), ("H", "h_ln02")):
        assert max(abs(float(row[ours]) - float(row[theirs])) for row in rows) <= 0.001


def test_our_output_reads_back(grids):
    text = "name,lat,lon,h,date\nChur,46.85,9.53,640.5,2021-07-02\n"
    there = epochcaster("transform", "--from=ITRF2020", "--to=LV95+CHVRF2030", "--to-epoch=2000", input=text)
    [row] = csv_rows(there.stdout)
    assert row["notation"] == f"{float(row['H']):.3f} m CHVRF2030 2000.0"
    assert row["model"].count("provisional") == 2
    options = ("--to=ITRF2020", "--to-epoch=2021.5")
    [back] = csv_rows(epochcaster("transform", "--from=LV95+CHVRF2030", *options, input=there.stdout).stdout)
    assert [float(back["lat"]), float(back["lon"])] == pytest.approx([46.85, 9.53], abs=1e-9, rel=0)
    assert float(back["h"]) == pytest.approx(640.5, abs=1.01e-4)
    mislabelled = epochcaster("transform", "--from=LV95+LN02", *options, input=there.stdout)
    assert "marked as CHVRF2030" in mislabelled.stderr


def test_a_bad_row_far_down_fails_the_run_and_the_rest_is_written(tmp_path):
    path, output = tmp_path / "points.txt", tmp_path / "out.csv"
    path.write_text(f"{BERN}\n" * 9000 + f"1200000 2600000 550\n{BERN}\n")
    done = epochcaster("transform", path, *PLANE, "-o", output)
    assert done.returncode == 1
    assert f"{path}: line 9001: east and north are swapped" in done.stderr
    assert [bool(row["lat"]) for row in csv_rows(output.read_text())] == [True] * 9000 + [False, True]


def test_one_point_explained_with_a_configured_model(tmp_path):
    shutil.copy(ROOT / "transform" / "kinematics" / "swiss.tif", tmp_path / "own.tif")
    (config := tmp_path / "caster.toml").write_text('[models.own]\npath = "own.tif"\n')
    options = ("--from-epoch", "31.12.2020", "--explain", "--config", config, "--model", "own")
    done = epochcaster("transform", "--point", BERN, *PLANE, *options)
    [row] = csv_rows(done.stdout)
    assert list(row) == ["lat", "lon", "h", "epoch", "uncertainty_m", "model"]
    assert row["model"].startswith("own ")
    assert "786.9640 m  CH1903+ to CHTRS95" in done.stderr
    assert "Ground motion" in done.stderr


def test_files_are_never_lost(tmp_path):
    path, output = tmp_path / "points.txt", tmp_path / "out.csv"
    path.write_text("E N H\n")
    output.write_text("earlier")
    assert "is an input" in epochcaster("transform", path, *PLANE, "-o", path).stderr
    assert "no rows" in epochcaster("transform", path, *PLANE, "-o", output).stderr
    assert {one.read_text() for one in tmp_path.iterdir()} == {"E N H\n", "earlier"}


def test_progress_shows_on_a_terminal(tmp_path):
    (path := tmp_path / "points.txt").write_text(f"{BERN}\n" * 3)
    screen, terminal = pty.openpty()
    command = [*EPOCHCASTER, "transform", path, *PLANE]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    shown = os.read(screen, 100_000)
    os.close(screen)
    os.close(terminal)
    assert b"3 rows" in shown
    assert len(csv_rows(done.stdout.decode())) == 3


def test_names_survive_in_csv_and_stay_text_in_a_workbook(tmp_path):
    names = ["007", "1E5", "1-2", "=A1", "-A", "+41", "@home", "1.10", "TRUE", "12345678901234567890"]
    text = "name E N H\n" + "".join(f"{name} {BERN}\n" for name in names) + "bad 1 2 3\n"
    rows = csv_rows(epochcaster("transform", *PLANE, input=text).stdout)
    assert [row["name"] for row in rows] == [*names, "bad"]

    assert epochcaster("transform", *PLANE, "-o", tmp_path / "out.xlsx", input=text).returncode == 1
    header, *cells, bad = openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows
    assert [cell.value for cell in header] == list(rows[0])
    assert [(row[0].value, row[0].data_type) for row in cells] == [(name, "s") for name in names]
    assert [cell.value for cell in cells[0][1:]] == [float(cell) for cell in list(rows[0].values())[1:]]
    assert [cell.value for cell in bad] == ["bad", None, None, None, None]


def test_a_cell_too_long_for_a_workbook_is_not_cut(tmp_path):
    done = epochcaster("transform", *PLANE, "-o", tmp_path / "out.xlsx", input=f"{'A' * 40_000} {BERN}")
    assert "row 2 does not fit" in done.stderr
    assert not list(tmp_path.iterdir())
