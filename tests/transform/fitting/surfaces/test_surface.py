"""All control points here are simulated."""

import csv

import numpy as np
import pyproj
import pytest
from typer.testing import CliRunner

from ntrip.cli.model import app
from tests.transform.fitting.surfaces.canton import (
    NOISE_M,
    below_by_proj,
    bump_m,
    plane_geoid,
    rising,
    survey,
    write,
)
from transform import Catalog, OutsideAreaError, Transformer
from transform.grids.geotiff import read_grid


@pytest.fixture
def points(tmp_path):
    plane_geoid(tmp_path)
    return survey(tmp_path / "plane.tif")


@pytest.fixture
def fit(tmp_path):
    def run(rows, *options, output="canton.tif", base="PLANE", **header):
        files = [write(tmp_path / "points.csv", rows, **header), "-o", tmp_path / output]
        files += ["--config", tmp_path / "base.toml", "--residuals", tmp_path / "errors.csv"]
        result = CliRunner().invoke(app, ["surface", *map(str, [*files, "--base", base, *options])])
        return result.output + str(result.exception or "")

    return run


def errors(folder, role, column="surface_error_mm"):
    rows = csv.DictReader((folder / "errors.csv").read_text().splitlines())
    return np.array([float(row[column]) for row in rows if row["role"] == role])


def served(folder):
    return Transformer(
        "CHTRS95", f"CHTRS95+{folder / 'canton.tif'}", catalog=Catalog.from_file(folder / "base.toml")
    )


def columns(rows):
    return np.array([row[1:5] for row in rows]).T


@pytest.mark.parametrize(
    ("method", "noises"), [("collocation", 1.5), ("triangles", 3), ("inverse-distance", 3)]
)
def test_check_points_come_right_and_are_reported_as_they_are_served(tmp_path, points, fit, method, noises):
    told = fit(points, "--method", method)
    lat, lon, h, levelled = columns(points[80:])
    errors_mm = 1000 * (served(tmp_path).transform(lat, lon, h)[2] - levelled)
    rms_mm = np.sqrt(np.mean(errors_mm**2))
    assert rms_mm < noises * 1000 * NOISE_M
    assert errors(tmp_path, "check") == pytest.approx(errors_mm, abs=0.051)
    assert errors(tmp_path, "check", "base_error_mm") == pytest.approx(1000 * bump_m(lat, lon), abs=10)
    assert f"Check points, with the surface 20 {errors_mm.mean():+z.1f} {rms_mm:.1f}" in " ".join(
        told.split()
    )


def test_stated_sigmas_and_accuracy_are_honest(tmp_path, points, fit):
    fit(survey(tmp_path / "plane.tif", checks=400))
    scores = errors(tmp_path, "check") / errors(tmp_path, "check", "independent_sigma_mm")
    assert 0.9 < (abs(scores) < 2).mean() < 0.99
    heights = served(tmp_path).target.heights
    assert 1000 * heights.accuracy_m == pytest.approx(errors(tmp_path, "check").std(), rel=0.3)
    assert heights.provisional


def test_proj_reads_the_grid_and_agrees(tmp_path, points, fit):
    fit(points)
    west, south, east, north = read_grid(tmp_path / "canton.tif").bounds
    lat, lon, h = np.random.default_rng(1).uniform([south, west, 0], [north, east, 3000], (2000, 3)).T
    by_proj = below_by_proj([tmp_path / "plane.tif", tmp_path / "canton.tif"], lat, lon, h)
    assert served(tmp_path).transform(lat, lon, h)[2] == pytest.approx(by_proj, abs=1e-4)
    with pytest.raises(OutsideAreaError):
        served(tmp_path).transform(north + 0.001, east, 500.0)


def test_check_points_have_no_part_in_the_surface(tmp_path, points, fit):
    assert "No check point" in fit(points[:80])
    alone = (tmp_path / "canton.tif").read_bytes()
    points[80][4] += 0.2
    far = ["far", 47.5, 7.5, 500, 450, ""]
    told = fit(points[:80], "--check", write(tmp_path / "check.csv", [*points[80:], far]))
    assert (tmp_path / "canton.tif").read_bytes() == alone
    assert "off by more than 3 sigma: P80" in told
    assert "Outside the grid: far" in told


def test_a_blunder_is_named_and_left_out(tmp_path, points, fit):
    points[5][4] -= 0.18
    assert "Outlier, left out: P5, +1" in fit(points)
    assert abs(errors(tmp_path, "check")).max() < 4000 * NOISE_M
    assert "Outlier" not in fit(points, "--outlier-limit", 0)


def test_the_same_points_in_other_forms_give_the_same_surface(tmp_path, points, fit):
    fit(points)
    expected = errors(tmp_path, "check")
    lat, lon, h, levelled = columns(points)
    xyz = pyproj.Transformer.from_crs(4979, 4978).transform(lat, lon, h)
    lv95 = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=helmert +x=-674.374 +y=-15.056 +z=-405.346 +step +inv +proj=cart"
        " +ellps=bessel +step +proj=somerc +lat_0=46.9524055555556 +lon_0=7.43958333333333 +x_0=2600000"
        " +y_0=1200000 +ellps=bessel"
    ).transform(*xyz)
    for system, header, figures in [
        ("CHTRS95-XYZ", "X,Y,Z,H", (*xyz, levelled)),
        ("LV95", "E,N,H,h", (*lv95[:2], levelled, lv95[2])),
        ("CHTRS95", "lon,lat,h,H_LN02", (lon, lat, h, levelled)),
        ("CHTRS95", "lat,lon,h_ell,H", (lat, lon, h, levelled)),
        ("CHTRS95", "lat,lon,H [m],h [m]", (lat, lon, levelled, h)),
    ]:
        rows = zip(*figures, (row[5] for row in points), strict=True)
        assert "Check points" in fit(rows, "--from", system, header=f"{header},role")
        assert errors(tmp_path, "check") == pytest.approx(expected, abs=0.11)


def test_gnss_heights_are_carried_to_the_epoch_of_the_levelled_ones(tmp_path, points, fit):
    fit(points)
    expected = errors(tmp_path, "check", "base_error_mm")
    for years, row in enumerate(points):
        row[3] += 0.002 * years
        row.append(1993 + years)
    told = fit(points, "--model", rising(tmp_path), header="point,lat,lon,h,H,role,epoch")
    assert "at 1993.0 to 2092.0, levelled heights at 1993.0; carried by rising" in told
    assert errors(tmp_path, "check", "base_error_mm") == pytest.approx(expected, abs=0.11)


@pytest.mark.parametrize(
    ("base", "rests_on"), [("LN02", "reframe"), ("LN02", "proj"), ("CHVRF2030", "reframe")]
)
def test_a_surface_stays_on_the_swiss_grids_that_it_was_fitted_on(
    tmp_path, grids, points, fit, base, rests_on
):
    rows = survey(grids / "ch_swisstopo_chgeo2004_ETRS89_LN02.tif")
    assert "Check points" in fit(rows, "--grids", rests_on, base=base)
    lat, lon, h, levelled = columns(rows[80:])
    assert served(tmp_path).target.heights.grids == rests_on
    errors_mm = 1000 * (served(tmp_path).transform(lat, lon, h)[2] - levelled)
    assert errors_mm == pytest.approx(errors(tmp_path, "check"), abs=0.051)
    assert errors_mm.std() < 15


@pytest.mark.parametrize(
    ("options", "change", "told"),
    [
        ([], {"header": "point,lat,lon,H,h,role"}, "line 2: the levelled height is"),
        ([], {"header": "point,lon,lat,h,H,role"}, "line 2: latitude and longitude are swapped"),
        ([], {"header": "point,lat,lon,h,other,role"}, "h (GNSS) and H (levelled)"),
        ([], {"header": "role,lat,lon,h,H,point"}, 'write its role as "control" or "check"'),
        ([], {"output": "plane.tif"}, "may be an input"),
        ([], {"base": "plane.tif"}, "refers to its base by name"),
        (["--from", "ETRF2000"], {}, "need an epoch"),
        (["--from", "CHTRS95+PLANE"], {}, "GNSS heights are ellipsoidal"),
        (["--area", "46.8,7.3,47,7.7"], {}, "no control point lies in"),
        (["--step", "0.00001"], {}, "give a larger --step"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, points, fit, options, change, told):
    assert told in fit(points, *options, **change)
    assert not (tmp_path / "canton.tif").exists()


def test_too_few_points_and_a_check_on_a_control_point_are_refused(points, fit):
    assert "at least 4 control points" in fit(points[:3] + points[80:])
    assert "checks nothing" in fit([*points, ["twin", *points[0][1:5], "check"]])
