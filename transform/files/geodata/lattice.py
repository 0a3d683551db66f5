"""The transformation of many points that lie close together, from a few exact ones.

Within a cell a few metres wide it is taken as linear. That is tested in every cell, at its eight corners and
its centre; where the test fails, as along an edge of FINELTRA's triangles, each point is transformed exactly.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from transform.errors import TransformError
from transform.geodesy.coordinates import Floats

_POINTS_A_CELL = 400
_SIDES_M = (4.0, 100.0)
_PROBES = np.array([*product((-1.0, 1.0), repeat=3), (0, 0, 0)])
_BLOCK = 16_384


def interpolated(exact: Callable[[Floats], Floats], points: Floats, tolerance: Floats) -> Floats:
    """`points` are east, north and height in three rows; `tolerance` is for each row of the result."""
    count = points.shape[1]
    if count < 10 * _POINTS_A_CELL:
        return exact(points)
    low, high = points[:2].min(axis=1), points[:2].max(axis=1)
    side_m = float(np.clip(np.sqrt(np.prod(high - low) * _POINTS_A_CELL / count), *_SIDES_M))
    across, up = (high - low) // side_m + 2
    if not across * up < 4 * count:
        return exact(points)
    column, row = ((points[axis] - low[axis]) * (1 / side_m) for axis in (0, 1))
    cells = row.astype(np.intp) * int(across) + column.astype(np.intp)
    bottom, top = np.full(int(across * up), np.inf), np.full(int(across * up), -np.inf)
    np.minimum.at(bottom, cells, points[2])
    np.maximum.at(top, cells, points[2])
    used = np.flatnonzero(bottom <= top)
    if 2 * len(_PROBES) * len(used) > count:
        return exact(points)

    centres = np.array(
        [*(low[:, None] + side_m * (np.divmod(used, across)[::-1] + np.array(0.5))), bottom[used]]
    )
    halves = np.array([*np.full((2, len(used)), side_m / 2), (top[used] - bottom[used]) / 2 + 0.5])
    centres[2] += halves[2] - 0.5
    probes = centres[:, :, None] + halves[:, :, None] * _PROBES.T[:, None, :]
    try:
        found = exact(probes.reshape(3, -1)).reshape(probes.shape)
    except TransformError:  # A corner lies outside a grid, which the points themselves may not.
        return exact(points)
    mean = found[..., :8].mean(axis=2, keepdims=True)
    slopes = (found - mean) @ _PROBES / 8
    # Beside a kink, the worst point of a cell is off by up to twice what its probes are.
    rough = (2 * np.abs(found - mean - slopes @ _PROBES.T).max(axis=2) > tolerance[:, None]).any(axis=0)
    slopes /= halves.T
    origin = np.array([*low, 0.0])
    terms = np.empty((3, 4, len(bottom)))
    terms[:, 1:, used] = slopes.transpose(0, 2, 1)
    terms[:, 0, used] = np.where(rough, np.nan, mean[..., 0] - (slopes * (centres.T - origin)).sum(axis=2))

    result = np.empty_like(points)
    for first in range(0, count, _BLOCK):
        block = slice(first, first + _BLOCK)
        (x, y, z), at = points[:, block] - origin[:, None], cells[block]
        for axis, (constant, by_x, by_y, by_z) in enumerate(terms):
            result[axis, block] = (
                constant.take(at) + by_x.take(at) * x + by_y.take(at) * y + by_z.take(at) * z
            )
    if rough.any():
        left = np.flatnonzero(np.isnan(result[0]))
        result[:, left] = exact(points[:, left])
    return result
