"""`model fit`, on simulated stations."""

import json

import numpy as np
import pyproj
import pytest

from tests.support.command import epochcaster
from tests.transform.fitting.velocities.networks import (
    ZIMMERWALD,
    model,
    simulated_rows,
    true_velocity,
    write_rows,
)
from transform.catalog import Catalog
from transform.errors import TransformError
from transform.fitting.methods import METHODS
from transform.fitting.sites import Measurements, fit_sites, merge
from transform.geodesy.coordinates import Ecef, Geodetic
from transform.geodesy.ellipsoid import ecef_to_enu, enu_to_ecef, to_ecef
from transform.grids.geotiff import ACCURACY_BANDS, VELOCITY_BANDS, read_grid
from transform.kinematics.velocities import move
from transform.swiss.projection import to_lv95

LAT, LON = np.random.default_rng(0).uniform((46.3, 6.5), (47.7, 9.5), (200, 2)).T
UP_ONLY = "station,lon,lat,vu_mmyr,su_mmyr"


@pytest.fixture
def fit(tmp_path):
    def run(*options, rows=None, frame="ETRF2000", **header):
        stations = write_rows(tmp_path / "stations.csv", rows or simulated_rows(), **header)
        run.path.unlink(missing_ok=True)
        run.said = model("fit", stations, "--frame", frame, "-o", run.path, *options)
        return read_grid(run.path) if run.path.exists() else None

    run.path = tmp_path / "alps.tif"
    return run


def velocities(grid, lat=LAT, lon=LON):
    return np.array(grid.sample(lat, lon, *VELOCITY_BANDS))


def up_only_rows():
    return [[name, lon, lat, up, sigma] for name, lon, lat, _, _, up, _, _, sigma in simulated_rows()]


@pytest.mark.parametrize("method", METHODS)
def test_the_field_is_recovered_within_its_uncertainty(fit, method):
    grid = fit("--method", method)
    errors = velocities(grid) - true_velocity(LAT, LON)
    assert errors.std() < 0.12
    assert np.mean(abs(errors) < 2 * np.array(grid.sample(LAT, LON, *ACCURACY_BANDS))) > 0.93


@pytest.mark.parametrize("options", [(), ("--fix", "S00", "--method", "triangles", "--step", 0.25)])
def test_proj_reads_the_grid_and_agrees_to_a_tenth_of_a_millimetre(fit, options):
    fit(*options)
    ours = Catalog().model(str(fit.path))
    proj = pyproj.Transformer.from_pipeline(f"+proj=deformation +dt=-100 +grids={fit.path} +ellps=GRS80")
    start = to_ecef(Geodetic(LAT, LON, np.full(200, 1500.0)))
    moved = np.array(move(start, ours.frame, 2093.0, ours.frame, 1993.0, ours))
    assert abs(moved - start).max() > 0.05
    assert abs(moved - proj.transform(*start, errcheck=True)).max() < 1e-4


def test_the_grid_says_what_it_is_and_depends_on_no_folder(fit, tmp_path):
    grid = fit("--version", "2027a", "--credit", "Simulated")
    assert f"alps 2027a ({grid.sha256[:8]}, provisional)" in fit.said
    assert (grid.metadata["frame"], grid.metadata["credit"]) == ("ETRF2000", "Simulated")
    assert tmp_path.name.encode() not in fit.path.read_bytes()
    assert fit("--version", "2027a", "--credit", "Simulated").sha256 == grid.sha256
    assert fit("--final", "--name", "official").metadata["provisional"] == "false"
    assert "Model  official 1" in fit.said


def test_fixing_zimmerwald_gives_chtrs95_and_takes_off_one_geocentric_vector(fit):
    free, fixed = fit(), fit("--fix", "s00")
    assert fixed.metadata["frame"] == "CHTRS95"
    assert abs(velocities(fixed, *ZIMMERWALD)).max() < 1e-7
    taken_off = enu_to_ecef(*ZIMMERWALD, *velocities(free, *ZIMMERWALD))
    assert velocities(free) - velocities(fixed) == pytest.approx(
        np.array(ecef_to_enu(LAT, LON, taken_off)), abs=1e-3
    )
    near, far = fixed.sample([46.88, 47.9], [7.47, 9.9], "up_velocity_accuracy")[0]
    assert near < far / 2


def test_another_datum_leaves_the_grid_without_a_frame(fit):
    assert abs(velocities(fit("--fix", "47.3,8.2"), 47.3, 8.2)).max() < 1e-7
    assert "names no frame" in fit.said
    with pytest.raises(TransformError, match="which frame"):
        Catalog().model(str(fit.path))


def test_no_net_translation(fit):
    grid = fit("--no-net-translation", "S03, S04,S05,S09")
    lon, lat = np.array([simulated_rows()[i][1:3] for i in (3, 4, 5, 9)]).T
    at_stations = np.array(enu_to_ecef(lat, lon, *velocities(grid, lat, lon)))
    assert abs(at_stations).max() > 0.2
    assert at_stations.mean(axis=1) == pytest.approx(0, abs=1e-5)
    assert "frame" not in grid.metadata


def in_itrf2014(rows):
    """By PROJ's own route from ETRF2000."""
    proj = pyproj.Transformer.from_crs(7930, 7789)
    for name, lon, lat, east, north, up, *sigmas in rows:
        point = to_ecef(Geodetic(lat, lon, 0.0))
        drift_m = np.subtract(proj.transform(*point, 2011.0)[:3], proj.transform(*point, 2010.0)[:3])
        yield [
            name,
            lon,
            lat,
            *np.add((east, north, up), ecef_to_enu(lat, lon, Ecef(*1000 * drift_m))),
            *sigmas,
        ]


@pytest.mark.parametrize(("options", "same"), [(("--to-frame", "ETRF2000"), ()), (("--fix", "S00"),) * 2])
def test_itrf_velocities_lose_the_rotation_of_the_plate(fit, options, same):
    expected = fit(*same)
    grid = fit(*options, rows=list(in_itrf2014(simulated_rows())), frame="ITRF2014")
    assert grid.metadata["frame"] == expected.metadata["frame"]
    assert velocities(grid) == pytest.approx(velocities(expected), abs=0.02)


def test_velocities_that_cannot_be_in_the_stated_frame_are_refused(fit):
    with pytest.raises(TransformError, match="against the European plate"):
        fit(rows=list(in_itrf2014(simulated_rows())))
    with pytest.raises(TransformError, match="against the European plate"):
        fit(frame="ITRF2020")
    with pytest.raises(TransformError, match="hold the plate still"):
        fit(rows=up_only_rows(), header=UP_ONLY, frame="ITRF2020")


def test_levelled_velocities_in_a_local_datum(fit):
    rows = up_only_rows()
    rows[7][4] = 0  # the fixed point of the adjustment
    assert "frame" not in fit(rows=rows, header=UP_ONLY, frame="local").metadata
    grid = fit("--fix", "S00", rows=rows, header=UP_ONLY, frame="local")
    assert grid.metadata["frame"] == "CHTRS95"
    assert "no east or north velocities" in fit.said
    east, north, up = velocities(grid)
    assert not np.any([east, north])
    assert (up - true_velocity(LAT, LON)[2] + true_velocity(*ZIMMERWALD)[2]).std() < 0.06
    assert grid.sample(47, 8, "east_velocity_accuracy")[0] == 10
    assert "frame" not in fit("--fix", "S00", frame="local").metadata  # A rotation may be left.


def test_outliers_are_named_and_do_not_bend_the_field(fit):
    rows = simulated_rows()
    rows[11][5] -= 30
    rows[23][5] += 2
    rows[31][3] += 1
    errors = velocities(fit(rows=rows)) - true_velocity(LAT, LON)
    named = [(words[0], words[3]) for words in map(str.split, fit.said.splitlines()) if "mm/yr" in words[1:]]
    assert named == [("S31", "east"), ("S11", "up"), ("S23", "up")]
    assert abs(errors).max() < 0.2
    assert abs(velocities(fit("--outlier-limit", 0, rows=rows)) - true_velocity(LAT, LON)).max() > 0.5


def test_small_clean_networks_keep_their_sites():
    dropped = 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        lat, lon = random.uniform(46, 48, 10), random.uniform(6, 10, 10)
        values = true_velocity(lat, lon)[2] + random.normal(0, 0.1, 10)
        dropped += (~fit_sites(Measurements(lat, lon, values, np.full(10, 0.1)), 100, 3.5).kept).sum()
    assert dropped == 0


@pytest.mark.parametrize("lv95", [False, True])
def test_a_landslide_is_left_out_by_its_polygon(fit, tmp_path, lv95):
    def square(half):
        lon, lat = 8 + half * np.array([-1, 1, 1, -1, -1]), 47 + half * np.array([-1, -1, 1, 1, -1])
        plane = to_lv95(to_ecef(Geodetic(lat, lon, 0 * lat)))[:2]
        return np.transpose(plane if lv95 else (lon, lat)).tolist()

    geometry = {"type": "MultiPolygon", "coordinates": [[square(0.03), square(0.005)]]}
    feature = {"type": "Feature", "properties": {"Name": "the slide"}, "geometry": geometry}
    polygons = tmp_path / "slides.geojson"
    polygons.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    rock = [["ROCK", 8, 47, *true_velocity(47, 8), 0.05, 0.05, 0.05]]
    sliding = [[f"L{i}", 8.02, 46.99 + i / 100, 9, 9, -20, 0.05, 0.05, 0.05] for i in range(3)]
    grid = fit("--exclude", polygons, "--outlier-limit", 0, rows=simulated_rows() + rock + sliding)
    assert "Excluded in the slide: S36, L0, L1, L2\n" in fit.said
    assert velocities(grid, 47, 8.02) == pytest.approx(true_velocity(47, 8.02), abs=0.1)


def test_close_stations_merge_whatever_their_names():
    lat = np.array([47, 47.0005, 47.01])
    sites, site = merge(Measurements(lat, np.full(3, 8.0), np.array([1.0, 2, 5]), np.full(3, 0.2)), 100)
    assert site.tolist() == [0, 0, 1]
    assert sites.values == pytest.approx([1.5, 5])
    assert sites.sigmas == pytest.approx([0.2 / 2**0.5, 0.2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--fix", "S0O"), "there is no station"),
        (("--fix", "7.46,46.87"), "datum lies outside the grid"),
        (("--area", "45.8,5.9,47.85,10.5"), "the order is west,south"),
        (("--step", 0.0001), "nodes are too many"),
        (("--merge-within", 1e6), "there are 1; add some"),
        (("--to-frame", "LV95"), "unknown frame"),
    ],
)
def test_impossible_fits_say_why(fit, options, message):
    with pytest.raises(TransformError, match=message):
        fit(*options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "spline"), "collocation, triangles, inverse-distance"),
        (("--area", "6,46"), "WEST,SOUTH,EAST,NORTH"),
        (("--merge-within", "inf"), "finite"),
        (("--fix", "S00", "--no-net-translation", "S01"), "one datum"),
    ],
)
def test_bad_options(fit, options, message):
    assert fit(*options) is None
    assert message in fit.said


def test_the_input_is_never_overwritten(tmp_path):
    stations = write_rows(tmp_path / "stations.tif", simulated_rows())
    done = epochcaster("model", "fit", stations, "--frame", "ETRF2000", "-o", stations)
    assert done.returncode != 0
    assert "also an input" in done.stderr
    assert stations.read_text().startswith("station,")
