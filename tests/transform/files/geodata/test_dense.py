"""Point clouds by laspy, and terrain models by GDAL."""

import sys

import laspy
import numpy as np
import pyproj
import pytest
import rasterio

from tests.transform.files.running import NEW, OLD, as_points, catalog, close, refusal, rewritten, saved
from transform import Transformer
from transform.files.geodata.lattice import interpolated

pytestmark = pytest.mark.usefixtures("grids")
LN02 = "LV95+LN02"


def cloud(path, version="1.4", point_format=6, crs="EPSG:21781", scale=0.001, offsets=(0, 0, 0)):
    random = np.random.default_rng(1)
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.full(3, scale), np.array(offsets, float)
    header.add_extra_dim(laspy.ExtraBytesParams("width", "f4"))
    header.add_crs(pyproj.CRS(crs))
    header.vlrs.append(laspy.VLR("other", 7, "", b"kept"))
    points = laspy.LasData(header)
    points.x, points.y, points.z = random.uniform((634000, 127000, 650), (634040, 127040, 680), (6000, 3)).T
    points.intensity, points.classification = random.integers(0, 30, (2, 6000))
    points.width = random.random(6000)
    if version == "1.4":
        points.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("other", 8, "", b"later")])
    points.write(path)
    return path


@pytest.mark.parametrize(("name", "version", "point_format"), [("a.las", "1.2", 3), ("a.laz", "1.4", 6)])
def test_a_cloud_keeps_all_but_its_coordinates(tmp_path, name, version, point_format):
    output, _ = rewritten(path := cloud(tmp_path / name, version, point_format))
    old, new = laspy.read(path), laspy.read(output)
    close(new.xyz, as_points(old.xyz), 0.0006)  # At offset 0, LV95 would not fit.
    close([new.header.mins, new.header.maxs], [new.xyz.min(axis=0), new.xyz.max(axis=0)])
    for dimension in set(old.point_format.dimension_names) - set("XYZ"):
        assert np.array_equal(old[dimension], new[dimension])
    assert (new.header.version, new.header.are_points_compressed) == (version, name == "a.laz")
    assert [one.record_data for one in (*new.vlrs, *(new.evlrs or ())) if one.user_id == "other"] == [
        b"kept",
        b"later",
    ][: 1 + (version == "1.4")]
    assert new.header.parse_crs().equals("EPSG:2056+5729" if version == "1.4" else "EPSG:2056")
    assert "transformed to LV95+LHN95" in refusal(output, LN02)


def test_a_change_of_heights_keeps_the_stored_positions(tmp_path):
    path = cloud(tmp_path / "a.las", scale=0.01, offsets=(634000.004, 127000.003, 0))
    output, told = rewritten(path, OLD, "LV03+LHN95")
    old, new = laspy.read(path), laspy.read(output)
    assert np.array_equal(old.xyz[:, :2], new.xyz[:, :2])
    close(new.z, as_points(old.xyz)[:, 2], 0.0051)
    assert "rounded to the file's scale, 0.01 m" in told


def test_a_cloud_in_degrees_gets_a_scale_for_degrees(tmp_path):
    new = laspy.read(rewritten(path := cloud(tmp_path / "a.las"), OLD, "CHTRS95")[0])
    close(new.xyz[:, 1::-1], as_points(laspy.read(path).xyz, OLD, "CHTRS95")[:, :2], 1e-8)


def test_clouds_that_are_refused(tmp_path, monkeypatch):
    assert "LHN95 height" in refusal(cloud(tmp_path / "a.las", crs="EPSG:21781+5729"))
    assert "CH1903+ / LV95" in refusal(cloud(tmp_path / "a.las", "1.2", 1, "EPSG:2056"))
    for name in ("a.las", "a.laz"):
        content = cloud(tmp_path / name, "1.2", 1).read_bytes()
        assert "cut short" in refusal(saved(tmp_path / name, content[:-3200]))
    monkeypatch.setitem(sys.modules, "laspy", None)
    monkeypatch.delitem(sys.modules, "transform.files.geodata.las")
    assert "pip install 'epochcaster[geodata]'" in refusal(tmp_path / "a.las")


@pytest.mark.parametrize("corner", [(501200, 128150), (623950, 91950)], ids=["a vertex near Geneva", "steep"])
def test_the_lattice_is_within_a_tenth_of_a_millimetre(corner):
    points = np.random.default_rng(2).uniform((*corner, 2000), (*np.add(corner, 200), 2100), (60_000, 3)).T
    transformer, asked = Transformer(OLD, NEW, catalog=catalog()), []

    def exact(some):
        asked.append(some.shape[1])
        return np.array(transformer.transform(*some))

    close(interpolated(exact, points, np.full(3, 1e-4)), transformer.transform(*points))
    assert sum(asked) < 40_000


def terrain(path, cells, tags=None, **profile):
    where = {"crs": "EPSG:2056", "transform": rasterio.Affine(500, 0, 2630000, 0, -500, 1130000)}
    size = {} if cells is None else {"height": cells.shape[0], "width": cells.shape[1], "dtype": cells.dtype}
    with rasterio.open(
        path, "w", "GTiff", **{"count": 1, "dtype": "float32"} | size | where | profile
    ) as file:
        file.update_tags(**tags or {"AUTHOR": "canton"})
        if cells is not None:
            file.write(cells, 1)
    return path


def expected_heights(path, *route):
    with rasterio.open(path) as old:
        heights = old.read(1, masked=True).astype(float) * old.scales[0] + old.offsets[0]
        rows, columns = np.nonzero(~np.ma.getmaskarray(heights))
        points = np.transpose([*rasterio.transform.xy(old.transform, rows, columns), heights[rows, columns]])
        heights[rows, columns] = as_points(points, *route)[:, 2]
        return heights.filled(np.nan)


def heights_of(path):
    with rasterio.open(path) as new:
        return (new.read(1, masked=True).astype(float) * new.scales[0] + new.offsets[0]).filled(np.nan)


@pytest.mark.parametrize(
    ("kind", "profile"),
    [
        ("float32", {"nodata": -9999, "tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw"}),
        ("float64", {"nodata": np.nan, "tags": {"AREA_OR_POINT": "Point", "AUTHOR": "canton"}}),
        ("int16", {"nodata": -32768, "compress": "deflate", "predictor": 2}),
    ],
)
def test_a_terrain_model_gets_other_heights(tmp_path, kind, profile):
    cells = np.random.default_rng(3).uniform(600, 3000, (20, 35)).astype(kind)
    cells[3, 4] = profile["nodata"]
    output, _ = rewritten(path := terrain(tmp_path / "a.tif", cells, **profile), LN02, NEW)
    close(heights_of(output), expected_heights(path, LN02, NEW), 3e-4)
    with rasterio.open(path) as old, rasterio.open(output) as new:
        assert (new.transform, new.block_shapes, new.compression) == (
            old.transform,
            old.block_shapes,
            old.compression,
        )
        assert old.tags().items() < new.tags().items()
        assert pyproj.CRS(new.crs).equals("EPSG:2056+5729")
    assert "transformed to LV95+LHN95" in refusal(output, LN02, NEW)


def test_scale_mask_and_overviews_and_a_change_of_epoch(tmp_path):
    path, chvrf = terrain(tmp_path / "a.tif", np.full((16, 16), 900_000, "int32")), "LV95+CHVRF2030"
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.001], [100]
        file.write_mask(np.eye(16) == 0)
        file.build_overviews([2])
    output, _ = rewritten(path, chvrf, chvrf, "--from-epoch", 1993)
    close(heights_of(output), expected_heights(path, chvrf, chvrf, 1993.0), 5e-4)
    with rasterio.open(output, overview_level=0) as overview:
        assert overview.dtypes[0] == "int32"
        assert overview.read(1)[0, -1] > 900_030


def test_unmarked_gaps_in_a_terrain_model_stay(tmp_path):
    path = terrain(tmp_path / "a.tif", np.array([[650, -9999, 0, -3.4e38]], "float32"))
    assert heights_of(rewritten(path, LN02, NEW)[0])[0, 1:].tolist() == heights_of(path)[0, 1:].tolist()


def test_rasters_that_are_refused(tmp_path):
    path, cells = tmp_path / "a.tif", np.full((2, 2), 650, "float32")
    assert "cells would move" in refusal(terrain(path, cells), LN02, OLD)
    assert "LN02 height" in refusal(terrain(path, cells, crs="EPSG:2056+5728"), NEW, LN02)
    assert "a picture" in refusal(terrain(path, cells.astype("uint8")), LN02, NEW)
    with rasterio.open(terrain(path, cells), "r+") as file:
        file.units = ["ft"]
    assert "convert them to metres" in refusal(path, LN02, NEW)
    vast = {"width": 10**5, "height": 10**5, "blockxsize": 4096, "blockysize": 4096, "tiled": True}
    assert "the limit for its size" in refusal(terrain(path, None, sparse_ok=True, **vast), LN02, NEW)
    other = terrain(tmp_path / "other.tif", cells)
    with rasterio.open(terrain(path, cells), "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(other))
    assert "point to other files" in refusal(path, LN02, NEW)
