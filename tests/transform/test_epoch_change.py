"""A change of epoch within one height system: the grids must cancel out."""

import numpy as np
import pytest

from transform import MissingGridError, Transformer

HEIGHTS = ["LHN95", "LN02", "CHVRF2030"]
# Halfway between the nodes of REFRAME's grids, where the interpolation changes its nodes.
HALFWAY = np.meshgrid(np.arange(2_490_000, 2_830_000, 3500.0), np.arange(1_080_000, 1_295_000, 3500.0))


@pytest.mark.parametrize("heights", HEIGHTS)
def test_the_grids_cancel_out_even_halfway_between_their_nodes(grids, tmp_path, monkeypatch, heights):
    system = f"LV95+{heights}"
    exact = Transformer(system, system)
    monkeypatch.setenv("EPOCHCASTER_DATA", str(tmp_path))
    bare = Transformer(system, system)
    assert (exact.source.heights.grids, bare.source.heights.grids) == ("reframe", None)
    for epochs in ((1950.0, 2100.0), (2020.0, None)):
        difference = np.subtract(*(one.transform(*HALFWAY, 1500, *epochs) for one in (exact, bare)))
        assert abs(difference).max() < 0.0001


@pytest.mark.parametrize("heights", HEIGHTS)
@pytest.mark.parametrize("other", ["CHTRS95-XYZ", "ITRF2020-XYZ", "LV03", "UTM32"])
def test_round_trips_through_written_figures_close_halfway_between_nodes(grids, heights, other):
    there = Transformer(f"LV95+{heights}", other).transform(*HALFWAY, 1500, 2000.0, 2025.0)
    _, _, back = Transformer(other, f"LV95+{heights}").transform(*np.round(there, 4), 2025.0, 2000.0)
    assert abs(back - 1500).max() < 0.0001


def test_french_names_need_no_grid_either():
    assert Transformer("MN95+NF02", "lv95 + ln02").target.name == "LV95+LN02"


@pytest.mark.parametrize("target", ["LV95+LHN95", "LV95", "CHTRS95+LN02", "UTM32+LN02"])
def test_anything_else_needs_the_grids(target):
    with pytest.raises(MissingGridError, match="epochcaster data"):
        Transformer("LV95+LN02", target)
