import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_array

from transform.errors import TransformError
from transform.fitting.levelling.adjustment import adjust
from transform.fitting.levelling.files import read_network
from transform.fitting.levelling.inverse import Factor
from transform.fitting.levelling.loops import closures
from transform.fitting.levelling.results import describe

BENCHMARKS = [["station", "lat", "lon", "H", "g", "weight"]] + [
    [f"P{n}", f"46.{n}", "7", "0", "9.8062", "1"] for n in range(6)
]
HEADER = ["from", "to", "dh", "epoch", "length_km", "sigma_mm"]
marks = st.integers(0, 5)
links = st.lists(st.tuples(marks, st.integers(1, 5), st.sampled_from([1950, 1975, 2000, 2020])), max_size=14)


def adjusted(sections, benchmarks=BENCHMARKS):
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "sections.csv"), Path(folder, "benchmarks.csv")
        for path, rows in zip(paths, ([HEADER, *sections], benchmarks), strict=True):
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
        return adjust(read_network(*paths, ["P0"]))


@given(st.integers(1, 40), st.floats(0, 0.3), st.integers(0, 1000))
def test_any_entry_of_the_sparse_inverse_equals_the_dense_one(size, density, seed):
    random = np.random.default_rng(seed)
    root = random.integers(-1, 2, (size, size)) * (random.random((size, size)) < density)
    matrix = root @ root.T + np.eye(size)
    rows, columns = random.integers(size, size=(2, 30))
    entries = Factor(csc_array(matrix)).inverse_entries(rows, columns)
    assert entries == pytest.approx(np.linalg.inv(matrix)[rows, columns], abs=1e-10)


@given(links)
def test_a_velocity_is_given_exactly_where_the_equations_determine_it(links):
    links = [(0, 1, 2000)] + [(start, (start + step) % 6, epoch) for start, step, epoch in links]
    result = adjusted([(f"P{start}", f"P{end}", 0, epoch, 1, 0.1) for start, end, epoch in links])

    incidence = np.array([np.eye(6)[end] - np.eye(6)[start] for start, end, _ in links])[:, 1:]
    design = np.hstack([incidence, incidence * (np.array(links)[:, 2:] - 2000)])
    estimable = np.isclose(np.diag(np.linalg.pinv(design, 1e-10) @ design), 1, rtol=0, atol=1e-9)[5:]
    given = result.network.benchmarks.names[np.isfinite(result.velocity_mm_yr)].tolist()
    assert given == ["P0"] + [f"P{n + 1}" for n in np.flatnonzero(estimable)]


cells = (
    st.text(max_size=6) | st.floats().map(repr) | st.sampled_from(["", "0", "-1", "1e-300", "1e300", "P1"])
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.booleans(), st.integers(0, 3), st.integers(0, 5), cells)
def test_any_cell_gives_a_result_or_a_refusal(in_sections, row, column, cell):
    sections = [["P0", "P1", 1, 1950, 1, ""], ["P0", "P1", 1, 2000, 1, ""], ["P1", "P2", 1, 2000, "", 1]]
    sections.append(["P2", "P0", -2, 2000, 1, 1])
    benchmarks = [list(cells) for cells in BENCHMARKS]
    (sections if in_sections else benchmarks)[row][column] = cell
    try:
        result = adjusted(sections, benchmarks)
    except TransformError:
        return
    assert np.isfinite(result.height_m[result.network.benchmarks.names == "P0"]).all()
    assert all(line.isprintable() for line in describe(result, closures(result.network, result.rate_gpu_yr)))
