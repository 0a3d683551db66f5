"""A reader gives the numbers that were written, or a problem; never others."""

import contextlib
import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.transform.files.points.test_line_formats import LTOP, POS, gga, sentence
from transform import Transformer, TransformError
from transform.files import formats
from transform.files.points.batch import Job
from transform.files.points.formats.reader import Reading
from transform.files.points.opening import open_points, write_back
from transform.files.tables.text import in_memory

PLANE, GLOBE = Job(Transformer("LV95", "LV95")), Job(Transformer("ITRF2020", "ITRF2020"), 2020.0)
MILLIMETRES = st.tuples(
    st.integers(2_480_000_000, 2_840_000_000),
    st.integers(1_070_000_000, 1_300_000_000),
    st.integers(1, 4_700_000),
)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
ENDS = st.sampled_from(["\n", "\r\n", "\r", "\n\n"])
SAMPLES = [
    (LTOP.replace("  634", " 2634").replace(" 127", "1127"), PLANE),
    (
        "*110001+00000000000000P1 81..10+0000002634000123 82..10+0000001127000456 83..10+0000000000650100 ",
        PLANE,
    ),
    (POS, GLOBE),
    (
        gga() + sentence("GPGLL,4652.6,N,00727.9,E,120000,A") + "$GPRMC,1,A,4652.6,N,00727.9,E,,,020721,,",
        GLOBE,
    ),
]


def opened(content, job):
    found, stream = formats.find_format(in_memory(content), "points")
    return open_points(found, Reading(stream, "points", job, {}, None))


def read(content, job):
    [(_, coordinates, results)] = opened(content, job)
    return None if results.problems else coordinates[:, 0]


@given(
    MILLIMETRES, st.text("Aäé1 ", max_size=14), st.integers(-4, 4), st.sampled_from([3, 4]), ENCODINGS, ENDS
)
def test_ltop_out_of_its_columns_is_never_cut(point, name, shift, decimals, encoding, end):
    east, north, height = np.divide(point, 1000)
    line = f"{name:{32 + shift}}{east:12.{decimals}f}{north:12.{decimals}f}{height:14.{decimals}f}"
    found = read(f"$$PE{end}{line}{end}".encode(encoding), PLANE)
    assert found is not None or shift
    assert found is None or found.tolist() == [east, north, height]


@given(
    MILLIMETRES,
    st.sampled_from([("0", 1), ("6", 10), ("8", 100)]),
    st.sampled_from(["*", ""]),
    ENCODINGS,
    ENDS,
)
def test_gsi_in_any_unit(point, unit, star, encoding, end):
    words = " ".join(f"8{axis}..1{unit[0]}{part * unit[1]:+017d}" for axis, part in enumerate(point, 1))
    found = read(f"{star}110001+000000000000A 12 {words}{end}".encode(encoding), PLANE)
    assert found.tolist() == [part / 1000 for part in point]


@given(
    st.integers(-89 * 60_000, 89 * 60_000).filter(bool), st.integers(-179 * 60_000, 179 * 60_000), st.data()
)
def test_angles_on_every_side_of_the_world(lat, lon, data):
    def nmea(thousandths, digits, sides):
        degrees, rest = divmod(abs(thousandths), 60_000)
        return f"{degrees:0{digits}d}{rest / 1000:06.3f},{sides[thousandths < 0]}"

    def dms(thousandths):
        degrees, rest = divmod(abs(thousandths), 60_000)
        return f"{'-' * (thousandths < 0)}{degrees} {rest // 1000:02d} {rest % 1000 * 0.06:08.5f}"

    log = sentence(f"GPGGA,1,{nmea(lat, 2, 'NS')},{nmea(lon, 3, 'EW')},1,9,1,-10.5,M,40.5,M,,")
    solution = f"""%  GPST latitude(d'") longitude(d'") height(m) Q\n2149 1.0 {dms(lat)} {dms(lon)} 30.0 1"""
    for text in (log, solution):
        found = read(text.encode(data.draw(ENCODINGS)), GLOBE)
        np.testing.assert_allclose(found, [lat / 60_000, lon / 60_000, 30], rtol=0, atol=1e-11)


@given(st.sampled_from(SAMPLES), st.data())
def test_a_damaged_file_is_converted_or_refused_in_words(sample, data):
    content, job = bytearray(sample[0].encode()), sample[1]
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 12))] = data.draw(
            st.sampled_from([b"", b",", b" ", b"\n", b"\xff", b"-", b"9"])
        )
    with contextlib.suppress(TransformError):
        for table, _, results in opened(bytes(content), job):
            assert all(
                np.isfinite(results.coordinates[0, row]) != (row in results.problems)
                for row in range(len(table))
            )
        write_back(opened(bytes(content), job), io.BytesIO(), lambda *_: None)
