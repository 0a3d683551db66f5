import pytest

from transform import Transformer

VISP = (2_634_000.0, 1_127_000.0, 650.0)


@pytest.mark.parametrize("heights", ["LN02", "LHN95"])
def test_an_epoch_on_official_heights(heights):
    transformer = Transformer(f"LV95+{heights}", f"LV95+{heights}")
    assert not transformer.warnings(*VISP)
    assert not transformer.warnings(*VISP, 1993.0, 1993.0)
    ((text, mask),) = transformer.warnings(*VISP, [2026, 1993, 1993], [1993, 1993, 2030]).items()
    assert f"official {heights} heights hold for 1993.0" in text
    assert mask.tolist() == [True, False, True]


@pytest.mark.parametrize("source", ["ITRF2020", "ITRF2020+LN02", "CHTRS95+LHN95", "CHTRS95+CHVRF2030"])
def test_an_epoch_that_leaves_official_heights_alone_draws_none(grids, source):
    assert not Transformer(source, "LV95+LN02").warnings(46.3, 7.9, 700, 2026.0)
