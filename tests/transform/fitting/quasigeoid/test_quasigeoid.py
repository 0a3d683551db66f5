"""`model quasigeoid` on a simulated field whose answer is known, and in the Auvergne."""

import csv

import numpy as np
import pyproj
import pytest

from tests.support.needs import shared
from tests.transform.fitting.quasigeoid import point_masses as field
from tests.transform.fitting.quasigeoid.point_masses import LAT, LON, U0, hills_m, quasigeoid, write_xyz
from tests.transform.fitting.velocities.networks import model
from transform import Transformer
from transform.fitting.quasigeoid.cells import Cells
from transform.fitting.quasigeoid.files import Points
from transform.fitting.quasigeoid.global_model import read_global_model
from transform.fitting.quasigeoid.gridding import grid_anomalies
from transform.fitting.quasigeoid.products import on_bessel
from transform.fitting.quasigeoid.terrain import terrain_correction_mgal
from transform.gravity import normal_gravity
from transform.grids.geotiff import read_grid

INSIDE = (LAT > 46.6) & (LAT < 47.1) & (LON > 7.2) & (LON < 7.8)
NODES = LAT[INSIDE], LON[INSIDE]
GROUND = *NODES, hills_m(*NODES)


def values(path):
    return np.squeeze(read_grid(path).sample(*NODES))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_point_masses_are_recovered_on_the_hills(simulated):
    exact_m = field.height_anomaly_m(*GROUND)
    errors_m = values(simulated / "quasigeoid.tif") - exact_m
    assert np.ptp(exact_m) > 1.5
    assert rms(errors_m) < 0.004
    assert abs(errors_m).max() < 0.01
    assert rms(exact_m - field.height_anomaly_m(*NODES, 0)) > 0.02  # so the hills matter


def test_their_deflections_are_recovered(simulated):
    exact = np.array(field.deflections_arcsec(*GROUND))
    assert rms(exact) > 2
    assert abs(values(simulated / "deflections.tif") - exact).max() < 0.1


def test_proj_reads_the_grid(simulated):
    proj = pyproj.Transformer.from_pipeline(
        f"+proj=vgridshift +grids={simulated / 'quasigeoid.tif'} +multiplier=1"
    )
    shift_m = proj.transform(NODES[1], NODES[0], np.zeros_like(NODES[0]), errcheck=True)[2]
    assert shift_m == pytest.approx(values(simulated / "quasigeoid.tif"), abs=1e-4)


def test_the_zero_level_and_the_frame_move_the_surface(simulated, tmp_path):
    """NAD83's origin is 2 m from the geocentre. A lower potential lies higher."""
    quasigeoid(simulated, tmp_path / "moved.tif", frame="NAD83(2011)", potential=U0 - 9.8)
    to_nad83 = pyproj.Transformer.from_crs("EPSG:9989", "EPSG:6319", allow_ballpark=False)
    shift_m = to_nad83.transform(*NODES, 0 * NODES[0], 0 * NODES[0] + 2021, errcheck=True)[2]
    assert abs(shift_m).min() > 0.05
    moved_m = values(tmp_path / "moved.tif") - values(simulated / "quasigeoid.tif")
    assert moved_m == pytest.approx(1 + shift_m, abs=0.001)


def test_scattered_gravity_with_a_blunder_gives_the_field_at_points(simulated, tmp_path):
    lat, lon = np.random.default_rng(2).uniform((45.5, 5.6), (48.2, 9.4), (12_000, 2)).T
    gravity_mgal = 1e5 * normal_gravity(lat) + field.potential(lat, lon, 0)[1]
    gravity_mgal[0] += 100
    write_xyz(tmp_path / "survey.txt", lon, lat, 0 * lat, gravity_mgal, header="lon lat H gravity")
    (tmp_path / "marks.csv").write_text("name,E,N,H\nZimmerwald,2602030.74,1191775.03,0\n")
    told = quasigeoid(
        simulated,
        tmp_path / "scattered.tif",
        anomalies=tmp_path / "survey.txt",
        elevation=write_xyz(tmp_path / "plain.xyz", LON, LAT, 0 * LAT),  # longitude first
        points=tmp_path / "marks.csv",
        points_output=tmp_path / "values.csv",
    )
    assert f"far off their neighbours (1): {lat[0]:.5f} {lon[0]:.5f}" in told
    assert rms(values(tmp_path / "scattered.tif") - field.height_anomaly_m(*NODES, 0)) < 0.01

    [row] = csv.DictReader((tmp_path / "values.csv").read_text().splitlines())
    place, xi_eta = (46.877095, 7.465273, 0), [float(row[f"{angle}_arcsec"]) for angle in ("xi", "eta")]
    exact_mgal = 1e5 * field.normal_gravity(place[0], 0) + field.potential(*place)[1]
    assert float(row["gravity_mgal"]) == pytest.approx(exact_mgal, abs=1)
    assert float(row["height_anomaly_m"]) == pytest.approx(field.height_anomaly_m(*place), abs=0.02)
    assert xi_eta == pytest.approx(field.deflections_arcsec(*place), abs=0.3)
    assert float(row["xi_bessel_arcsec"]) == pytest.approx(xi_eta[0] - (8.46 - 3.73), abs=0.02)


def test_points_in_the_valleys_give_the_cell_means_of_the_mountains():
    def terrain_m(lat, lon):
        return 1500 + 800 * np.sin(lat * 150) * np.sin(lon * 100)

    def anomaly_mgal(lat, lon):
        return -120 + 30 * (lat - 46) + 0.11196 * terrain_m(lat, lon)

    fine = Cells(46 + np.arange(0.001, 0.4, 0.002), 7 + np.arange(0.001, 0.4, 0.002), np.zeros((200, 200)))
    coarse = Cells(46 + np.arange(0.01, 0.4, 0.02), 7 + np.arange(0.01, 0.4, 0.02), np.zeros((20, 20)))
    lat, lon = np.random.default_rng(0).uniform((46, 7), (46.4, 7.4), (3000, 2)).T
    lat, lon = np.array([lat, lon])[:, terrain_m(lat, lon) < 1200]
    points = Points(lat, lon, anomaly_mgal(lat, lon), terrain_m(lat, lon))
    gridded = grid_anomalies(points, fine.holding(terrain_m(*fine.centres())), fine, coarse)
    exact = anomaly_mgal(*fine.centres()).reshape(20, 10, 20, 10).mean(axis=(1, 3))
    assert points.values.mean() < exact.mean() - 50
    assert abs(gridded.anomaly_mgal - exact).max() < 1


@pytest.mark.parametrize(("top_m", "too_large"), [(300, 0.02), (1500, 0.2)], ids=["7 degrees", "31 degrees"])
def test_the_terrain_correction_against_a_sum_of_columns(top_m, too_large):
    """On the steepest part of a hill, whose columns attract as G rho area (1 / distance - 1 / slant)."""

    def hill_m(north_m, east_m):
        return top_m * np.exp(-(north_m**2 + east_m**2) / (2 * 1500**2))

    axis_m = np.arange(-300, 301) * 150.0
    cells = Cells(axis_m / 111_195, axis_m / 111_195, hill_m(axis_m[:, None], axis_m))
    distance_m, turn = np.geomspace(0.1, 1e7, 2000)[:, None], np.linspace(0, 2 * np.pi, 180, endpoint=False)
    rise_m = hill_m(1500 + distance_m * np.cos(turn), distance_m * np.sin(turn)) - hill_m(1500, 0)
    rings = 2 * np.pi * (1 - distance_m / np.hypot(distance_m, rise_m)).mean(axis=1)
    exact_mgal = 6.6743e-11 * 2670e5 * np.trapezoid(rings, distance_m.ravel())
    assert 0.995 < terrain_correction_mgal(cells)[310, 300] / exact_mgal < 1 + too_large


def test_the_global_model_gives_its_check_values():
    """Those of pyshtools' Legendre functions, on the ellipsoid at 46° N, 3° E."""
    itu = read_global_model(shared("auvergne/itu_ggc16.gfc"), 280)
    potential, anomaly_mgal = np.ravel(itu.on_surface(np.array([46.0]), np.array([3.0]), np.zeros((1, 1))))
    found = potential, potential / normal_gravity(46.0), anomaly_mgal
    assert found == pytest.approx((496.9005, 50.6674, 19.3498), abs=1e-4)


def test_in_the_auvergne_it_meets_the_levelling_with_no_fit(tmp_path):
    sources = {
        "anomalies": "anomaly.xyz",
        "elevation": "elevation.xyz",
        "terrain-correction": "tc.xyz",
        "global-model": "itu_ggc16.gfc",
    }
    options = [f"--{option}={shared(f'auvergne/{name}')}" for option, name in sources.items()]
    told = model("quasigeoid", *options, "--frame=ETRF2000", "--area=1.5,45,4.5,47", "-o", tmp_path / "a.tif")
    assert "Warning" not in told
    lat, lon, measured_m = np.loadtxt(shared("auvergne/gnss.dat")).T
    errors_m = measured_m - read_grid(tmp_path / "a.tif").sample(lat, lon)[0]
    assert len(errors_m) == 50
    assert (errors_m.mean(), errors_m.std(ddof=1)) == pytest.approx(
        (-0.856, 0.0345), abs=0.001
    )  # the manual's
    lat, lon, authors_m = np.loadtxt(shared("auvergne/model.xyz")).T
    assert np.std(authors_m - read_grid(tmp_path / "a.tif").sample(lat, lon)[0]) < 0.015


def test_zimmerwalds_deflections_on_both_ellipsoids():
    """From swisstopo's definition of LV95 (2001), A4.3 and A4.4."""
    assert on_bessel(46.877095, 7.465273, 8.46, 4.02) == pytest.approx((3.73, 1.68), abs=0.02)


def test_the_geoids_slope_at_zimmerwald_misses_the_deflection_by_under_a_second(grids):
    """CHGeo2004, from 1 km before the marker to 1 km behind it."""
    to_lhn95, km = Transformer("CHTRS95", "CHTRS95+LHN95", grids="reframe"), np.array([-1, 1])
    cells = Cells(46.877095 + km / 111.17, 7.465273 + km / 76.23, np.zeros((2, 2)))
    north_south = -to_lhn95.transform(cells.lat_deg, 7.465273, 0)[2]
    west_east = -to_lhn95.transform(46.877095, cells.lon_deg, 0)[2]
    slopes = -206265 * np.mean(cells.holding(north_south[:, None] + west_east).slopes(), axis=(1, 2))
    assert slopes == pytest.approx((7.84, 3.05), abs=0.01)
    assert slopes == pytest.approx((8.46, 4.02), abs=1)
