"""All networks here are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from tests.transform.fitting.levelling.simulated import SIGMA_MM_SQRT_KM, simulate
from transform.errors import TransformError
from transform.fitting.levelling.adjustment import adjust
from transform.fitting.levelling.files import read_network
from transform.fitting.levelling.loops import closures


def adjusted(truth, folder, datum=("P0",), epoch=2000.0):
    return adjust(read_network(*truth.write(folder), datum, SIGMA_MM_SQRT_KM), epoch)


def by_hand(folder, sections, datum=("A",), epoch=2000.0):
    """Sections of 1 km near sea level, where a levelled metre is a metre of normal height."""
    rows = [row.split() for row in sections.split(";")]
    names = sorted({name for row in rows for name in row[:2]})
    (folder / "b.csv").write_text("station,lat,lon,H,g\n" + "".join(f"{n},45,7,0,980619.92\n" for n in names))
    (folder / "s.csv").write_text(
        "from,to,dh,epoch,length_km\n" + "".join(",".join(r) + ",1\n" for r in rows)
    )
    return adjust(read_network(folder / "s.csv", folder / "b.csv", datum), epoch)


def test_the_studys_worked_example(tmp_path):
    """swisstopo's CHVRS study, 3.2: 1037.6342 gpu at 46.929883 degrees is a normal height of 1058.12880 m."""
    (tmp_path / "b.csv").write_text("station,lat,lon,height\nsea,43.3,5.4,0\nP,46.929883,7.5,\n")
    (tmp_path / "s.csv").write_text(f"from,to,dh,epoch,g\nsea,P,{10376.342 / 9.805},2000,9.805\n")
    result = adjust(read_network(tmp_path / "s.csv", tmp_path / "b.csv", ["sea"]))
    assert result.geopotential_gpu[1] == pytest.approx(1037.6342, abs=1e-7)
    assert result.height_m[1] == pytest.approx(1058.12880, abs=5e-6)


def test_one_section_levelled_twice(tmp_path):
    result = by_hand(tmp_path, "A B 1.000 1980; B A -1.040 2020")
    assert result.height_m == pytest.approx([0, 1.020], abs=1e-6)
    assert result.velocity_mm_yr == pytest.approx([0, 1], abs=1e-5)
    assert result.height_sigma_mm == pytest.approx([0, 2**0.5 / 2], abs=1e-5)
    assert result.velocity_sigma_mm_yr == pytest.approx([0, 2**0.5 / 40], abs=1e-6)
    assert np.isnan(result.unit_sigma)


def test_without_noise_the_truth_comes_back(tmp_path):
    truth = simulate(5, 4, noise=0)
    result = adjusted(truth, tmp_path)
    assert result.height_m == pytest.approx(truth.height_m, abs=1e-5)
    assert result.velocity_mm_yr == pytest.approx(truth.velocity_mm_yr - truth.velocity_mm_yr[0], abs=1e-3)


@pytest.mark.parametrize("datum", [[0], [0, 3, 12, 20]])
def test_known_uplift_is_recovered_within_the_stated_sigmas(tmp_path, datum):
    # The errors within one network are correlated, so the count runs over many.
    scores, unit_sigmas = [], []
    others = np.arange(1, 64)
    for seed in range(100):
        truth = simulate(4, 3, seed)
        result = adjusted(truth, tmp_path, [f"P{n}" for n in datum])
        velocity_errors = result.velocity_mm_yr - (truth.velocity_mm_yr - truth.velocity_mm_yr[datum].mean())
        height_errors = 1000 * (result.height_m - truth.height_m)
        scores.append(
            [
                velocity_errors[others] / result.velocity_sigma_mm_yr[others],
                height_errors[others] / result.height_sigma_mm[others],
            ]
        )
        unit_sigmas.append(result.unit_sigma)
    assert np.sqrt(np.mean(np.square(scores), axis=(0, 2))) == pytest.approx([1, 1], abs=0.1)
    assert (np.abs(scores) < 2).mean(axis=(0, 2)) == pytest.approx([0.954, 0.954], abs=0.025)
    assert np.mean(unit_sigmas) == pytest.approx(1, abs=0.03)


def test_it_equals_a_dense_adjustment_with_the_datum_as_a_condition(tmp_path):
    network = read_network(*simulate(4, 2).write(tmp_path), ["P0", "P5", "P30"], 2.0)
    weights = network.benchmarks.datum_weight * np.arange(1, 41)
    network = replace(network, benchmarks=replace(network.benchmarks, datum_weight=weights))
    result, sections = adjust(network, 2030.0), network.sections
    assert weights @ (result.height_m - network.benchmarks.height_m) == pytest.approx(0, abs=1e-8)
    assert weights @ result.velocity_mm_yr == pytest.approx(0, abs=1e-6)

    sigma_gpu = sections.sigma_mm * sections.gravity_m_s2 / 1e4
    incidence = np.eye(40)[sections.end] - np.eye(40)[sections.start]
    design = np.hstack([incidence, incidence * (sections.epoch[:, None] - 2030)]) / sigma_gpu[:, None]
    measured = sections.gravity_m_s2 * sections.height_difference_m / 10 / sigma_gpu
    metres_per_gpu = result.height_sigma_mm / result.geopotential_sigma_gpu / 1000
    conditions = np.kron(np.eye(2), weights * metres_per_gpu)
    bordered = np.block([[design.T @ design, conditions.T], [conditions, np.zeros((2, 2))]])
    covariance = np.linalg.inv(bordered)[:80, :80]
    unknowns, sigmas = covariance @ design.T @ measured, np.sqrt(np.diag(covariance))
    redundancies = 1 - np.diag(design @ covariance @ design.T)

    assert np.ptp(result.geopotential_gpu - unknowns[:40]) < 1e-6
    assert result.rate_gpu_yr == pytest.approx(unknowns[40:], abs=1e-8)
    assert result.geopotential_sigma_gpu == pytest.approx(sigmas[:40], rel=1e-4)
    assert result.velocity_sigma_mm_yr == pytest.approx(1000 * sigmas[40:] * metres_per_gpu, rel=1e-4)
    standardised = (design @ unknowns - measured) / np.sqrt(redundancies)
    assert result.standardised_residual == pytest.approx(standardised, abs=1e-3)
    assert result.redundancy == pytest.approx(144 - 78, abs=1e-3)


def test_more_scatter_than_stated_raises_the_sigmas(tmp_path):
    quiet, noisy = (adjusted(simulate(4, 3, noise=noise), tmp_path) for noise in (0, 3))
    assert noisy.unit_sigma == pytest.approx(3, rel=0.2)
    assert noisy.velocity_sigma_mm_yr == pytest.approx(
        noisy.unit_sigma * quiet.velocity_sigma_mm_yr, rel=1e-3
    )


def test_a_benchmark_seen_once_has_a_height_for_its_epoch_and_still_carries_the_line(tmp_path):
    result = by_hand(tmp_path, "A B 1.000 1980; A X 0.5 2020-01-01; X B 0.540 2020-01-02")
    assert result.velocity_mm_yr[:2] == pytest.approx([0, 1], abs=1e-3)
    assert result.velocity_sigma_mm_yr[1] == pytest.approx(3**0.5 / 40, rel=1e-3)
    assert np.isnan([result.velocity_mm_yr[2], result.velocity_sigma_mm_yr[2]]).all()
    assert (result.height_m[2], result.epoch[2]) == pytest.approx((0.5, 2020.0027), abs=1e-4)


def test_two_epochs_from_different_sides_determine_a_velocity(tmp_path):
    result = by_hand(tmp_path, "A B 1 1980; A B 1 2020; A X 0.5 1990; B X -0.46 2010")
    assert result.velocity_mm_yr[2] == pytest.approx(2, abs=1e-3)


def test_a_repeated_part_that_is_tied_in_only_once_has_no_velocities(tmp_path):
    result = by_hand(tmp_path, "A B 1 1980; A B 1 2020; B C 1 1950; C D 1 1980; C D 1.1 2020; D E 1 2020")
    assert np.isfinite(result.velocity_mm_yr).tolist() == [True, True, False, False, False]
    assert np.isnan(result.height_m[2:]).all()


@pytest.mark.parametrize("datum", [["P0"], ["P0", "P100"]])
def test_one_summers_campaign_gives_heights_and_no_velocities(tmp_path, datum):
    line = ";".join(f"P{n} P{n + 1} 0 {2020.3 + n / 365}" for n in range(100))
    result = by_hand(tmp_path, line, datum)
    assert np.isfinite(result.velocity_mm_yr).sum() == (len(datum) == 1)
    assert result.height_sigma_mm.max() == pytest.approx(10 / len(datum), rel=1e-3)


def test_a_disconnected_part_is_named(tmp_path):
    result = by_hand(tmp_path, "C D 1 1980; C D 1 2020; B E 2 1980; B E 2 2020", ["B"])
    assert [part.tolist() for part in result.disconnected] == [["C", "D"]]
    assert result.network.benchmarks.names.tolist() == ["B", "E"]
    assert result.height_m == pytest.approx([0, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("sections", "told"),
    [
        ("A B 1 1980; C D 1 1980", "no levelling connects C to"),
        ("A B 1 1980; A B 1 2020; B C 1 2020", "does not determine how C moved"),
    ],
)
def test_a_datum_that_does_not_hold_together_is_refused(tmp_path, sections, told):
    with pytest.raises(TransformError, match=told):
        by_hand(tmp_path, sections, ["A", "B", "C"])


def test_loops_are_the_meshes_and_close_once_gravity_and_motion_count(tmp_path):
    result = adjusted(simulate(4, 3, noise=0), tmp_path)
    loops = closures(result.network, result.rate_gpu_yr)
    assert len(loops) == 9 * 3
    assert {len(loop.benchmarks) for loop in loops} == {12}
    assert max(abs(loop.misclosure_mm) for loop in loops) > 2
    assert max(abs(loop.without_motion_mm) for loop in loops) < 0.01


def test_a_loop_closure_averages_the_way_there_and_back(tmp_path):
    result = by_hand(tmp_path, "A B 1.002 2020.1; B A -1.004 2020.2; B C 1 2020.2; A C 2 2020.3")
    [loop] = closures(result.network, result.rate_gpu_yr)
    assert (abs(loop.misclosure_mm), loop.length_km, loop.sigma_mm) == pytest.approx((3, 3, 2.5**0.5))
    assert loop.without_motion_mm == loop.misclosure_mm
