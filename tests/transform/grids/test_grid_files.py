"""Grid files in the layouts that PROJ's format allows, each read by PROJ as well."""

import struct

import numpy as np
import pyproj
import pytest
import tifffile
from numpy.testing import assert_allclose

from transform import OutsideAreaError, TransformError
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.ellipsoid import to_ecef
from transform.geodesy.frames import CHTRS95
from transform.grids.geotiff import (
    ACCURACY_BANDS,
    VELOCITY_BANDS,
    read_grid,
    write_height_grid,
    write_velocity_grid,
)
from transform.kinematics.velocities import VelocityGrid, move

RANDOM = np.random.default_rng(5)
VALUES = RANDOM.uniform(40, 50, (21, 41)).astype(np.float32)
LAT, LON = RANDOM.uniform(46.1, 47.9, 300), RANDOM.uniform(6.1, 9.9, 300)


def page(
    path, values=VALUES, west=6.0, north=48.0, step=0.1, raster=2, model=2, items="", nodata=None, **options
):
    tags = [
        (33550, "d", 3, (step, step, 0.0), True),
        (33922, "d", 6, (0, 0, 0, west, north, 0), True),
        (34735, "H", 12, (1, 1, 1, 2, 1024, 0, 1, model, 1025, 0, 1, raster), True),
        (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True),
        *([(42113, "s", 0, nodata, True)] if nodata else []),
    ]
    tifffile.imwrite(path, values, photometric="minisblack", metadata=None, extratags=tags, **options)
    return path


def gtx(path, values, south, west, step):
    path.write_bytes(
        struct.pack(">4d2i", south, west, step, step, *values.shape) + values[::-1].astype(">f4").tobytes()
    )
    return path


def assert_as_proj(path, lat=LAT, lon=LON):
    operation = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    theirs = operation.transform(lon, lat, np.zeros_like(lat), errcheck=True)[2]
    assert_allclose(read_grid(path).sample(lat, lon)[0], theirs, rtol=0, atol=1e-5)


SCALED = '<Item name="SCALE" sample="0" role="scale">0.01</Item>'
SCALED += '<Item name="OFFSET" sample="0" role="offset">7</Item>'
LAYOUTS = {
    "strips": {"rowsperstrip": 4},
    "tiles": {"tile": (16, 16), "compression": "zlib", "predictor": 3},
    "lzw": {"compression": "lzw", "predictor": 3},
    "big-endian": {"byteorder": ">"},
    "bigtiff": {"bigtiff": True},
    "double": {"values": VALUES.astype(np.float64)},
    "pixel is area": {"raster": 1},
    "scaled": {
        "values": (VALUES * 100).astype(np.int16),
        "items": SCALED,
        "compression": "zlib",
        "predictor": 2,
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    assert_as_proj(page(tmp_path / "a.tif", **LAYOUTS[layout]))


@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_bands_are_found_by_their_description(tmp_path, planes):
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{index}" role="description">{name}</Item>'
        for index, name in enumerate(["other", "geoid_undulation"])
    )
    values = np.stack([VALUES * 0, VALUES], axis=-1 if planes == "contig" else 0)
    grid = read_grid(page(tmp_path / "a.tif", values, items=items, planarconfig=planes))
    assert_allclose(grid.sample(47.9, 6.2, "geoid_undulation", "other"), (VALUES[1, 2], 0), atol=1e-9)


def test_the_finest_sub_grid_holds(tmp_path):
    path = page(tmp_path / "a.tif")
    assert_as_proj(page(path, VALUES + 5, west=7.0, north=47.5, step=0.05, append=True))


def test_gtx(tmp_path):
    assert_as_proj(gtx(tmp_path / "a.gtx", VALUES, 46, 6, 0.1))
    assert_as_proj(gtx(tmp_path / "west.gtx", VALUES, 46, 256, 0.1), lon=LON - 110)


def test_a_global_grid_has_no_seam(tmp_path):
    world = gtx(tmp_path / "a.gtx", RANDOM.uniform(0, 9, (19, 36)), -90, 0, 10)
    assert_as_proj(world, lon=np.linspace(-180, 180, len(LAT)))


def test_gaps_and_the_outside_are_refused_with_a_mask(tmp_path):
    values = VALUES.copy()
    values[10, 10] = -9999
    grid = read_grid(page(tmp_path / "a.tif", values, nodata="-9999"))
    with pytest.raises(OutsideAreaError, match=r"a\.tif \(latitude 46.00 to 48.00.*with gaps") as caught:
        grid.sample(
            np.array([[47.05, 46.0, 48.0], [48.01, np.nan, 47]]), np.array([[7.05, 10.0, 6.0], [7, 7, 5.9]])
        )
    assert caught.value.mask.tolist() == [[True, False, False], [True, True, True]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": 1}, "projected"),
        ({"west": 2_600_000.0}, "not in degrees"),
        ({"items": '<Item name="format_version">2</Item>'}, "version 2 is newer"),
        ({"items": '<Item name="interpolation_method">biquadratic</Item>'}, "biquadratic"),
        ({"items": "<Item"}, "damaged"),
        ({"values": VALUES.astype(np.complex64)}, "real numbers"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, options, cause):
    with pytest.raises(TransformError, match=rf"a\.tif: .*{cause}"):
        read_grid(page(tmp_path / "a.tif", **options))


def test_a_lost_sub_grid_is_noticed(tmp_path):
    path = page(tmp_path / "a.tif")
    size = path.stat().st_size
    page(path, west=7.0, step=0.01, append=True)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(TransformError, match="damaged"):
        read_grid(path)


def test_written_height_grids(tmp_path):
    first, second = tmp_path / "a.tif", tmp_path / "b.tif"
    write_height_grid(first, 6, 48, 0.1, 0.1, VALUES, {"name": "Höhe <1>", "version": "2"})
    write_height_grid(second, 6, 48, 0.1, 0.1, VALUES, {"version": "2", "name": "Höhe <1>"})
    assert first.read_bytes() == second.read_bytes()
    assert sorted(tmp_path.iterdir()) == [first, second]
    assert read_grid(first).metadata["name"] == "Höhe <1>"
    assert_as_proj(first)


def test_written_velocity_grids(tmp_path):
    path = tmp_path / "v.tif"
    bands = {band: RANDOM.uniform(0, 3, VALUES.shape) for band in VELOCITY_BANDS + ACCURACY_BANDS}
    write_velocity_grid(path, 6, 48, 0.1, 0.1, bands, {"name": "test", "version": "7", "provisional": "true"})
    model, point = VelocityGrid(read_grid(path), CHTRS95), to_ecef(Geodetic(LAT, LON, LAT * 0))
    operation = pyproj.Transformer.from_pipeline(f"+proj=deformation +grids={path} +dt=30 +ellps=GRS80")
    theirs = operation.transform(*point, LAT * 0 + 2000)[:3]
    assert_allclose(move(point, CHTRS95, 2000.0, CHTRS95, 2030.0, model), theirs, rtol=0, atol=1e-6)
    assert model.label == f"test 7 ({model.sha256[:8]}, provisional)"
    assert model.uncertainty_m(48.0, 6.0, 2030.0, 2000.0)[2] == pytest.approx(
        0.03 * bands["up_velocity_accuracy"][0, 0]
    )


def test_velocities_in_another_unit_are_refused(tmp_path):
    items = '<Item name="UNITTYPE" sample="2" role="unittype">metres per year</Item>'
    grid = read_grid(page(tmp_path / "v.tif", np.stack([VALUES] * 3), items=items, planarconfig="separate"))
    with pytest.raises(TransformError, match="must be in millimetres per year"):
        VelocityGrid(grid, CHTRS95)
