"""RINEX from RTCM, by RTKLIB's convbin."""

import subprocess

from tests.support.needs import program


def base_observations(rtcm, folder):
    """Of the GEONET base in the public RTK data. RTCM holds no date, so convbin is told it."""
    options = "-r rtcm3 -tr 2021/03/19 12:00:00 -v 3.03 -o base.obs"
    subprocess.run([program("convbin"), *options.split(), rtcm], cwd=folder, check=True, capture_output=True)
    return folder / "base.obs"
