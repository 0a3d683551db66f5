"""`model plane`. The figures for Bern were worked out apart from this code."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from tests.support.command import invoke
from tests.support.needs import shared
from tests.transform.fitting.planes.sites import LOCAL, helmert, parameter, plane, write_control
from transform import Transformer, TransformError


@pytest.fixture
def bern():
    return shared("swiss/bern_control_points.csv")


@pytest.fixture
def control(tmp_path):
    return lambda source, target: write_control(tmp_path / "control.csv", source, target)


def applied(tmp_path, points, *arguments):
    path = tmp_path / "points.csv"
    path.write_text(
        "\n".join([",".join("ENH"[: len(points[0])]), *(",".join(map(str, row)) for row in points)])
    )
    return np.loadtxt(plane(*arguments, "--apply", path).stdout.splitlines()[1:], delimiter=",", ndmin=2)


@pytest.mark.parametrize(
    ("fit", "matrix", "sigma0"),
    [
        ("helmert", [1.0000066403, 7.54596e-6, -7.54596e-6, 1.0000066403], "50.4"),
        ("affine", [1.0000029370, 7.311788e-6, -7.668373e-6, 1.0000105832], "38.1"),
    ],
)
def test_the_fits_near_bern(bern, fit, matrix, sigma0):
    text = plane(bern, "--fit", fit).stdout
    assert "source 599325.1488, 200726.7676; target 2599325.2573, 1200726.8693" in text
    assert f"sigma0 {sigma0} mm" in text
    assert_allclose(np.array(re.findall(r"(\S+) [EN]1", text), float), matrix, rtol=0, atol=5e-11)


@pytest.mark.parametrize(
    ("method", "shift_mm", "left_out_mm"),
    [
        ("shepard", (-37.494, -35.686), 49.0),
        ("modified-shepard", (-45.252, -41.028), 49.9),
        ("triangles", (-27.360, -34.450), 53.4),
        ("transint", (-30.369, -33.202), 53.9),
        ("cdl", (-6.493, -11.684), 62.3),
    ],
)
def test_the_residuals_near_bern(bern, tmp_path, method, shift_mm, left_out_mm):
    plane(bern, "-o", tmp_path / "none.json")
    text = plane(bern, "--residuals", method, "-o", tmp_path / "bern.json").stdout
    assert re.search(rf"none +70\.3\n(.*\n)*  {method} +{left_out_mm}  chosen", text)
    assert "transint (d0 = 2000 m) was not compared with swisstopo's program" in text
    assert "too close for their different residuals" in text  # Four lie within a metre of Bern's origin.
    there, plain = (Transformer(str(tmp_path / name), "LV95") for name in ("bern.json", "none.json"))
    shift_m = np.subtract(there.transform(601000, 199000, 0), plain.transform(601000, 199000, 0))
    assert_allclose(1000 * shift_m[:2], shift_mm, rtol=0, atol=0.0006)
    y, x, east, north = np.loadtxt(bern, delimiter=",", skiprows=1).T
    assert_allclose(there.transform(y, x, 0)[:2], (east, north), rtol=0, atol=1e-6)
    y, x = np.append([y, x], np.random.default_rng(1).uniform((58e4, 18e4), (62e4, 22e4), (300, 2)).T, axis=1)
    back = Transformer("LV95", str(tmp_path / "bern.json")).transform(*there.transform(y, x, 0))
    assert_allclose(back[:2], (y, x), rtol=0, atol=1e-6)


def tilted(points):
    """Turned by 20 gon about E, and then as in `helmert`."""
    (y, x, h), cos, sin = np.transpose(points), np.cos(np.pi / 10), np.sin(np.pi / 10)
    return helmert(np.array([y, cos * x + sin * h, 1.00002 * (cos * h - sin * x)]).T)


TRUTHS = {
    "translation": lambda p: helmert(p, 1, 0),
    "helmert": lambda p: helmert(p, 0.3048, 250),
    "affine5": lambda p: helmert(p * (1.01, 0.97, 1), gon=-130),
    "affine": lambda p: helmert(p @ [[0, 1, 0], [1.02, 0.1, 0], [0, 0, 1]]),
    "polynomial": lambda p: helmert(p + 1e-5 * p[:, [0]] * p[:, [1, 0, 0]] * (1, -1, 0)),
    "polynomial3": lambda p: helmert(p + 1e-8 * p[:, [0]] ** 2 * p[:, [1, 0, 0]] * (1, -1, 0)),
    "helmert3d": tilted,
}


@pytest.mark.parametrize("fit", TRUTHS)
def test_each_fit_finds_its_own_kind_both_ways(control, tmp_path, fit):
    path, local = control(LOCAL, TRUTHS[fit](LOCAL)), np.array([[150, 100, 12.5], [90, 120, 30]])
    assert_allclose(applied(tmp_path, local, path, "--fit", fit), TRUTHS[fit](local), rtol=0, atol=0.0001)
    assert_allclose(
        applied(tmp_path, TRUTHS[fit](local), path, "--fit", fit, "--inverse"), local, rtol=0, atol=0.0001
    )


def test_seven_parameters_are_named_as_they_turn(control):
    text = plane(control(LOCAL, tilted(LOCAL)), "--fit", "helmert3d").stdout
    found = [parameter(text, name)[0] for name in ("scale", *(f"rotation about {axis}" for axis in "ENH"))]
    assert found == pytest.approx([1.00002, 20, 0, 37.5], abs=1e-5)


def test_standard_deviations_are_scipys(control):
    target = helmert(LOCAL) + np.random.default_rng(2).normal(0, 0.01, LOCAL.shape)
    text = plane(control(LOCAL, target), "--fit", "affine5").stdout

    def model(_, east, north, scale_east, scale_north, gon):
        turned = helmert((LOCAL - LOCAL.mean(axis=0)) * (scale_east, scale_north, 1), 1, gon) - helmert(
            [[0, 0, 0]]
        )
        return (turned[:, :2] + (east, north)).ravel()

    observed = (target - helmert([[0, 0, 0]]))[:, :2].ravel()
    values, covariance = curve_fit(model, None, observed, (100, 100, 1, 1, 37))
    ours = np.array([parameter(text, name) for name in ("shift E", "scale E", "scale N", "rotation")])
    assert ours[1:, 0] == pytest.approx(values[2:], abs=1e-6)
    assert ours[:, 1] == pytest.approx(np.sqrt(np.diag(covariance))[1:], rel=0.02)


def test_heights_by_a_shift_or_a_tilted_plane(control, tmp_path):
    target = helmert(LOCAL) + np.outer(1e-4 * LOCAL[:, 0] - 2e-4 * LOCAL[:, 1], (0, 0, 1))
    path = control(LOCAL, target)
    path.write_text(path.read_text().replace(f"{target[0, 2]:.6f}", ""))
    heights = [
        applied(tmp_path, [[200, 50, 10]], path, "--height-fit", fit)[0, 2]
        for fit in ("plane", "shift", "none")
    ]
    assert heights == pytest.approx([660.01, 10 + (target - LOCAL)[1:, 2].mean(), 10], abs=0.0001)
    assert applied(tmp_path, LOCAL[1:], path, "--residuals", "shepard") == pytest.approx(
        target[1:], abs=0.0001
    )


def test_outliers_are_named_and_check_points_stay_apart(control, tmp_path):
    target = helmert(LOCAL) + np.random.default_rng(3).normal(0, 0.003, LOCAL.shape)
    assert "Outlier" not in plane(control(LOCAL, target)).stdout
    target[4, 0] += 0.05
    target[7, 2] -= 0.08
    text = plane(control(LOCAL, target), "--report", tmp_path / "site.html").stdout
    assert re.findall(r"Outlier: (\w+), in (\w+)", text) == [("P4", "position"), ("P7", "height")]
    assert '<img alt="Map: residual vectors" src="data:image/png' in (tmp_path / "site.html").read_text()
    (tmp_path / "check.csv").write_text("name,E1,N1,E2,N2\nC,0,0,2634000.3,1127000.4\n")
    arguments = (control(LOCAL, helmert(LOCAL)), "--exclude", "P4", "-o", tmp_path / "site.json")
    plane(*arguments)
    without = (tmp_path / "site.json").read_text()
    assert (
        "Check points, position: 1, rms 500.0 mm"
        in plane(*arguments, "--check", tmp_path / "check.csv").stdout
    )
    assert (tmp_path / "site.json").read_text() == without
    assert len(json.loads(without)["control"]) == 13


LINE = np.array([[0, 0], [30, 40], [60, 80.001], [90, 120], [120, 160], [150, 200], [180, 240.0]])
CIRCLE = 100 * np.array([np.cos(np.arange(8)), np.sin(np.arange(8))]).T


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (LOCAL[:1, :2], "--fit helmert", "too few control points.*at least 2"),
        (LOCAL[:2, :2], "--fit affine", "too few"),
        (LOCAL[:5, :2], "--fit polynomial", "too few.*at least 6"),
        (LOCAL[:2, :2], "--residuals shepard", "too few"),
        (LOCAL[:, :2], "--height-fit plane", "too few control points with heights"),
        (LOCAL[:, :2], "--fit helmert3d", "needs H1 and H2"),
        (LINE, "--fit affine", "collinear"),
        (LINE, "--fit affine5", "collinear"),
        (LINE, "--residuals triangles", "collinear"),
        (CIRCLE, "--fit polynomial", "do not determine"),
        (LOCAL[[0, 1, 2, 1], :2], "--fit helmert", '"P1" and "P3" are duplicates'),
    ],
)
def test_control_points_that_do_not_serve(control, tmp_path, source, options, cause):
    path = control(source, source + np.array([2_600_000, 1_200_000]))
    with pytest.raises(TransformError, match=cause):
        invoke("model", "plane", path, *options.split(), "-o", tmp_path / "site.json")
    assert not (tmp_path / "site.json").exists()


def test_mixed_up_columns_rows_and_names(control):
    with pytest.raises(TransformError, match="mirror image"):
        plane(path := control(LOCAL[:, [1, 0, 2]], helmert(LOCAL)))
    for target, cause in (
        (helmert(LOCAL)[:, [1, 0, 2]], "E2 and N2 are swapped"),
        (helmert(LOCAL) - np.outer(np.arange(14) == 3, (2e6, 1e6, 0)), "line 5: E2 and N2 are not LV95"),
        (np.roll(helmert(LOCAL), 1, axis=0), "misses the control points"),
    ):
        with pytest.raises(TransformError, match=cause):
            plane(control(LOCAL, target))
    path.write_text(path.read_text().replace("P3", "P2"))
    with pytest.raises(TransformError, match='"P2" is a duplicate'):
        plane(path)


def test_two_points_fit_but_say_that_nothing_checks_them(control, tmp_path):
    path = control(LOCAL[:2], helmert(LOCAL[:2]))
    assert "nothing checks it" in plane(path, "-o", tmp_path / "site.json").stdout
    assert "unchecked" in Transformer(str(tmp_path / "site.json"), "LV95+LN02").models()[0].label


@pytest.mark.parametrize(
    ("factors", "options", "cause"),
    [
        (1 / 0.3048, [], "H2 changes by 0.305 m"),
        (1000, ["--height-fit", "plane"], "H2 changes by 0.001 m"),
        ((1, 1, -1), [], "H2 changes by -1 m"),
        ((1, 1, -1), ["--fit", "helmert3d"], "H1 must count upwards"),
    ],
)
def test_heights_in_another_unit_or_downwards_are_refused(control, factors, options, cause):
    with pytest.raises(TransformError, match=cause):
        plane(control(LOCAL * factors, helmert(LOCAL)), *options)


def test_swapped_axes_that_fit_draw_a_warning(control):
    assert "Warning" not in plane(control(LOCAL, helmert(LOCAL)), "--fit", "affine").stdout
    assert "this fit mirrors" in plane(control(LOCAL[:, [1, 0, 2]], helmert(LOCAL)), "--fit", "affine").stdout
    line = np.outer([0, 10, 25, 60], [3, 1, 0.1])
    assert "swapped E1 and N1 would fit" in plane(control(line[:, [1, 0, 2]], helmert(line))).stdout


def test_the_label_does_not_hide_poor_heights(control, tmp_path):
    target = helmert(LOCAL) + np.outer([0.2, -0.2] * 7, [0, 0, 1])
    plane(control(LOCAL, target), "-o", tmp_path / "site.json")
    site = str(tmp_path / "site.json")
    assert "height residuals 200.0 mm rms" in Transformer(site, "LV95+LN02").models()[0].label


def test_control_points_on_a_square(control):
    square = np.array([(0, 0, 0), (100, 0, 0), (100, 100, 0), (0, 100, 0)])
    done = plane(control(square, helmert(square)), "--fit", "helmert")
    assert parameter(done.output, "rotation")[0] == pytest.approx(37.5, abs=1e-5)
    with pytest.raises(TransformError, match="mirror image"):
        plane(control(square[:, [1, 0, 2]], helmert(square)), "--fit", "helmert")
