"""The provisional built-in model, and its accuracy on real stations."""

import re
import shlex

import numpy as np
import pyproj
import pytest

from tests.support.needs import ROOT, shared
from tests.transform.fitting.velocities.networks import ZIMMERWALD, model
from tests.transform.fitting.velocities.strict_leave_one_out import SWITZERLAND
from transform.catalog import Catalog
from transform.fitting.methods import Collocation
from transform.fitting.sites import fit_sites, merge, rms
from transform.fitting.velocities.fit import FitSettings
from transform.fitting.velocities.station_files import read_stations
from transform.fitting.velocities.summary import within_two_sigma
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.ellipsoid import to_ecef
from transform.geodesy.frames import CHTRS95, ETRF2000, chtrs95_with_offset
from transform.grids.geotiff import read_grid
from transform.kinematics.velocities import move

SHIPPED = ROOT / "transform/kinematics/swiss.tif"


@pytest.fixture(scope="module")
def up():
    settings = FitSettings(frame="ETRF2000")
    stations = read_stations(shared("velocities/euref_all.csv")).component("up")
    return fit_sites(stations, settings.merge_within_m, settings.outlier_sigmas)


def test_it_is_provisional_in_chtrs95_and_still_at_zimmerwald():
    swiss = Catalog().model("swiss")
    assert (swiss.frame, swiss.provisional) == (CHTRS95, True)
    assert "EUREF" in swiss.grid.metadata["credit"]
    assert np.abs(swiss.velocity_mm_yr(*ZIMMERWALD)).max() < 1e-7
    assert 1 < swiss.velocity_mm_yr(46.3, 7.9)[2] < 2  # the Valais
    assert 0.1 < 1000 * swiss.uncertainty_m(45.06, 7.66, 0, 1)[2] < 0.5  # Turin


def test_proj_reads_it_and_agrees_to_a_tenth_of_a_millimetre():
    lat, lon = np.random.default_rng(0).uniform((44.61, 4.51), (48.79, 11.99), (1000, 2)).T
    start = to_ecef(Geodetic(lat, lon, np.full(1000, 800.0)))
    proj = pyproj.Transformer.from_pipeline(f"+proj=deformation +dt=-37 +grids={SHIPPED} +ellps=GRS80")
    moved = np.array(move(start, CHTRS95, 2030.0, CHTRS95, 1993.0, Catalog().model("swiss")))
    assert abs(moved - proj.transform(*start, errcheck=True)).max() < 1e-4


def test_the_documented_command_makes_the_shipped_grid(tmp_path, monkeypatch):
    manual = (ROOT / "docs/models.md").read_text(encoding="utf-8").replace("\\\n", "")
    command = re.search(r"epochcaster model (fit euref_all\.csv .*)", manual)[1]
    (tmp_path / "euref_all.csv").symlink_to(shared("velocities/euref_all.csv"))
    monkeypatch.chdir(tmp_path)
    model(*shlex.split(command))
    made, shipped = read_grid("swiss.tif"), read_grid(SHIPPED)
    assert made.bounds == shipped.bounds
    assert made.metadata | {"recipe": ""} == shipped.metadata | {"recipe": ""}
    # Not byte for byte: another linear algebra library may round a last digit the other way.
    for band in shipped.bands:
        assert abs(made.lattices[0].bands[band] - shipped.lattices[0].bands[band]).max() < 0.001


def test_its_datum_agrees_with_the_link_from_etrf2000():
    settings = FitSettings.model_validate_json(read_grid(SHIPPED).metadata["recipe"])
    assert settings.working_frame == "CHTRS95"
    assert np.linalg.norm(settings.translation_mm_yr) < 0.05


def test_leaving_out_one_station_errs_by_at_most_029(up):
    """Its twins stay in; the covariance and the outliers are those of the whole fit."""
    lat, lon, values, sigmas = up.stations
    errors, spreads = [], []
    for i in np.flatnonzero(SWITZERLAND.contains(lat, lon)):
        rest = up.kept[up.site_of_station] & (np.arange(len(lat)) != i)
        field = Collocation(*merge(up.stations.only(rest), 100)[0], up.covariance)
        value, sigma = field.predict(lat[i], lon[i])
        errors.append(values[i] - value)
        spreads.append(np.hypot(sigma, up.covariance.noise_factor * sigmas[i]))
    assert len(errors) == 165
    assert rms(np.array(errors)) <= 0.29
    assert 0.93 <= within_two_sigma(np.array(errors), np.array(spreads)) <= 0.97


def test_leaving_out_whole_sites_collocation_is_best_and_honest(up):
    inside = SWITZERLAND.contains(*up.stations[:2])
    errors, sigmas = (column[inside] for column in up.leave_one_out("collocation"))
    assert rms(errors) == pytest.approx(0.294, abs=0.001)  # as the manual says
    assert 0.93 <= within_two_sigma(errors, sigmas) <= 0.97
    for method in "triangles", "inverse-distance":
        assert rms(errors) < rms(up.leave_one_out(method)[0][inside])


def test_an_independent_solution_differs_by_little_more_than_a_constant():
    check = read_stations(shared("velocities/sanchez_2018.csv")).in_frame(
        ETRF2000, chtrs95_with_offset((0, 0, 0))
    )
    check = check.only(SWITZERLAND.contains(check.lat_deg, check.lon_deg))
    measured = check.velocities_mm_yr[2]
    differences = measured - Catalog().model("swiss").velocity_mm_yr(check.lat_deg, check.lon_deg)[2]
    assert len(differences) == 15
    assert (differences.mean(), differences.std()) == pytest.approx(
        (0.52, 0.27), abs=0.01
    )  # as the manual says
    assert differences.std() < measured.std() * 0.7
