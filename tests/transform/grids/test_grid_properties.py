"""A damaged grid file gives finite values or an error that names it, and nothing else."""

import io
import struct
import zipfile

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from transform import OutsideAreaError, TransformError
from transform.grids import store
from transform.grids.geotiff import read_grid, write_height_grid
from transform.swiss.htrans import read_grd
from transform.swiss.place import Place

pytestmark = pytest.mark.filterwarnings("error")
reusing_the_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
VALUES = np.arange(20, dtype="<f4").reshape(4, 5)
FILES = ["plain.tif", "packed.tif", "a.gtx", "a.grd"]


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    path = tmp_path_factory.mktemp("intact") / "plain.tif"
    write_height_grid(path, 6, 48, 1, 1, VALUES, {})
    with tifffile.TiffFile(path) as tiff:
        tags = [tag.astuple() for tag in tiff.pages[0].tags if tag.code > 30000]
    packed = io.BytesIO()
    tifffile.imwrite(
        packed, VALUES, tile=(16, 16), compression="zlib", predictor=3, extratags=tags, metadata=None
    )
    return {
        "plain.tif": path.read_bytes(),
        "packed.tif": packed.getvalue(),
        "a.gtx": struct.pack(">4d2i", 45, 6, 1, 1, 4, 5) + VALUES[::-1].astype(">f4").tobytes(),
        "a.grd": struct.pack("<6d2ix", 6e5, 6.4e5, 1.7e5, 2e5, 1e4, 1e4, 5, 4) + VALUES.T.tobytes(),
    }


def sample(path, content):
    """The value in the middle of the second row."""
    path.write_bytes(content)
    if path.suffix == ".grd":
        grid = read_grd(path)
        return grid.layout.interpolate(Place(lv95=np.array([2.62e6, 1.19e6, 0])), grid.values)[0]
    return read_grid(path).sample(47.0, 8.0)[0]


@pytest.mark.parametrize("name", FILES)
def test_the_intact_files(tmp_path, intact, name):
    assert sample(tmp_path / name, intact[name]) == pytest.approx(7)


@pytest.mark.parametrize("name", FILES)
@reusing_the_folder
@given(data=st.data())
def test_a_cut_file_is_refused(tmp_path, intact, name, data):
    with pytest.raises(TransformError, match=name):
        sample(tmp_path / name, intact[name][: data.draw(st.integers(0, len(intact[name]) - 1))])


@pytest.mark.parametrize("name", FILES)
@reusing_the_folder
@given(
    changes=st.lists(st.tuples(st.integers(0, 250) | st.integers(0, 2000), st.integers(0, 255)), max_size=4)
)
def test_changed_bytes(tmp_path, intact, name, changes):
    content = bytearray(intact[name])
    for index, byte in changes:
        content[index % len(content)] = byte
    try:
        assert np.isfinite(sample(tmp_path / name, content))
    except TransformError as error:
        assert name in str(error) or isinstance(error, OutsideAreaError)  # noqa: PT017


@reusing_the_folder
@given(changes=st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4))
def test_a_damaged_archive_imports_nothing(tmp_path, data_folder, changes):
    jar = io.BytesIO()
    with zipfile.ZipFile(jar, "w") as archive:
        for name in store.REFRAME_GRIDS:
            archive.writestr(zipfile.ZipInfo(f"datasets/{name}"), VALUES.tobytes(), zipfile.ZIP_DEFLATED)
    content = bytearray(jar.getvalue())
    for index, byte in changes:
        content[index % len(content)] = byte
    (tmp_path / "a.jar").write_bytes(content)
    with pytest.raises(TransformError, match=r"a\.jar"):
        store.import_grids(tmp_path / "a.jar")
    assert not list(data_folder.iterdir())
