"""Stokes's integral on the sphere, without the long waves that satellites know better.

    T = R / 4π ∬ kernel(ψ) anomaly        over the unit sphere
    kernel = 1/s + 1 - 5 cos ψ - 6 s - 3 cos ψ ln(s + s²) - Σ w(n) (2n + 1) / (n - 1) P(n, cos ψ)

with s = sin(ψ/2). This is Wong and Gore's kernel; w falls evenly from 1 to 0, so that it does not ring.
Along a parallel the sum is a convolution, which is exact by Fourier transform.
"""

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.fft import irfft, next_fast_len, rfft

from transform.fitting.covariance import EARTH_RADIUS_M
from transform.fitting.progress import Progress, unshown
from transform.fitting.quasigeoid.cells import Cells
from transform.geodesy.coordinates import Floats

_BLOCK = 20  # cells each way, over which the sum of 1 / distance is made to equal its integral


def stokes(
    cells: Cells,
    layers: Floats,
    part: tuple[slice, slice],
    taper: tuple[int, int],
    progress: Progress = unshown,
) -> Floats:
    """The integral of each of `layers`, in its unit times metres, at a part of the cells."""
    lat, (step_lat, step_lon) = np.radians(cells.lat_deg), np.radians(cells.steps_deg)
    columns = len(cells.lon_deg)
    length = 2 * next_fast_len(columns, real=True)
    spectra = rfft(layers * np.cos(lat)[:, None] * step_lat * step_lon, length)
    across = np.sin(np.arange(length // 2 + 1) * step_lon / 2) ** 2

    degrees = np.arange(2, taper[1] + 1)
    series = np.append([0, 0], np.interp(degrees, taper, (1, 0)) * (2 * degrees + 1) / (degrees - 1))
    table = np.linspace(0, min(1, np.hypot(np.ptp(lat), length / 2 * step_lon) / 2), 10_000)
    long_waves = legval(1 - 2 * table**2, series)

    rows = []
    for row in progress(range(len(lat))[part[0]], "Stokes's integral"):
        cosine = np.cos(lat[row])
        s = np.sqrt(np.sin((lat[:, None] - lat[row]) / 2) ** 2 + np.outer(np.cos(lat) * cosine, across))
        s[row, 0] = own = _own_s(step_lat, step_lon * cosine)
        kernel = 1 / s + 1 - 6 * s - (1 - 2 * s * s) * (5 + 3 * np.log(s + s * s))
        kernel -= np.interp(s, table, long_waves)
        kernel[row, 0] += np.interp(own, table, long_waves) - long_waves[0]
        response = rfft(np.hstack([kernel, kernel[:, -2:0:-1]])).real
        rows.append(irfft((spectra * response).sum(axis=1), length)[:, :columns][:, part[1]])
    return np.asarray(np.stack(rows, axis=1) * EARTH_RADIUS_M / (4 * np.pi))


def _own_s(north: float, east: float) -> float:
    """Where to take the kernel for the cell of the point itself, given the cell's sides in radians."""
    offsets = np.arange(-_BLOCK, _BLOCK + 1)
    distances = np.hypot(offsets[:, None] * north, offsets * east)
    a, b = (_BLOCK + 0.5) * north, (_BLOCK + 0.5) * east
    integral = 4 * (a * np.arcsinh(b / a) + b * np.arcsinh(a / b))
    return float(0.5 / (integral / (north * east) - (1 / distances[distances > 0]).sum()))
