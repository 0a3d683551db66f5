"""A simulated gravity field whose exact answer is known: GRS80 plus point masses, below weightless hills."""

import numpy as np
import pyproj
from scipy.special import sph_legendre_p_all

from tests.transform.fitting.velocities.networks import model

GM, A = 3.986005e14, 6378137.0
U0 = 62636860.850
# GRS80's J2 to J8, from Moritz's "Geodetic Reference System 1980".
J = {2: 1.08263e-3, 4: -2.37091222e-6, 6: 6.08347e-9, 8: -1.427e-11}
AREA = "7.2,46.6,7.8,47.1"
STEP = 0.025
LAT, LON = np.meshgrid(
    np.arange(45.5, 48.2, STEP) + STEP / 2, np.arange(5.6, 9.4, STEP) + STEP / 2, indexing="ij"
)

_TO_XYZ = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
_random = np.random.default_rng(7)
_DEPTH_M = _random.uniform(7e3, 40e3, 40)
_PLACES_M = np.transpose(_TO_XYZ.transform(*_random.uniform((6.3, 46), (8.7, 47.7), (40, 2)).T, -_DEPTH_M))
_GM = np.resize([1, -1], 40) * 30e-5 * _DEPTH_M**2  # 30 mGal above each
_GM[-1] -= _GM.sum()


def hills_m(lat, lon):
    return 1200 + 1000 * np.sin(lat * 17) * np.cos(lon * 9)


def normal_gravity(lat, height_m):
    sin2 = np.sin(np.radians(lat)) ** 2
    return 9.780327 * (1 + 0.0053024 * sin2 - 0.0000232 * sin2 * (1 - sin2)) - 3.086e-6 * height_m


def potential(lat, lon, height_m):
    """T in m²/s², and the anomaly in mGal."""
    place = np.stack(_TO_XYZ.transform(*np.broadcast_arrays(lon, lat, height_m)), axis=-1)
    radius, offsets = np.linalg.norm(place, axis=-1), place[..., None, :] - _PLACES_M
    distances = np.linalg.norm(offsets, axis=-1)
    total = (_GM / distances).sum(axis=-1)
    downward = (_GM * np.einsum("...mi,...i->...m", offsets, place) / distances**3).sum(axis=-1) / radius
    return total, (downward - 2 * total / radius) * 1e5


def height_anomaly_m(lat, lon, height_m):
    return potential(lat, lon, height_m)[0] / normal_gravity(lat, height_m)


def deflections_arcsec(lat, lon, height_m):
    """From the slope of the level surface through the point, and the bend of the normal plumb line."""
    step, m_per_deg = 1e-4, 111_170
    north = height_anomaly_m(lat + step, lon, height_m) - height_anomaly_m(lat - step, lon, height_m)
    east = height_anomaly_m(lat, lon + step, height_m) - height_anomaly_m(lat, lon - step, height_m)
    xi, eta = -206265 * np.array([north, east / np.cos(np.radians(lat))]) / (2 * step * m_per_deg)
    return xi + 0.17 * height_m / 1000 * np.sin(np.radians(2 * lat)), eta


def gfc(degree):
    """The expansion of 1 / distance, as ICGEM's format has it."""
    radius, n = np.linalg.norm(_PLACES_M, axis=1), np.arange(degree + 1)[:, None, None]
    m = n.reshape(1, -1, 1)
    legendre = sph_legendre_p_all(degree, degree, np.arccos(_PLACES_M[:, 2] / radius))[0, :, : degree + 1]
    legendre = legendre * (-1) ** m * np.sqrt(4 * np.pi * np.where(m, 2, 1))
    waves = np.exp(1j * m * np.arctan2(_PLACES_M[:, 1], _PLACES_M[:, 0]))
    terms = (_GM / GM * (radius / A) ** n / (2 * n + 1) * legendre * waves).sum(axis=2)
    terms[0, 0] = 1
    for even, j in list(J.items())[: degree // 2]:
        terms[even, 0] -= j / np.sqrt(2 * even + 1)
    head = f"modelname SIMULATED\nearth_gravity_constant {GM}\nradius {A}\nmax_degree {degree}\nend_of_head\n"
    places = zip(*np.tril_indices(degree + 1), strict=True)
    return head + "".join(f"gfc {n} {m} {terms[n, m].real:.14e} {terms[n, m].imag:.14e}\n" for n, m in places)


def write_xyz(path, *columns, header=""):
    np.savetxt(path, np.column_stack(list(map(np.ravel, columns))), "%.5f", header=header, comments="")
    return path


def write_sources(folder):
    write_xyz(folder / "elevation.xyz", LAT, LON, hills_m(LAT, LON))
    write_xyz(folder / "anomaly.xyz", LAT, LON, potential(LAT, LON, hills_m(LAT, LON))[1])
    (folder / "global.gfc").write_text(gfc(200))
    return folder


def quasigeoid(folder, output, **changes):
    """Run the command on the files of `write_sources`."""
    options = {
        "anomalies": folder / "anomaly.xyz",
        "elevation": folder / "elevation.xyz",
        "global_model": folder / "global.gfc",
        "frame": "ITRF2020",
        "area": AREA,
        "potential": U0,
        "output": output,
    } | changes
    return model("quasigeoid", *(f"--{key.replace('_', '-')}={value}" for key, value in options.items()))
