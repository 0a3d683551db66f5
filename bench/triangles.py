"""LV03 by the official triangles against PROJ's tinshift on the same mesh: a million points, in one run.

    python bench/triangles.py

Needs `epochcaster data import reframeLib.jar`. Fails if the library is slower than PROJ, or differs.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyproj

from transform import Transformer
from transform.grids import store
from transform.grids.mesh import Mesh
from transform.swiss.fineltra import parse_compiled

POINTS = 1_000_000
ROUNDS = 3


def tinshift(mesh: Mesh, folder: Path) -> pyproj.Transformer:
    vertices, corners = np.unique(
        np.dstack([mesh.source, mesh.target]).reshape(-1, 4), axis=0, return_inverse=True
    )
    document = {
        "file_type": "triangulation_file",
        "format_version": "1.0",
        "transformed_components": ["horizontal"],
        "vertices_columns": ["source_x", "source_y", "target_x", "target_y"],
        "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
        "vertices": vertices.tolist(),
        "triangles": corners.reshape(-1, 3).tolist(),
    }
    (folder / "mesh.json").write_text(json.dumps(document))
    return pyproj.Transformer.from_pipeline(f'+proj=tinshift +file="{folder / "mesh.json"}"')


def main() -> int:
    mesh = parse_compiled(store.find(store.CHENYX06_MESH, "this benchmark").read_bytes(), "the mesh")
    with tempfile.TemporaryDirectory() as folder:
        proj = tinshift(mesh, Path(folder))
    random = np.random.default_rng(1)
    chosen = mesh.source[random.integers(len(mesh.source), size=POINTS)]
    layouts = {
        "evenly over the country": random.uniform((485_000, 75_000), (834_000, 296_000), (POINTS, 2)).T,
        "as dense as the triangles": np.einsum("nc,nca->an", random.dirichlet((1, 1, 1), POINTS), chosen),
    }
    there, back = Transformer("LV03", "LV95"), Transformer("LV95", "LV03")
    failed = False
    for layout, (y, x) in layouts.items():
        east, north, _ = there.transform(y, x, 0)
        for way, theirs, ours in (
            ("to LV95", partial(proj.transform, y, x), partial(there.transform, y, x, 0)),
            (
                "to LV03",
                partial(proj.transform, east, north, direction="INVERSE"),
                partial(back.transform, east, north, 0),
            ),
        ):
            best, results = [np.inf, np.inf], [None, None]
            for _ in range(ROUNDS):  # In turns and in processor time, so that other load falls on both alike.
                for side, run in enumerate((theirs, ours)):
                    start = time.process_time()
                    results[side] = run()[:2]
                    best[side] = min(best[side], time.process_time() - start)
            apart_mm, ratio = 1000 * np.abs(np.subtract(*results)).max(), best[1] / best[0]
            print(f"{way}, {layout:26} {best[1]:6.3f} s  {ratio:5.2f} x PROJ  {apart_mm:.5f} mm apart")
            failed |= not (ratio <= 1 and apart_mm < 0.01)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
