"""Benchmarks without gravity take it from a grid."""

import csv

import numpy as np
import pytest

from tests.transform.fitting.velocities.networks import model
from transform.errors import TransformError
from transform.fitting.quasigeoid.products import GRAVITY_BAND, Products
from transform.grids.grid import Lattice

BOUGUER_MGAL = -150.0


def gravity_mgal(height_m):
    """At 47° N, by the textbook: GRS80, the free-air gradient and a Bouguer plate."""
    return 980800.82 + BOUGUER_MGAL - (0.3086 - 0.1119) * height_m


@pytest.fixture
def adjust(tmp_path):
    flat = Lattice(7, 48, 2, 2, dict.fromkeys(["geoid_undulation"], np.zeros((2, 2))))
    gravity = Lattice(7, 48, 2, 2, {GRAVITY_BAND: np.full((2, 2), BOUGUER_MGAL)})
    Products(flat, gravity, flat).write(tmp_path / "quasigeoid.tif", tmp_path / "gravity.tif", None, {})
    (tmp_path / "sections.csv").write_text("from,to,dh,epoch\nA,B,700,2020\nC,B,-800,2020\n")

    def run(gravities, *options, last_lon=8.2):
        a, b, c = gravities
        marks = f"station,lat,lon,height,gravity\nA,47,8,500,{a}\nB,47,8.1,,{b}\nC,47,{last_lon},,{c}\n"
        (tmp_path / "marks.csv").write_text(marks)
        files = tmp_path / "sections.csv", tmp_path / "marks.csv", "-o", tmp_path / "out.csv"
        told = model("adjust", *files, "--fix", "A", *options)
        *_, top = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
        return float(top["normal_height_m"]), told

    return run


def test_the_grid_gives_the_height_that_measured_gravity_does(adjust, tmp_path):
    measured, grid = gravity_mgal(np.array([500, 1200, 2000])), ("--gravity", tmp_path / "gravity.tif")
    expected_m, _ = adjust(measured)
    height_m, told = adjust([measured[0], "", ""], *grid)
    assert height_m == pytest.approx(expected_m, abs=0.0005)
    assert "2 benchmarks take their gravity from" in told
    assert adjust(measured + 50, *grid)[0] == pytest.approx(expected_m + 1500 * 50 / 980_500, abs=0.0005)


def test_a_benchmark_outside_and_a_wrong_grid_are_refused(adjust, tmp_path):
    with pytest.raises(TransformError, match="line 4: it has no gravity, and lies outside gravity"):
        adjust(["", "", ""], "--gravity", tmp_path / "gravity.tif", last_lon=9.5)
    with pytest.raises(TransformError, match="has no band simple_bouguer_anomaly"):
        adjust(["", "", ""], "--gravity", tmp_path / "quasigeoid.tif")
