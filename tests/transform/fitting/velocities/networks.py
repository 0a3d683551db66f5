"""Simulated stations, and running `epochcaster model` on them."""

import numpy as np
from typer.testing import CliRunner

from ntrip.cli.model import app

HEADER = "station,lon,lat,ve_mmyr,vn_mmyr,vu_mmyr,se_mmyr,sn_mmyr,su_mmyr"
ZIMMERWALD = 46.87709, 7.46527


def true_velocity(lat, lon):
    """East, north and up in mm/yr."""
    return np.array([0.3 * (lon - 8), 0.4 + 0.2 * (lat - 47), 1 + np.sin(lon) - 0.8 * (lat - 47)])


def simulated_rows(count=60, noise=0.05):
    """The first station is at Zimmerwald."""
    random = np.random.default_rng(4)
    lat, lon = random.uniform(46, 48, count).round(5), random.uniform(6, 10, count).round(5)
    lat[0], lon[0] = ZIMMERWALD
    velocities = (true_velocity(lat, lon) + random.normal(0, noise, (3, count))).round(4)
    return [[f"S{i:02}", lon[i], lat[i], *velocities[:, i], noise, noise, noise] for i in range(count)]


def write_rows(path, rows, header=HEADER):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def model(*arguments):
    """What the command prints, or the usage error. Other errors are raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output
