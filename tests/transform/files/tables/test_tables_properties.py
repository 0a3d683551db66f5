import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from transform import Transformer, TransformError
from transform.files.points.batch import Job
from transform.files.points.output import PointOutput
from transform.files.points.reading import PointFile
from transform.files.tables.cells import parse_angle, parse_number, spreadsheet_text
from transform.files.tables.text import in_memory

JOBS = [Job(Transformer(source, "CHTRS95-XYZ")) for source in ("LV95", "CHTRS95", "CHTRS95-XYZ")]
JOBS.append(Job(Transformer("LV95", "LV95")))  # Needs no heights.
SCRAPS = [
    *("E,N\n", "model", "LN02 sha256:", "(m ü. M.)", "(ITRF2020)"),
    *("E", "N", "H", "lat", "lon", "X", "Y", "Z", "epoch", "[m]", "#", "2600000", "1200000", "46.5", "7"),
    *("2020.5", " m CHVRF2030", "\n", "\n", ",", ",", ";", " ", "\t", '"', "°", "'", "-", "1e999", "E,N,H\n"),
]


@given(
    points=st.lists(
        st.tuples(
            st.text("ABCäöüé-_123", min_size=1, max_size=3).map("P".__add__),
            st.integers(2_480_000_000, 2_840_000_000),
            st.integers(1_070_000_000, 1_300_000_000),
            st.integers(-100_000, 4_700_000),
        ),
        min_size=1,
        max_size=5,
    ),
    signs=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    group=st.sampled_from(["", "'", "\u2019", "\u00a0"]),
    header=st.sampled_from(["", "name E N H", "PUNKT OST NORD HÖHE", "Point y x Altitude"]),
    title=st.sampled_from(["", "Projekt\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_way_of_saving_gives_the_same_points(points, signs, group, header, title, encoding, end):
    separator, mark = signs
    lines = [header.replace(" ", separator)]
    for name, *millimetres in points:
        numbers = (f"{part / 1000:_.3f}".replace(".", mark).replace("_", group) for part in millimetres)
        lines.append(separator.join([name, *numbers]))
    [(table, coordinates, results)] = PointFile(
        in_memory((title + end.join(lines)).encode(encoding)), "", JOBS[0]
    )
    assert not results.problems
    assert [cells[0] for cells in table.rows] == [name for name, *_ in points]
    assert coordinates.T.tolist() == [[part / 1000 for part in point[1:]] for point in points]


@given(st.binary() | st.lists(st.sampled_from(SCRAPS)).map("".join).map(str.encode), st.sampled_from(JOBS))
def test_anything_is_converted_or_refused_in_words(content, job):
    with contextlib.suppress(TransformError):
        points = PointFile(in_memory(content), "points", job)
        writer = PointOutput(points, causes=True)
        for table, _, results in points:
            for row in writer.rows(table, results):
                assert len(row) == len(writer.header)
                assert bool(row[writer.header.index("epoch")]) != bool(row[-1])


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_as_python_writes_them(number):
    assert parse_number(repr(number)) == number


@given(
    st.integers(0, 179),
    st.integers(0, 59),
    st.integers(0, 599_999),
    st.sampled_from(["{}°{}'{}\"W", "-{} {} {}", "-{}:{}:{}", "S {}° {}\u2032 {}\u2033"]),
)
def test_degrees_minutes_and_seconds(degrees, minutes, tenths_of_mas, form):
    seconds = tenths_of_mas / 10_000
    expected = -(degrees * 3600 + minutes * 60 + seconds) / 3600
    assert parse_angle(form.format(degrees, minutes, f"{seconds:.4f}")) == pytest.approx(expected, abs=1e-12)


@given(st.text("=+-@ \tA1(", max_size=6))
def test_marking_text_twice_changes_nothing(text):
    marked = spreadsheet_text(text)
    assert marked in (text, f"'{text}")
    assert spreadsheet_text(marked) == marked
    assert not marked.lstrip().startswith(("=", "@"))
