"""Layers written and read by GDAL, and WKB by the letter of its standard."""

import struct

import numpy as np
from pyogrio import raw

LINE = [(634000.123, 127000.456, 650.1), (634100.0, 127060.0, 655.2), (634200.0, 127000.0, 660.3)]
RING = [*LINE, LINE[0]]


def wkb(kind, content, dimensions=3):
    """`content` is vertices, or for a polygon rings, or for a collection the bytes of its members."""
    head = struct.pack("<BI", 1, kind + {2: 0, 3: 1000, 4: 3000}[dimensions])

    def run(vertices):
        return (
            struct.pack("<I", len(vertices))
            + np.array([(*one, 7.0)[:dimensions] for one in vertices]).tobytes()
        )

    if kind in (1, 2, 8):
        return head + run(content)[4 * (kind == 1) :]
    return head + struct.pack("<I", len(content)) + b"".join(map(run, content) if kind == 3 else content)


def write(path, geometries, kind, crs="EPSG:21781", fields=None, **options):
    fields = fields or {"name": np.array(["Brücke"] * len(geometries), object)}
    raw.write(
        path,
        np.array(geometries, object),
        [*fields.values()],
        [*fields],
        geometry_type=kind,
        crs=crs,
        **options,
    )
    return path


def read(path, **options):
    """The layer's description, its geometries, and its fields as lists."""
    meta, _, geometries, fields = raw.read(path, **options)
    return meta, list(geometries), dict(zip(meta["fields"], (one.tolist() for one in fields), strict=True))


def vertices(geometry):
    """Of a point, a line or a polygon of one ring, as GDAL gives them."""
    (code,) = struct.unpack_from("<I", geometry, 1)
    kind, has_z = (code & 0xFFFF) % 1000, code >= 1000
    return np.frombuffer(geometry, offset=5 + 4 * (kind - 1)).reshape(-1, 2 + has_z)
