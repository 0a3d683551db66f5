"""All networks here are simulated."""

import numpy as np
import pytest
from typer.testing import CliRunner

from ntrip.cli.model import app
from tests.support.command import epochcaster
from tests.transform.fitting.levelling.simulated import rows, simulate, uplift_mm_yr
from transform.grids.geotiff import read_grid

BENCHMARKS = "station,lat,lon,height,gravity\nA,46.9,7.4,500,9.806\nB,46.9,7.5,,9.805\n"
SECTIONS = "from,to,dh,epoch,length_km\nA,B,10.00,1980,4\nA,B,10.04,2020,4\n"


def adjust(folder, sections=SECTIONS, benchmarks=BENCHMARKS, options=("--fix", "A"), output="out.csv"):
    (folder / "s.csv").write_text(sections)
    (folder / "b.csv").write_text(benchmarks)
    files = [folder / "s.csv", folder / "b.csv", "-o", folder / output]
    result = CliRunner().invoke(app, ["adjust", *map(str, files), *options])
    return result.output + str(result.exception or "")


def test_from_levelling_to_a_velocity_grid(tmp_path):
    truth = simulate(6, 2)
    sections, benchmarks = truth.write(tmp_path)
    with sections.open("a") as more, benchmarks.open("a") as more_marks:
        more.write("P7,once,1.0,2015,1\nfar,away,1.0,2015,1\n")
        more_marks.writelines(f"{name},46.5,7.5,,9.805\n" for name in ("once", "far", "away", "unused"))
    out, loops = tmp_path / "out.csv", tmp_path / "loops.csv"
    options = "--fix", "P0", "--sigma", 0.8, "--loops", loops
    told = epochcaster("model", "adjust", sections, benchmarks, "-o", out, *options).stdout
    assert "Velocity not determined, so the height holds for its own epoch (1): once" in told
    assert "Not connected to the datum, and left out (2): far, away" in told
    assert "In no section, and left out (1): unused" in told
    assert len(rows(loops)) == 25 * 3
    assert [rows(out)[-1][key] for key in ("station", "vu_mmyr", "epoch")] == ["once", "", "2015.0000"]

    done = epochcaster("model", "fit", out, "--frame", "local", "-o", tmp_path / "uplift.tif")
    assert done.returncode == 0, done.stderr
    lat, lon = np.array([46.45, 46.75, 47.35]), np.array([8.25, 7.55, 9.65])
    (up,) = read_grid(tmp_path / "uplift.tif").sample(lat, lon, "up_velocity")
    largest_sigma = max(float(row["su_mmyr"] or 0) for row in rows(out))
    assert up == pytest.approx(uplift_mm_yr(lat, lon) - truth.velocity_mm_yr[0], abs=2 * largest_sigma)


def test_a_blunder_is_named_first(tmp_path):
    truth = simulate(4, 1, campaigns=(1920, 1950, 1980, 2010))
    start, end, dh, *rest = truth.sections[30]
    truth.sections[30] = (start, end, dh + 0.1, *rest)
    tables = (path.read_text() for path in truth.write(tmp_path))
    told = adjust(tmp_path, *tables, ["--fix", "P0", "--residuals", str(tmp_path / "v.csv")])
    assert f"the worst first:\n  P{start} to P{end} in 195" in told
    assert np.argmin([float(row["standardised"]) for row in rows(tmp_path / "v.csv")]) == 30


def test_units_and_local_forms_give_the_same(tmp_path):
    adjust(tmp_path)
    adjust(
        tmp_path,
        "von;nach;dh [mm];Datum;Länge [m];g\nB;A;-10000;1980;4000;980550\nA;B;10040;2020;4000;980,55\n",
        "Punkt;lat;lon;H\nA;46°54';7°24';500\nB;46,9;7,5;\n",
        output="other.csv",
    )
    assert rows(tmp_path / "other.csv") == rows(tmp_path / "out.csv")


def test_lv95_positions_and_lengths_from_them(tmp_path):
    benchmarks = "station,E,N,H,g\nA,2602030.770,1191775.062,0,9.807\nB,2602030.770,1195775.062,,9.807\n"
    adjust(tmp_path, "from,to,dh,epoch\nA,B,0,2000\n", benchmarks)
    zimmerwald, other = rows(tmp_path / "out.csv")
    assert (float(zimmerwald["lat"]), float(zimmerwald["lon"])) == pytest.approx((46.8771, 7.4652), abs=1e-4)
    assert other["normal_height_sigma_mm"] == "2.00"


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"sections": SECTIONS + "A,C,1,2020,4\n"}, 'line 4: "C" is not in'),
        ({"sections": SECTIONS + "A,A,1,2020,4\n"}, "line 4: the section starts and ends"),
        ({"sections": SECTIONS + "A,B,1,20,4\n"}, 'line 4: column "epoch"'),
        ({"sections": SECTIONS + "A,B,1,2020,0\n"}, "line 4: give a length above zero"),
        ({"sections": SECTIONS.replace("length_km", "length")}, "name its unit"),
        ({"sections": SECTIONS.replace("dh", "dh [ft]")}, "name its unit"),
        ({"benchmarks": BENCHMARKS.replace("9.805", "")}, "line 2: there is no gravity"),
        ({"benchmarks": BENCHMARKS.replace("9.805", "-120")}, "line 3: this is not gravity"),
        ({"benchmarks": BENCHMARKS + "A,46,7,1,9.8\n"}, '"A" is in line 2 too'),
        ({"options": ["--fix", "B"]}, "line 3: a benchmark of the datum needs a height"),
        ({"options": ["--fix", "AA"]}, 'did you mean "A"'),
        ({"options": []}, "either --fix or --no-net-translation"),
        ({"output": "b.csv"}, "also an input"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, change, told):
    assert told in adjust(tmp_path, **change)
    assert not (tmp_path / "out.csv").exists()
