import json

import ezdxf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.transform.files.geodata.test_dense import cloud, terrain
from tests.transform.files.geodata.test_interlis import ITF, XTF
from tests.transform.files.geodata.vectors import wkb, write
from tests.transform.files.running import as_points, close, saved
from transform import Transformer, TransformError
from transform.files import formats
from transform.files.geodata.mover import Mover
from transform.files.geodata.rewriting import rewrite
from transform.files.geodata.wkb import Geometry
from transform.files.points.batch import Job
from transform.files.tables.text import in_memory

ROUTE = "LV95", "UTM32"
JOB = Job(Transformer(*ROUTE))
VERTEX = st.tuples(st.floats(2.5e6, 2.8e6), st.floats(1.08e6, 1.29e6), st.floats(1, 4000))
VERTICES = st.lists(VERTEX, min_size=1, max_size=3)
NOISE = st.recursive(
    st.none() | st.floats(allow_nan=False, allow_infinity=False) | st.text('a"\\[]{}:,1', max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["coordinates", "geometry", "bbox", "crs", "type", ""]), inner, max_size=3
        )
    ),
    max_leaves=6,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("geodata")


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, line = tmp_path_factory.mktemp("samples"), [(2634000, 1127000, 650), (2634100, 1127000, 651)]
    for suffix in ("shp", "gpkg", "geojson"):
        write(folder / f"a.{suffix}", [wkb(2, line)], "LineString Z", "EPSG:2056")
    drawing = ezdxf.new("R12")
    drawing.modelspace().add_polyline3d(line)
    drawing.modelspace().add_arc(line[0], 5, 0, 90)
    drawing.saveas(folder / "a.dxf")
    saved(folder / "a.itf", ITF)
    saved(folder / "a.xtf", XTF["2.3"])
    cloud(folder / "a.las", "1.2", 1, "EPSG:2056")
    terrain(folder / "a.tif", np.full((2, 2), 650, "float32"))
    return {
        path: path.read_bytes() for path in sorted(folder.iterdir()) if path.suffix not in (".cpg", ".prj")
    }


def rewrite_file(path, output):
    found, _ = formats.find_format(in_memory(path.read_bytes()), path.name)
    if found.geodata:
        rewrite(found, path, output, Mover(JOB, path.name, {"H": ""}))


@given(st.lists(st.tuples(st.sampled_from([2, 3, 8]), VERTICES, st.sampled_from([2, 3, 4])), max_size=3))
def test_wkb_changes_in_its_coordinates_alone(members):
    def collection(change):
        parts = [wkb(kind, [change(run)] if kind == 3 else change(run), size) for kind, run, size in members]
        return wkb(7, [wkb(7, parts)])

    content = bytearray(collection(list))
    for xy, z in Geometry(content, 0).runs:
        xy += (1, 2)
        if z is not None:
            z += 3
    assert content == collection(lambda run: np.add(run, (1, 2, 3)).tolist())


@given(
    VERTICES,
    NOISE,
    NOISE,
    st.sampled_from([None, 1]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_geojson_changes_in_its_coordinates_alone(
    folder, line, properties, foreign, indent, ordered, encoding
):
    feature = {"type": "Feature", "own": foreign, "properties": {"a": properties}}
    geometry = {"type": "MultiLineString", "coordinates": [line]}
    collection = {"type": "FeatureCollection", "features": [feature | {"geometry": geometry}]}
    text = json.dumps(collection, indent=indent, sort_keys=ordered)
    rewrite_file(saved(folder / "a.json", text.encode(encoding)), folder / "b.json")
    [result] = json.loads((folder / "b.json").read_bytes())["features"]
    close(result.pop("geometry")["coordinates"], as_points(line, *ROUTE))
    assert result == feature


@given(st.data())
def test_a_damaged_file_is_converted_or_refused_in_words_and_leaves_nothing(samples, tmp_path_factory, data):
    path = data.draw(st.sampled_from(list(samples)))
    content = bytearray(samples[path])
    at = data.draw(st.integers(0, min(len(content), 600 if path.suffix == ".las" else 10**6) - 1))
    new = data.draw(st.sampled_from([b"", b"\0", b"\xff\xff\xff\x7f", b"\n", b"9", b"-", b'"']))
    content[at : at + (len(new) or len(content))] = new
    main = path.with_suffix(".shp") if path.suffix in (".shx", ".dbf") else path
    output = tmp_path_factory.mktemp("output") / main.name
    try:
        path.write_bytes(content)
        rewrite_file(main, output)
    except TransformError:
        assert not list(output.parent.iterdir())
    finally:
        path.write_bytes(samples[path])
