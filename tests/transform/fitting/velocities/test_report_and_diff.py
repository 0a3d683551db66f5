"""`model report` and `model diff`, on simulated stations and models."""

import base64
import re
import sys

import numpy as np
import pytest

from tests.transform.fitting.velocities.networks import model, simulated_rows, write_rows
from tests.transform.kinematics.deformation_models import STEP, component, write_grid, write_master
from transform.errors import TransformError
from transform.fitting.methods import METHODS
from transform.grids.geotiff import VELOCITY_BANDS, read_grid, write_velocity_grid

PNG = b"\x89PNG"


def table_rows(page):
    return [line.split("<td>")[1:] for line in page.splitlines() if line.startswith("<tr><td>")]


def grid_file(path, up, frame="ETRF2000", columns=9):
    bands = dict(zip(VELOCITY_BANDS, np.zeros((3, 5, columns)), strict=True))
    bands["up_velocity"] += up
    write_velocity_grid(path, 6, 48, 0.5, 0.5, bands, {"frame": frame} if frame else {})
    return path


def figure(said, title):
    return float(re.search(rf"{title} +(\S+) mm", said)[1])


def test_the_report_holds_everything_in_one_page(tmp_path):
    rows = simulated_rows()
    rows[11][0], rows[11][5] = "<script>", 9
    stations = write_rows(tmp_path / "stations.csv", [*rows, ["SLIDE", 8, 47, 9, 9, 9, 0.1, 0.1, 0.1]])
    slide, grid, output = tmp_path / "slide.json", tmp_path / "alps.tif", tmp_path / "report.html"
    slide.write_text('{"type": "Polygon", "coordinates": [[[7.99, 46.99], [8.01, 46.99], [8, 47.01]]]}')
    model("fit", stations, "--frame", "ETRF2000", "--fix", "S05", "--exclude", slide, "-o", grid)
    model("report", grid, "--stations", stations, "-o", output)

    page = output.read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert [base64.b64decode(one.removeprefix("data:image/png;base64,"))[:4] for one in sources] == [PNG] * 9
    assert f"alps 1 ({read_grid(grid).sha256[:8]}, provisional)" in page
    assert "<script>" not in page
    assert "<p>SLIDE</p>" in page
    cells = table_rows(page)
    assert [row[:3] for row in cells[3 : 3 + len(METHODS)]] == [["up", method, "60"] for method in METHODS]
    assert float(cells[3][4]) > 6  # The outlier counts.
    assert cells[1][:2] == ["east", "60"]
    assert float(cells[1][4]) < 0.07  # The datum is taken off the stations too.
    assert cells[-1][:2] == ["&lt;script&gt;", "up"]
    verdict = page[: page.index("<img")]
    assert f"Up: 60 stations, each left out of the fit, are missed by {float(cells[3][3]):.2f}" in verdict
    assert "This model is provisional" in verdict


def test_other_stations_need_their_frame_and_are_brought_into_the_grids(tmp_path):
    grid, output = grid_file(tmp_path / "a.tif", 1.0, "CHTRS95"), tmp_path / "report.html"
    stations = write_rows(tmp_path / "check.csv", [[46.877, 7.465, 1.63]], "lat,lon,vu")
    with pytest.raises(TransformError, match="give its --frame"):
        model("report", grid, "--stations", stations, "-o", output)
    model("report", grid, "--stations", stations, "--frame", "ETRF2000", "-o", output)
    page = output.read_text(encoding="utf-8")
    assert table_rows(page) == [["up", "1", "+0.50", "0.00", "0.50"]]  # Zimmerwald rises by 0.13.
    assert "states no uncertainty" in page
    assert "Up: the model misses 1 station by 0.50 mm/yr" in page
    assert "too few to judge" in page


def test_without_matplotlib_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(TransformError, match=r"epochcaster\[plot\]"):
        model("report", "swiss", "-o", tmp_path / "report.html")
    assert figure(model("diff", "swiss", "swiss"), "rms") == 0


def test_diff_says_how_far_and_where(tmp_path):
    bump = np.zeros((5, 9))
    bump[2, 4] = 1
    files = grid_file(tmp_path / "old.tif", 0), grid_file(tmp_path / "new.tif", bump)
    said = model("diff", *files, "--from-epoch", 2023, "-o", tmp_path / "diff.csv")
    # More uplift means that the point was lower in 1993.
    assert "lowest    -30.0 mm at latitude 47.000, longitude 8.000 (LV95 2642700, 1205600)" in said
    assert figure(said, "highest") == figure(said, "largest") == 0
    table = (tmp_path / "diff.csv").read_text()
    assert "47.00000,8.00000,0.00,0.00,-30.00" in table
    assert read_grid(files[1]).sha256[:8] in table
    model("diff", *files, "-o", tmp_path / "diff.png")
    assert (tmp_path / "diff.png").read_bytes().startswith(PNG)


def test_diff_sees_through_a_change_of_frame(tmp_path):
    old, new = grid_file(tmp_path / "old.tif", 0.131), grid_file(tmp_path / "new.tif", 0, "CHTRS95")
    said = model("diff", old, new, "--from-epoch", 2023, "--area", "7.4,46.8,7.5,46.9")
    assert figure(said, "mean") == 0


def test_diff_with_an_earthquake_a_gap_and_a_smaller_area(tmp_path):
    quake = write_grid(tmp_path / "quake.tif", {"vertical_offset": np.full((5, 9), -0.2)})
    old = write_master(tmp_path / "old.json", component(quake, STEP, "vertical"))
    up = np.zeros((5, 5))
    up[0, 0] = np.nan
    new = grid_file(tmp_path / "new.tif", up, frame=None, columns=5)
    with pytest.raises(TransformError, match="add --frame"):
        model("diff", old, new)
    said = model("diff", old, new, "--frame", "ETRF2000", "--from-epoch", 2021)
    assert figure(said, "mean") == -200
    assert float(re.search(r"lacks (\S+)%", said)[1]) == pytest.approx(100 * 17 / 32, abs=0.5)
