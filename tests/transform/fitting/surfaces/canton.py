"""A simulated canton near Bern, whose levelled heights are a known bump away from the base's."""

import numpy as np
import pyproj

from transform.grids.geotiff import write_height_grid, write_velocity_grid

NOISE_M = 0.003


def bump_m(lat, lon):
    return 0.03 + 0.1 * np.exp(-(((lat - 46.9) / 0.06) ** 2) - ((lon - 7.5) / 0.09) ** 2)


def plane_geoid(folder):
    """A configuration that defines a base of its own, for tests without the official grids."""
    write_height_grid(folder / "plane.tif", 6, 48, 3, 2, [[48, 51], [50, 53]], {})
    (folder / "base.toml").write_text('[heights.PLANE]\npath = "plane.tif"\nframe = "CHTRS95"\n')
    return folder / "base.toml"


def below_by_proj(grids, lat, lon, h):
    """PROJ's result for the ellipsoidal height minus each of the grids."""
    steps = " ".join(f'+step +inv +proj=vgridshift +grids="{grid}" +multiplier=1' for grid in grids)
    pipeline = f"+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad {steps}"
    return pyproj.Transformer.from_pipeline(pipeline).transform(lon, lat, h, errcheck=True)[2]


def survey(geoid, controls=80, checks=20):
    """Rows of name, lat, lon, h, H and role."""
    random = np.random.default_rng(7)
    spread = np.repeat([1.0, 0.8], [controls, checks])
    lat, lon = np.array([[46.9], [7.5]]) + [[0.1], [0.15]] * spread * random.uniform(-1, 1, (2, len(spread)))
    h = random.uniform(600, 900, len(lat))
    levelled = below_by_proj([geoid], lat, lon, h) - bump_m(lat, lon) + random.normal(0, NOISE_M, len(lat))
    roles = ["control"] * controls + ["check"] * checks
    return [[f"P{n}", *row] for n, row in enumerate(zip(lat, lon, h, levelled, roles, strict=True))]


def write(path, rows, header="point,lat,lon,h,H,role"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def rising(folder):
    """A kinematic model in which everything rises by 2 mm a year."""
    speeds = {"east_velocity": 0, "north_velocity": 0, "up_velocity": 2}
    bands = {band: np.full((2, 2), speed) for band, speed in speeds.items()}
    write_velocity_grid(folder / "rising.tif", 6, 48, 3, 2, bands, {"frame": "CHTRS95"})
    return folder / "rising.tif"
