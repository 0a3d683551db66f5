"""The interpolation methods, on simulated fields."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator

from transform.errors import TransformError
from transform.fitting.covariance import Covariance, estimate_covariance, on_sphere_m
from transform.fitting.methods import METHODS

TRUTH = Covariance(signal=1.0, length_m=30e3, local=0.1, noise_factor=1.0)
every_method = pytest.mark.parametrize("fit", METHODS.values(), ids=METHODS)


def simulated(count, seed=1):
    """Places, their true values, noisy values and sigmas."""
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(46, 48, count), random.uniform(6, 9, count)
    matrix = TRUTH.of_measurements(on_sphere_m(lat, lon), np.zeros(count))
    true = 5 + np.linalg.cholesky(matrix) @ random.normal(size=count)
    sigmas = random.uniform(0.05, 0.3, count)
    return lat, lon, true, true + random.normal(0, sigmas), sigmas


@every_method
def test_leave_one_out_equals_a_fit_without_the_point(fit):
    lat, lon, _, values, sigmas = simulated(30)
    errors, spreads = fit(lat, lon, values, sigmas, TRUTH).leave_one_out()
    for i in range(30):
        rest = np.arange(30) != i
        value, sigma = fit(lat[rest], lon[rest], values[rest], sigmas[rest], TRUTH).predict(lat[i], lon[i])
        assert errors[i] == pytest.approx(values[i] - value, abs=1e-4)
        assert spreads[i] == pytest.approx(np.hypot(sigma, sigmas[i]), abs=1e-4)


@every_method
@pytest.mark.parametrize("datum_points", [0, 1, 5])
def test_stated_sigmas_match_the_errors_of_many_simulations(fit, datum_points):
    lat, lon, _, _, sigmas = simulated(50)
    matrix = TRUTH.of_measurements(on_sphere_m(lat, lon), np.zeros(50))
    random = np.random.default_rng(2)
    true = np.linalg.cholesky(matrix) @ random.normal(size=(50, 20_000))
    measured = true[:30] + sigmas[:30, None] * random.normal(size=(30, 20_000))
    datum = slice(45, 45 + datum_points)
    relative_to = (lat[datum], lon[datum]) if datum_points else None
    responses = [
        fit(lat[:30], lon[:30], unit, sigmas[:30], TRUTH).predict(lat[30:45], lon[30:45], relative_to)
        for unit in np.eye(30)
    ]
    wanted = true[30:45] - (true[datum].mean(axis=0) if datum_points else 0)
    errors = np.transpose([values for values, _ in responses]) @ measured - wanted
    assert errors.std(axis=1) == pytest.approx(responses[0][1], rel=0.03)


def test_the_covariance_of_a_simulated_field_is_recovered():
    lat, lon, true, values, sigmas = simulated(800)
    field = METHODS["collocation"](lat[:300], lon[:300], values[:300], sigmas[:300])
    assert field.covariance.length_m == pytest.approx(TRUTH.length_m, rel=0.3)
    assert field.covariance.noise_factor == pytest.approx(1, rel=0.25)
    predicted, spreads = field.predict(lat[300:], lon[300:])
    assert 0.92 < np.mean(abs(predicted - true[300:]) < 2 * spreads) < 0.98


@pytest.mark.parametrize("count", [4, 8, 20])
def test_a_handful_of_points_claims_no_false_precision(count):
    covered = []
    for seed in range(60):
        lat, lon, true, values, sigmas = simulated(count + 30, seed)
        field = METHODS["collocation"](lat[:count], lon[:count], values[:count], sigmas[:count])
        predicted, spreads = field.predict(lat[count:], lon[count:])
        covered.append(abs(predicted - true[count:]) < 2 * spreads)
    assert np.mean(covered) > 0.9


@every_method
def test_far_from_the_data_the_field_keeps_its_level_and_grows_less_sure(fit):
    lat, lon, _, values, sigmas = simulated(60)
    far, spreads = fit(lat, lon, values, sigmas).predict(np.array([47.0, 48.3, 52.0]), np.full(3, 7.5))
    assert values.min() < far[2] < values.max()
    assert spreads[0] < spreads[1] < spreads[2]


@every_method
def test_unit_and_extent_do_not_matter(fit):
    lat, lon, _, values, sigmas = simulated(40)
    lat, lon = lat - 47, lon - 7  # on the equator, shrinking keeps the shape
    canton = fit(lat / 5, lon / 5, values, sigmas).leave_one_out()
    village = fit(lat / 500, lon / 500, values / 100, sigmas / 100).leave_one_out()
    assert np.array(village) * 100 == pytest.approx(np.array(canton), abs=1e-3)


def test_triangles_agree_with_scipy():
    lat, lon, _, values, sigmas = simulated(40)
    lat, lon = (lat - 47) / 100, (lon - 7) / 100
    between = (lat[:-1] + lat[1:]) / 2, (lon[:-1] + lon[1:]) / 2
    between = 0.9 * between[0] + 0.1 * lat.mean(), 0.9 * between[1] + 0.1 * lon.mean()
    expected = LinearNDInterpolator(np.column_stack([lat, lon]), values)(*between)
    ours, _ = METHODS["triangles"](lat, lon, values, sigmas).predict(*between)
    assert ours == pytest.approx(expected, abs=1e-5)


@every_method
@pytest.mark.parametrize(
    ("lat", "lon"),
    [([46, 46.1, 46.2], [7, 7, 7]), ([46, 46, 46.2, 46.1], [7, 7, 7, 7.3]), ([46, 46, 46], [7, 7, 7])],
    ids=["on a line", "twice the same place", "one place"],
)
def test_awkward_layouts_and_exact_values(fit, lat, lon):
    field = fit(np.array(lat, float), np.array(lon, float), np.full(len(lat), 2.0), np.zeros(len(lat)))
    assert field.predict(np.array([46.05, 47]), np.array([7.01, 8]))[0] == pytest.approx(2)
    assert field.leave_one_out()[0] == pytest.approx(0, abs=1e-6)


def test_too_few_points_are_refused():
    with pytest.raises(TransformError, match="there are 2"):
        METHODS["collocation"](*np.ones((4, 2)))


@pytest.mark.parametrize("near", [TRUTH, Covariance(30.0, 500.0, 0.001, 9.0)], ids=["close", "far"])
def test_an_earlier_estimate_leads_to_the_same_covariance(near):
    lat, lon, _, values, sigmas = simulated(150)
    given = on_sphere_m(lat, lon), values, sigmas
    anew = astuple(estimate_covariance(*given))
    assert astuple(estimate_covariance(*given, near)) == pytest.approx(anew, rel=1e-3)
