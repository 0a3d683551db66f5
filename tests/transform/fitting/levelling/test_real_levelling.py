"""163 sections that Denmark's mapping agency levelled in 2019, one of them with a blunder of 2.6 m."""

import numpy as np

from tests.support.needs import shared
from tests.transform.fitting.levelling.simulated import rows
from tests.transform.fitting.velocities.networks import model


def test_the_blunder_is_named_first_and_the_rest_is_good(tmp_path):
    sections, benchmarks = shared("levelling/dk_sections.csv"), shared("levelling/dk_benchmarks.csv")
    options = benchmarks, "--fix", "101-01-09014", "-o", tmp_path / "heights.csv"
    lines = sections.read_text().splitlines()
    start, end, *_ = lines.pop(120).split(",")
    told = model("adjust", sections, *options)
    assert told.split("the worst first:\n")[1].startswith(f"  {start} to {end} in 2019.9:")
    assert "The worst is +2596.2 mm" in told

    (tmp_path / "mended.csv").write_text("\n".join(lines))
    told = model("adjust", tmp_path / "mended.csv", *options)
    assert "Off by more" not in told
    assert "the scatter is 0.82 times that stated" in told
    listed_m = {row["station"]: row["height"] for row in rows(benchmarks)}
    differences_m = [
        float(row["normal_height_m"]) - float(listed_m[row["station"]])
        for row in rows(tmp_path / "heights.csv")
    ]
    assert len(differences_m) == 31
    assert np.median(np.abs(differences_m)) < 0.002
    assert np.abs(differences_m).max() < 0.012
