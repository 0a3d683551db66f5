"""NOAA's GTX height grids.

Big-endian: south, west and the steps in latitude and longitude as float64 degrees, rows and columns as
int32, then float32 metres, row by row from the south.
"""

import struct

import numpy as np

from transform.errors import TransformError
from transform.grids.grid import Lattice

_HEADER = struct.Struct(">4d2i")
_NO_VALUE = np.float32(-88.8888)


def parse_gtx(content: bytes) -> Lattice:
    if len(content) < _HEADER.size:
        raise TransformError("too short for a GTX grid")
    south, west, step_lat, step_lon, rows, columns = _HEADER.unpack_from(content)
    if min(rows, columns) < 2 or len(content) != _HEADER.size + 4 * rows * columns:
        raise TransformError(
            f"not a whole GTX grid: {len(content)} bytes do not hold {rows} by {columns} nodes"
        )
    values = (
        np.frombuffer(content, ">f4", offset=_HEADER.size).reshape(rows, columns)[::-1].astype(np.float32)
    )
    # PROJ also takes values beyond 1000 m for gaps, since some official grids mark them so.
    values[(values == _NO_VALUE) | ~(np.abs(values) <= 1000)] = np.nan
    west = west - 360 if west >= 180 else west
    return Lattice(west, south + (rows - 1) * step_lat, step_lon, step_lat, {"geoid_undulation": values})
