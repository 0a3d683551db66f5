"""All the way, simulated: gravity, quasigeoid, hybrid surface, CHVRF frame, mountpoint, a rover's height."""

import numpy as np
import pytest

from tests.support import rtcm
from tests.support.command import succeed
from tests.support.receiver import receiver_height
from tests.transform.fitting.quasigeoid.point_masses import height_anomaly_m, hills_m, quasigeoid, write_xyz
from tests.transform.fitting.surfaces.canton import rising

BASE = """
[heights.GRAVIMETRIC]
path = "gravimetric.tif"

[models.rising]
path = "rising.tif"
"""
CASTER = """
[heights.CHVRF2033]
quasigeoid = "hybrid.tif"
reference_epoch = 2033.0
model = "rising"

[sources.ZIMM]
type = "push"
password = "secret"
frame = "CHTRS95"
epoch = "observation"

[mountpoints.CHVRF]
source = "ZIMM"
public = true
epoch = 2033.0
heights = "CHVRF2033"
"""
WILL_RISE_M = 0.002 * (2033 - 2023)


def heights_m(lat, lon):
    """Ellipsoidal and levelled, in 2033. The levelling's datum is 40 cm off, and tilts by 10 cm a degree."""
    levelled_m = hills_m(lat, lon)
    return levelled_m + height_anomaly_m(lat, lon, levelled_m) + 0.4 + 0.1 * (lat - 47), levelled_m


def test_a_rover_on_a_check_point_shows_its_normal_height_at_the_reference_epoch(simulated, tmp_path):
    quasigeoid(simulated, tmp_path / "gravimetric.tif", frame="CHTRS95")
    rising(tmp_path)
    (config := tmp_path / "caster.toml").write_text(BASE)
    lat, lon = np.random.default_rng(3).uniform((46.7, 7.3), (47.0, 7.7), (20, 2)).T
    control = write_xyz(tmp_path / "control.txt", lat, lon, *heights_m(lat, lon), header="lat lon h H")
    options = "--base", "GRAVIMETRIC", "--config", config, "--from-epoch", 2033, "-o", tmp_path / "hybrid.tif"
    succeed("model", "surface", control, *options)

    config.write_text(BASE + CASTER)
    (tmp_path / "base.rtcm").write_bytes(b"".join(rtcm.epoch(43200 + second) for second in range(3)))
    replay = "replay", config, "--mountpoint", "CHVRF", "--date", "2023-01-01"
    files = "--input", tmp_path / "base.rtcm", "--output", tmp_path / "rover.rtcm"
    for lat, lon in (46.8, 7.4), (46.9, 7.6), (46.85, 7.5):
        ellipsoidal_m, levelled_m = heights_m(lat, lon)
        succeed(*replay, *files, "--rover", f"{lat},{lon},{ellipsoidal_m}")
        frames = rtcm.split((tmp_path / "rover.rtcm").read_bytes())
        baseline_today = rtcm.ecef(lat, lon, ellipsoidal_m - WILL_RISE_M) - rtcm.ZIMMERWALD
        solved = rtcm.geodetic(rtcm.position(rtcm.only(frames, 1005)[-1]) + baseline_today)
        assert receiver_height(frames, *solved) == pytest.approx(levelled_m, abs=0.005)
