"""Whatever is in a file, its reader gives finite numbers or a `TransformError`."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.transform.fitting.velocities.networks import HEADER, write_rows
from tests.transform.fitting.velocities.test_station_files import MATRICES, SINEX
from tests.transform.kinematics.deformation_models import STEP, component, rough, write_grid, write_master
from transform.errors import TransformError
from transform.files.polygons import Polygon, read_polygons
from transform.fitting.velocities.station_files import read_stations
from transform.geodesy.frames import ETRF2000
from transform.kinematics.deformation import load_deformation_model

WORDS = st.sampled_from(["", "nan", "inf", "-1", "1e400", "0", ",", "\n", " ", "+", "-", "9" * 30]) | st.text(
    max_size=4
)
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=6,
)
SAMPLES = [
    SINEX.replace("%ENDSNX", f"+SOLUTION/MATRIX_ESTIMATE L COVA\n{MATRICES['L COVA']}\n%ENDSNX"),
    f"{HEADER}\nA,8,47,1,2,3,0.1,0.2,0.3\nB,9,46,1,2,3,0.1,0.2,0.3\n",
    "E;N;vu [m/yr]\n2600000;1200000;0,001\n",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def spoiled(data, item):
    """The document with one of its parts replaced."""
    if not isinstance(item, dict | list) or not item or data.draw(st.integers(0, 7)) == 7:
        return data.draw(JSON)
    key = data.draw(st.sampled_from(list(item) if isinstance(item, dict) else range(len(item))))
    item[key] = spoiled(data, item[key])
    return item


@given(st.sampled_from(SAMPLES), st.floats(0, 1), st.integers(0, 25), WORDS)
def test_damaged_station_files(folder, sample, where, cut, word):
    start = int(where * len(sample))
    (folder / "stations").write_bytes((sample[:start] + word + sample[start + cut :]).encode())
    with suppress(TransformError):
        stations = read_stations(folder / "stations")
        assert stations.components
        for name in stations.components:
            assert np.isfinite(stations.component(name)).all()


@given(st.tuples(st.floats(-180, 180), st.floats(-90, 90), *[st.floats(-99, 99)] * 3, *[st.floats(0, 9)] * 3))
def test_a_table_reads_back(folder, row):
    cells = [f"{value:.6f}" for value in row]
    stations = read_stations(write_rows(folder / "table.csv", [["A", *cells]]))
    read = [stations.lon_deg, stations.lat_deg, *stations.velocities_mm_yr, *stations.sigmas_mm_yr]
    assert np.ravel(read) == pytest.approx(row, abs=1e-6)


@given(st.data())
def test_damaged_polygons(folder, data):
    geometry = {"type": "Polygon", "coordinates": [[[7, 46], [8, 46], [8, 47], [7, 46]]]}
    feature = {"type": "Feature", "properties": {"name": "slide"}, "geometry": geometry}
    document = spoiled(data, {"type": "FeatureCollection", "features": [feature]})
    (folder / "polygons").write_text(json.dumps(document))
    with suppress(TransformError):
        for polygon in read_polygons(folder / "polygons"):
            assert not polygon.contains(np.array([89.0]), np.array([181.0])).any()


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_a_diamond_contains_what_it_should(lat, lon):
    diamond = Polygon("", [np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])])
    if abs(abs(lat) + abs(lon) - 1) > 1e-9:
        assert diamond.contains(np.array([lat]), np.array([lon]))[0] == (abs(lat) + abs(lon) < 1)


@given(st.data())
def test_damaged_deformation_models(folder, data):
    path = write_master(folder / "model.json", component(write_grid(folder / "a.tif", rough(1)), STEP))
    document = json.loads(path.read_text())
    spoiled(data, data.draw(st.sampled_from([document, document["components"][0]])))
    path.write_text(json.dumps(document))
    with suppress(TransformError):
        assert np.isfinite(load_deformation_model(path, "", ETRF2000).displacement_m(47, 8, 2026, 1993)).all()
