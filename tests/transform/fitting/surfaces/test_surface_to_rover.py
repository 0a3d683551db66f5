"""All the way: simulated control points, `model surface`, a mountpoint, and the height that a rover shows."""

import numpy as np
import pytest

from tests.support import rtcm
from tests.support.command import succeed
from tests.support.receiver import receiver_height
from tests.transform.fitting.surfaces.canton import NOISE_M, plane_geoid, rising, survey, write
from transform import Catalog, Transformer

CASTER = """
[heights.CANTON]
path = "canton.tif"

[models.rising]
path = "rising.tif"

[sources.ZIMM]
type = "push"
password = "secret"
frame = "CHTRS95"
epoch = "observation"

[mountpoints.LV95_CANTON]
source = "ZIMM"
public = true
epoch = 1993.0
model = "rising"
heights = "CANTON"
"""
RISEN_M = 0.002 * (2023 - 1993)


@pytest.mark.parametrize("base", ["PLANE", "LN02"])
def test_a_rover_on_a_check_point_shows_its_levelled_height(tmp_path, request, base):
    config, geoid = plane_geoid(tmp_path), tmp_path / "plane.tif"
    grids = "auto"
    if base == "LN02":
        geoid, grids = request.getfixturevalue("grids") / "ch_swisstopo_chgeo2004_ETRS89_LN02.tif", "proj"
    points = survey(geoid)
    options = "--base", base, "--grids", grids, "--config", config, "-o", tmp_path / "canton.tif"
    succeed("model", "surface", write(tmp_path / "points.csv", points), *options)

    rising(tmp_path)
    config.write_text(config.read_text() + CASTER)
    (tmp_path / "base.rtcm").write_bytes(b"".join(rtcm.epoch(43200 + second) for second in range(3)))
    replay = "replay", config, "--mountpoint", "LV95_CANTON", "--date", "2023-01-01"
    files = "--input", tmp_path / "base.rtcm", "--output", tmp_path / "rover.rtcm"
    library = Transformer("CHTRS95", "CHTRS95+CANTON", catalog=Catalog.from_file(config))

    errors_m = []
    for _, lat, lon, h, levelled, _ in points[80:]:
        succeed(*replay, *files, "--rover", f"{lat},{lon},{h}")
        frames = rtcm.split((tmp_path / "rover.rtcm").read_bytes())
        baseline_today = rtcm.ecef(lat, lon, h + RISEN_M) - rtcm.ZIMMERWALD
        solved = rtcm.geodetic(rtcm.position(rtcm.only(frames, 1005)[-1]) + baseline_today)
        shown_m = receiver_height(frames, *solved)
        assert shown_m == pytest.approx(library.transform(lat, lon, h)[2], abs=0.001)
        errors_m.append(shown_m - levelled)
    assert np.sqrt(np.mean(np.square(errors_m))) < 1.5 * NOISE_M
