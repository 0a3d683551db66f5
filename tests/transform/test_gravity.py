"""Heights from geopotential numbers. Zimmerwald is from swisstopo's definition of LV95 (2001), appendix 4."""

import numpy as np
import pytest

from transform import TransformError, normal_height_m, orthometric_height_m


def test_zimmerwald_in_lhn95_and_chvn95():
    heights_m = orthometric_height_m(np.array([880.4475, 880.4475 - 0.1016]), mean_gravity_m_s2=9.8055607)
    assert heights_m == pytest.approx([897.9063, 897.8027], abs=1e-4)


def test_helmerts_rule_comes_within_six_millimetres():
    height_m = orthometric_height_m(880.4475, surface_gravity_m_s2=9.80512010)
    assert height_m == pytest.approx(8804.475 / (9.80512010 + 0.0424e-5 * 897.91), abs=1e-5)
    assert height_m == pytest.approx(897.9063, abs=0.006)


@pytest.mark.parametrize(
    ("number", "gravity"),
    [
        (880, {}),
        (880, {"mean_gravity_m_s2": 9.8, "surface_gravity_m_s2": 9.8}),
        (880, {"mean_gravity_m_s2": 980556.07}),
        (880, {"surface_gravity_m_s2": np.nan}),
        (np.nan, {"mean_gravity_m_s2": 9.8}),
    ],
)
def test_doubtful_input_is_refused(number, gravity):
    with pytest.raises(TransformError):
        orthometric_height_m(number, **gravity)


def test_a_geopotential_number_is_not_taken_for_a_latitude():
    with pytest.raises(ValueError, match="latitude is beyond 90"):
        normal_height_m(46.929883, 1037.6342)
