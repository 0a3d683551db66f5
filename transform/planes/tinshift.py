"""PROJ's triangulation files (https://proj.org/operations/transformations/tinshift.html)."""

from typing import Any

import numpy as np

from transform.errors import TransformError
from transform.geodesy.coordinates import Floats
from transform.grids.mesh import Mesh

FILE_TYPE = "triangulation_file"


def parse_tinshift(document: dict[str, Any], what: str) -> Mesh:
    if document.get("format_version") not in ("1.0", "1.1"):
        raise TransformError('its format_version is not "1.0" or "1.1"; upgrade epochcaster')
    if document.get("transformed_components") != ["horizontal"]:
        raise TransformError('only meshes whose transformed_components are ["horizontal"] are read')
    vertices = _columns(document, "vertices", ["source_x", "source_y", "target_x", "target_y"])
    corners = _columns(document, "triangles", ["idx_vertex1", "idx_vertex2", "idx_vertex3"])
    for row in np.flatnonzero(~np.isin(corners, np.arange(len(vertices))).all(axis=1))[:1]:
        raise TransformError(f"the triangle {row} names a vertex that is not there; they count from 0")
    places = vertices[corners.astype(np.intp)]
    return Mesh(places[..., :2], places[..., 2:], [str(row) for row in range(len(corners))], what)


def _columns(document: dict[str, Any], key: str, wanted: list[str]) -> Floats:
    try:
        names, rows = list(document[f"{key}_columns"]), document[key]
        places = [names.index(name) for name in wanted]
        cells = [row[place] for row in rows if len(row) == len(names) for place in places]
        if all(type(cell) in (int, float) for cell in cells):
            return np.array(cells, dtype=float).reshape(len(rows), len(wanted))
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise TransformError(
        f"{key}_columns must name {', '.join(wanted)}, and each row of {key} hold their numbers"
    )
