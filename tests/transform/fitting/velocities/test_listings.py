"""GAMIT, SSC and MIDAS files, and zeros that are placeholders."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.needs import shared
from tests.transform.fitting.velocities.networks import model, simulated_rows, write_rows
from transform.errors import TransformError
from transform.fitting.velocities.station_files import read_stations
from transform.geodesy.frames import ETRF2000, ITRF2014
from transform.grids.geotiff import read_grid

# Simulated. On the equator at 90 degrees west, east is X, north is Z and up is -Y.
EXPECTED = [0, -90, 1, 2, 3, 0.1, 0.2, 0.3]
GLOBK_HEADER = """ SUMMARY VELOCITY ESTIMATES FROM GLOBK Ver 5.35
*  Long.       Lat.         E & N Rate      E & N Adj.      E & N +-   RHO        H Rate   H adj.    +-  SITE
   (deg)      (deg)           (mm/yr)       (mm/yr)       (mm/yr)                 (mm/yr)
"""
SSC = """               ITRF2014 STATION POSITIONS AT EPOCH 2010.0 AND VELOCITIES
DOMES NB. SITE NAME        TECH. ID.    X/Vx     Y/Vy     Z/Vz.      Sigmas    SOLN  DATA_START     DATA_END
                                    ---------------------m/m/y---------------------
-----------------------------------------------------------------------------------
99999M001 Isla 2, St. Ana GNSS AAAA 0.0000 -6378137.0000 0.0000 0.001 0.001 0.001 1 00:000:00000 02:200:86370
99999M001                             0.00900      0.00900 0.00900 .00003 .00003 .00004
99999M001 Isla 2, St. Ana GNSS AAAA 0.0000 -6378137.0000 0.0000 0.001 0.001 0.001 2 02:201:00000 00:000:00000
99999M001                             0.00100      -.00300 0.00200 .00010 .00030 .00020
"""


def gamit_row(lat, lon, ve, vn, vu, se, sn, su, name="AAAA_GPS*"):
    figures = lon % 360, lat, ve, vn, 7, 8, se, sn, 0.05, vu, 9, su
    return "".join(f" {figure:10.5f}" for figure in figures) + f" {name}\n"


def midas_row(lat, lon, *mm_yr, name="AAAA"):
    rates = " ".join(f"{rate / 1000:.8f}" for rate in mm_yr)
    return (
        f"{name} MIDAS5 2008.2 2018.7 10.5 3190 2968 5171 {rates} 4781.8 -13787.2 104.8"
        f" 0.07 0.11 0.07 0.002 0.002 0.008 1 {lat:.8f} {lon % 360 - 360:.8f} 104.8\n"
    )


GAMIT, MIDAS = GLOBK_HEADER + gamit_row(*EXPECTED), midas_row(*EXPECTED)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("listings")

    def run(text, name="stations.txt", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return read_stations(folder / name)

    return run


def columns(stations):
    return np.array([stations.lat_deg, stations.lon_deg, *stations.velocities_mm_yr, *stations.sigmas_mm_yr])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [GAMIT, gamit_row(*EXPECTED), SSC, MIDAS], ids=len)
def test_each_format_gives_east_north_and_up(read, text, encoding):
    stations = read(text.replace("\n", "\r\n"), encoding=encoding)
    assert stations.names.tolist() in (["AAAA"], ["AAAA_GPS"])
    assert columns(stations).ravel() == pytest.approx(EXPECTED, abs=1e-9)


def test_rows_of_a_real_gamit_file():
    stations = read_stations(shared("files/gamit_style.vel"))
    assert stations.names.tolist()[::4] == ["AIGE_GPS", "ARDE_GPS"]
    assert columns(stations)[:, 0].tolist() == [46.248, 6.128, -0.073, 0.449, -0.462, 0.058, 0.125, 0.223]


def test_eurefs_ssc_gives_stations_that_ride_on_the_plate():
    stations = read_stations(shared("velocities/EPN_A_IGb14_C2145_excerpt.ssc"))
    assert (stations.names.tolist(), stations.frame) == (["BRUX", "POTS", "ZIMM"], "IGb14")
    assert stations.place_of("ZIMM") == pytest.approx((46.8771, 7.4653), abs=1e-4)
    assert abs(stations.in_frame(ITRF2014, ETRF2000).velocities_mm_yr).max() < 1.2


def test_the_frame_that_a_file_names_counts(tmp_path):
    (path := tmp_path / "midas.IGS14.txt").write_text(
        "".join(
            midas_row(lat, lon, 19 + ve, 16 + vn, *rest, name=name)
            for name, lon, lat, ve, vn, *rest in simulated_rows(12)
        )
        + midas_row(36, -115, -15, -8, -1, 0.2, 0.2, 0.5, name="FARR")
    )
    fit = "fit", path, "-o", tmp_path / "out.tif", "--step", "0.5", "--within", "5,45,11,49"
    assert "Frame  ITRF2014" in (told := model(*fit))
    assert "up           12" in told
    assert read_grid(tmp_path / "out.tif").bounds.west > 4
    with pytest.raises(TransformError, match="are in IGS14, not ITRF2020; leave --frame out"):
        model(*fit, "--frame", "ITRF2020")
    assert "names no frame" in model("fit", path.rename(tmp_path / "midas.EU.txt"), *fit[2:])


def test_rows_marked_as_remarks_are_counted(read):
    stations = read(GAMIT + "-" + gamit_row(*EXPECTED) + "x" + gamit_row(*EXPECTED))
    assert len(stations.names) == 1
    assert stations.notes[0].endswith("left out: 2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GLOBK_HEADER, "no station below"),
        (GAMIT.replace("    7.00000", ""), "line 4: .* 12 numbers"),
        (GAMIT.replace("7.00000", "*******"), "line 4: .* not a number"),
        (GAMIT.replace("270.00000", "NaN"), "line 4: .* not a number"),
        (GLOBK_HEADER + gamit_row(120, 45, *EXPECTED[2:]), "line 4: .* swapped"),
        (GLOBK_HEADER + gamit_row(*EXPECTED[:7], -1), "line 4: a sigma is below zero"),
        ("# latitude first\n" + gamit_row(*EXPECTED), "line 2"),
        (" ".join(MIDAS.split()[:24]), "line 1: .* newer file"),
        (SSC[: SSC.rindex("99999M001")], "line 8: expected the velocity of .AAAA"),
        (SSC.replace("-6378137", "-378137"), "line 5: .* not on the Earth's surface"),
        (SSC.replace("0.00100", "19.5"), "line 8: .* m/yr"),
        ("lat,lon,vu\n" + "47,8,0\n" * 3, "only zeros"),
    ],
    ids=lambda value: str(len(value)),
)
def test_bad_files_say_what_and_where(read, text, message):
    with pytest.raises(TransformError, match=message):
        read(text)


def test_a_column_of_zeros_is_no_measurement(tmp_path):
    told = model("fit", shared("files/nocquet_zero_up.txt"), "--frame", "ETRF2000", "-o", tmp_path / "a.tif")
    assert "No up velocities" in told
    assert (read_grid(tmp_path / "a.tif").lattices[0].bands["up_velocity_accuracy"] == 10).all()


@pytest.mark.parametrize(("count", "sigma"), [(60, 0.05), (1, 3.0), (3, 0.0), (8, 0.1), (30, 0.05)])
@pytest.mark.parametrize(("places", "component"), [((5,), "up"), ((3, 4), "east")])
def test_placeholders_among_measurements(tmp_path, count, sigma, places, component):
    rows = simulated_rows(60)
    for row in rows[:count]:
        for place in places:
            row[place], row[place + 3] = 0.0, sigma
    stations = read_stations(write_rows(tmp_path / "stations.csv", rows))
    assert stations.measured(component).tolist() == [False] * count + [True] * (60 - count)
    assert str(count) in stations.notes[0]


@pytest.mark.parametrize("spread", [0.05, 0.1, 0.5])
def test_rounded_zeros_and_a_fixed_point_stay(tmp_path, spread):
    random, rows = np.random.default_rng(1), simulated_rows(500)
    for row in rows:
        row[5], row[8] = round(random.normal(0, spread), 1), round(random.uniform(0.05, 0.4), 2)
    rows[0][3:] = [0] * 6
    stations = read_stations(write_rows(tmp_path / "stations.csv", rows))
    assert np.isfinite(stations.velocities_mm_yr).sum() == 1500


ROWS = st.tuples(st.floats(-90, 90), st.floats(-179, 179), *[st.floats(-99, 99)] * 3, *[st.floats(0, 9)] * 3)
DAMAGE = st.sampled_from(["", "nan", "-", "1e99", "0", ",", "\n", " ", "*", "9" * 30]) | st.text(max_size=4)


@given(ROWS, st.sampled_from([gamit_row, midas_row]))
def test_properties_a_row_reads_back(read, row, write):
    assert columns(read(write(*row))).ravel() == pytest.approx(row, abs=1e-5)


@given(st.sampled_from([GAMIT, SSC, MIDAS * 2]), st.floats(0, 1), st.integers(0, 25), DAMAGE)
def test_properties_damage_gives_numbers_or_an_error(read, sample, where, cut, word):
    start = int(where * len(sample))
    with suppress(TransformError):
        assert np.isfinite(columns(read(sample[:start] + word + sample[start + cut :]))).all()


@given(st.sampled_from([GAMIT, SSC, MIDAS]), st.data())
def test_properties_a_lost_cell_never_shifts_the_others(read, sample, data):
    *above, last = sample.splitlines()
    words = last.split()
    del words[data.draw(st.integers(0, len(words) - 1))]
    with pytest.raises(TransformError):
        read("\n".join([*above, " ".join(words)]))
