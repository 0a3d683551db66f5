"""Geopotential numbers and heights, after swisstopo's CHVRS study (2024), sections 3.2 and 3.5.

    normal height = C / mean normal gravity        1 gpu = 10 m²/s²
    orthometric height = C / mean gravity

Normal gravity is that of GRS80.
"""

import numpy as np

from transform.errors import TransformError
from transform.geodesy.coordinates import Floats, refuse
from transform.geodesy.ellipsoid import GRS80

_M2_S2_PER_GPU = 10.0
_AT_EQUATOR_M_S2 = 9.7803267715
_K = 0.001931851353
_M = 0.00344978600308
_HELMERT_PER_S2 = 0.0424e-5  # the mean gravity in a plate of 2,670 kg/m³ grows by this with its height
_F = 1 - GRS80.b_m / GRS80.a_m


def normal_gravity(lat_deg: Floats | float) -> Floats:
    """On the ellipsoid, in m/s² (Somigliana)."""
    sin2 = _sin2(lat_deg)
    return _AT_EQUATOR_M_S2 * (1 + _K * sin2) / np.sqrt(1 - GRS80.e2 * sin2)


def normal_gravity_at_height(lat_deg: Floats | float, height_m: Floats | float) -> Floats:
    ratio = height_m / GRS80.a_m
    linear = 2 * (1 + _F + _M - 2 * _F * _sin2(lat_deg))
    return normal_gravity(lat_deg) * (1 - linear * ratio + 3 * ratio * ratio)


def mean_normal_gravity(lat_deg: Floats | float, height_m: Floats | float) -> Floats:
    """Along the normal plumb line from the ellipsoid up to a normal height, in m/s²."""
    ratio = height_m / GRS80.a_m
    return normal_gravity(lat_deg) * (1 - (1 + _F + _M - 2 * _F * _sin2(lat_deg)) * ratio + ratio * ratio)


def normal_height_m(geopotential_gpu: Floats | float, lat_deg: Floats | float) -> Floats:
    potential = geopotential_gpu * _M2_S2_PER_GPU
    height_m = potential / normal_gravity(lat_deg)
    for _ in range(3):  # Each round gains a factor of 700 or more on Earth.
        height_m = potential / mean_normal_gravity(lat_deg, height_m)
    return height_m


def geopotential_gpu(normal_height_m: Floats | float, lat_deg: Floats | float) -> Floats:
    return normal_height_m * mean_normal_gravity(lat_deg, normal_height_m) / _M2_S2_PER_GPU


def orthometric_height_m(
    geopotential_gpu: Floats | float,
    *,
    mean_gravity_m_s2: Floats | float | None = None,
    surface_gravity_m_s2: Floats | float | None = None,
) -> Floats:
    """From the mean gravity along the plumb line, or from that at the surface by Helmert's rule."""
    given = [one for one in (mean_gravity_m_s2, surface_gravity_m_s2) if one is not None]
    if len(given) != 1:
        raise TransformError("give either mean_gravity_m_s2 or surface_gravity_m_s2")
    gravity, potential = np.broadcast_arrays(given[0], np.multiply(geopotential_gpu, _M2_S2_PER_GPU))
    refuse(~(abs(gravity - 9.8) < 0.05), "this is not gravity on Earth; give it in m/s², such as 9.80512")
    refuse(~(abs(potential) < 1e5), "this is no geopotential number of the ground; give it in gpu, 10 m²/s²")
    growth = 0 if surface_gravity_m_s2 is None else _HELMERT_PER_S2
    # The root of C = H (gravity + growth H).
    height_m: Floats = 2 * potential / (gravity + np.sqrt(gravity**2 + 4 * growth * potential))
    return height_m


def height_in_other_datum_m(
    height_m: Floats | float,
    lat_deg: Floats | float,
    potential_offset_m2_s2: float,
    gravity_m_s2: Floats | float | None = None,
) -> Floats:
    """From a normal height to a datum whose zero level has a potential greater by the offset.

    `gravity_m_s2` is the one that defines the other datum's kind of height; without it, normal heights.
    """
    shifted_gpu = geopotential_gpu(height_m, lat_deg) + potential_offset_m2_s2 / _M2_S2_PER_GPU
    if gravity_m_s2 is None:
        return normal_height_m(shifted_gpu, lat_deg)
    return shifted_gpu * _M2_S2_PER_GPU / gravity_m_s2


def _sin2(lat_deg: Floats | float) -> Floats:
    refuse(np.asarray(np.abs(lat_deg) > 90), "the latitude is beyond 90 degrees; give it second, in degrees")
    sine: Floats = np.sin(np.radians(lat_deg))
    return sine * sine
