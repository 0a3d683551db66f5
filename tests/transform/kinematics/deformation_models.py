"""Simulated deformation models, with grids written apart from the code under test."""

import json

import numpy as np
import tifffile

OFFSETS = ("east_offset", "north_offset", "vertical_offset")
QUAKE = "2020-07-02T00:00:00Z"  # 2020.5
VELOCITY = {"type": "velocity", "parameters": {"reference_epoch": "2000-01-01T00:00:00Z"}}
STEP = {"type": "step", "parameters": {"step_epoch": QUAKE}}


def write_grid(path, bands, west=6, north=48, step=0.5, unit="metre", append=False):
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{i}" role="description">{band}</Item>'
        f'<Item name="UNITTYPE" sample="{i}" role="unittype">'
        f"{unit if band in OFFSETS[:2] else 'metre'}</Item>"
        for i, band in enumerate(bands)
    )
    tags = [
        (33550, "d", 3, (step, step, 0)),
        (33922, "d", 6, (0, 0, 0, west, north, 0)),
        (34735, "H", 12, (1, 1, 1, 2, 1024, 0, 1, 2, 1025, 0, 1, 2)),
        (42112, "s", 0, f'<GDALMetadata><Item name="TYPE">DEFORMATION_MODEL</Item>{items}</GDALMetadata>'),
    ]
    values = np.array(list(bands.values()), dtype=np.float32).squeeze()
    planes = "separate" if len(bands) > 1 else None
    tifffile.imwrite(
        path,
        values,
        photometric="minisblack",
        planarconfig=planes,
        extratags=tags,
        metadata=None,
        append=append,
    )
    return path


def rough(size, bands=OFFSETS, shape=(5, 9)):
    random = np.random.default_rng(len(bands))
    return {band: random.uniform(-size, size, shape) for band in bands}


def extent(*edges):
    return {"type": "bbox", "parameters": {"bbox": list(edges)}}


def component(grid, time_function, kind="3d", interpolation="bilinear", **more):
    return {
        "description": "simulated",
        "extent": extent(6, 46, 10, 48),
        "displacement_type": kind,
        "uncertainty_type": "none",
        "spatial_model": {"type": "GeoTIFF", "interpolation_method": interpolation, "filename": str(grid)},
        "time_function": time_function,
    } | more


def write_master(path, *components, **more):
    master = {
        "file_type": "deformation_model_master_file",
        "format_version": "1.0",
        "version": "7",
        "source_crs": "EPSG:4937",
        "definition_crs": "EPSG:4937",
        "target_crs": "EPSG:7931",
        "horizontal_offset_unit": "metre",
        "vertical_offset_unit": "metre",
        "horizontal_offset_method": "addition",
        "extent": extent(6, 46, 10, 48),
        "time_extent": {"first": "1990-01-01T00:00:00Z", "last": "2050-01-01T00:00:00Z"},
        "components": components,
    }
    path.write_text(json.dumps(master | more, indent=1))
    return path
