"""Files that `model quasigeoid` takes, and those that it must not believe."""

from contextlib import suppress

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from tests.transform.fitting.quasigeoid import point_masses as field
from tests.transform.fitting.quasigeoid.point_masses import LAT, LON, hills_m, quasigeoid, write_xyz
from transform.errors import TransformError
from transform.fitting.quasigeoid import checks
from transform.fitting.quasigeoid.cells import Cells
from transform.fitting.quasigeoid.files import ANOMALY, ELEVATION, read_cells, read_values
from transform.fitting.quasigeoid.global_model import read_global_model
from transform.geodesy.coordinates import Bounds
from transform.grids.geotiff import read_grid

AREA = Bounds(-0.1, 46.9, 0.1, 47.1)
XYZ = "".join(f"{lat} {lon} {10 * lat + lon}\n" for lat in (48, 47, 46) for lon in (-1, 0, 1))
GFC = field.gfc(4)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("sources") / "source.txt"

    def write(text):
        path.write_bytes(text.encode())
        return path

    return write


def write_raster(path, values, west, north, step):
    """As a GIS writes one: the corner of the first cell, and no names."""
    keys = 1, 1, 1, 2, 1024, 0, 1, 2, 1025, 0, 1, 1
    tags = [
        (33550, "d", 3, (step, step, 0)),
        (33922, "d", 6, (0, 0, 0, west, north, 0)),
        (34735, "H", 12, keys),
    ]
    tifffile.imwrite(path, values.astype(np.float32), extratags=tags)
    return path


@pytest.mark.parametrize(
    "text",
    [
        XYZ,
        XYZ.replace(" -1 ", " 359 "),
        "Lat;Lon;Elevation [m]\n" + XYZ.replace(" ", ";"),
        "".join(f"{lon}\t{lat}\t{value}\r\n" for lat, lon, value in map(str.split, sorted(XYZ.splitlines()))),
    ],
    ids=["plain", "0 to 360", "header", "longitude first"],
)
def test_a_grid_as_text(file, text):
    cells = read_cells(file(text), ELEVATION, AREA)
    assert (cells.lat_deg.tolist(), cells.lon_deg.tolist()) == ([46, 47, 48], [-1, 0, 1])
    assert cells.values.tolist() == [[459, 460, 461], [469, 470, 471], [479, 480, 481]]


def test_rasters_of_another_step_give_the_same_surface(simulated, tmp_path):
    finer = np.kron(hills_m(LAT, LON)[::-1], np.ones((2, 2)))
    corner = 5.6, LAT.max() + field.STEP / 2
    elevation = write_raster(tmp_path / "dem.tif", finer, *corner, field.STEP / 2)
    terrain = {"elevation": simulated / "elevation.xyz", "terrain_correction": tmp_path / "tc.tif"}
    write_raster(tmp_path / "tc.tif", 0 * LAT[::4, ::4], *corner, field.STEP * 4)
    surfaces = []
    for changes in terrain, terrain | {"elevation": elevation}:
        quasigeoid(simulated, tmp_path / "out.tif", **changes)
        surfaces.append(read_grid(tmp_path / "out.tif").sample(np.array([46.7, 47]), np.array([7.3, 7.7])))
    assert np.ravel(surfaces[0]) == pytest.approx(np.ravel(surfaces[1]), abs=2e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XYZ.replace("46 ", "47.5 "), "does not cover the area: it has latitude 46.75"),
        (XYZ.replace("470", "-9999"), "-9999 to 481; .* gaps filled"),
        (XYZ.replace("47 0 470\n", ""), "must be a grid"),
        (XYZ.replace("\n", " 1\n"), "not three columns"),
        ("lat lon height[ft]\n" + XYZ, "must be in m"),
        ("lat lon depth\n" + XYZ, 'needs a column "height"'),
        ("2600000 1200000 500\n", "which column holds the latitude"),
        ("10 10 1\n11 11 1\n", "does not cover the area"),
    ],
    ids=lambda value: str(len(value)),
)
def test_bad_elevations(file, text, message):
    with pytest.raises(TransformError, match=message):
        read_cells(file(text), ELEVATION, AREA)


def test_an_order_that_the_area_cannot_tell_is_asked_for(file):
    with pytest.raises(TransformError, match="which column holds the latitude"):
        read_values(file("44 44 1\n44 46 2\n46 44 3\n46 46 4\n"), ANOMALY, Bounds(44.9, 44.9, 45.1, 45.1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lat, lon, dg: (lat, lon, dg - 0.112 * hills_m(lat, lon)), "not Bouguer"),
        (
            lambda lat, lon, dg: (lat[:60], lon[:60], dg[:60]),
            "does not cover the area: it has latitude 45.50",
        ),
        (
            lambda *all: np.array(all)[:, np.hypot(LAT - 46.9, LON - 7.5) > 0.5],
            "do not cover the area .* latitude 46.[89]",
        ),
        (lambda lat, lon, dg: (lat, lon, dg + 980_000), "give free-air anomalies in mGal"),
    ],
    ids=["bouguer", "short", "hole", "gravity"],
)
def test_wrong_anomalies_are_refused_and_nothing_is_written(simulated, tmp_path, change, message):
    anomalies = write_xyz(tmp_path / "wrong.xyz", *change(LAT, LON, 0 * LAT))
    with pytest.raises(TransformError, match=message):
        quasigeoid(simulated, tmp_path / "out.tif", anomalies=anomalies)
    assert not (tmp_path / "out.tif").exists()


def test_doubts_are_told(simulated, tmp_path):
    told = quasigeoid(simulated, tmp_path / "out.tif", area="7.2,46.6,7.8,47.8")
    assert "reach only 47 km beyond the area" in told
    assert "rise by 0.00 mGal for each metre of terrain" in told  # the simulated hills weigh nothing


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GFC[: GFC.index("gfc 4 2")], "degree 4, order 2 is missing"),
        (GFC[:-3], "degree 4 and order 4|line 20"),
        (GFC.replace("end_of_head", ""), "ICGEM's format"),
        (GFC.replace("radius 6378137.0", "radius 1738000"), "the Earth's radius"),
        ("norm unnormalized\n" + GFC, "fully_normalized"),
        (GFC + "gfc 3 1 1e-9 0\n", "line 21 repeats"),
        (GFC.replace("gfc 2 0 -", "gfc 2 0 "), "degree 2 and order 0"),
    ],
    ids=lambda value: str(len(value)),
)
def test_bad_global_models(file, text, message):
    with pytest.raises(TransformError, match=message):
        read_global_model(file(text), 360)


def test_a_tide_free_model_is_changed_to_zero_tide(file):
    """Ekman (1989): zero tide minus tide-free is k (9.9 - 29.6 sin² latitude) cm, with k = 0.3."""
    place = np.array([0.0, 60.0]), np.zeros(1), np.zeros((2, 1))
    fortran = GFC.replace("e-", "D-").replace("gfc 3", "gfct 3") + "trnd 3 1 1e-11 0\n"
    zero, free = (read_global_model(file(head + fortran), 4) for head in ("", "tide_system tide_free\n"))
    difference_m = np.ravel(free.on_surface(*place)[0] - zero.on_surface(*place)[0]) / 9.8
    assert difference_m == pytest.approx([0.0297, -0.0369], abs=0.001)


DAMAGE = st.sampled_from(["", "nan", "-", "1e99", "0", ",", "\n", " ", "9" * 30]) | st.text(max_size=4)


@given(st.booleans(), st.floats(0, 1), st.integers(0, 25), DAMAGE)
def test_properties_damage_gives_numbers_or_an_error(file, is_model, where, cut, word):
    sample = GFC if is_model else XYZ
    start = int(where * len(sample))
    path = file(sample[:start] + word + sample[start + cut :])
    with suppress(TransformError):
        found = (
            read_global_model(path, 4).coefficients if is_model else read_values(path, ANOMALY, AREA).values
        )
        assert np.isfinite(found).all()


@given(st.integers(2, 7), st.integers(2, 7))
def test_properties_means_keep_the_total(rows, columns):
    def cells(rows, columns):
        return Cells((np.arange(rows) + 0.5) / rows, (np.arange(columns) + 0.5) / columns, np.empty(0))

    given = cells(11, 5).holding(np.arange(55.0).reshape(11, 5) ** 2)
    assert given.means_over(cells(rows, columns)).mean() == pytest.approx(given.values.mean())


def test_another_gm_and_radius_and_other_spellings_give_the_same_field(file):
    def model(head, gm, radius):
        ratios = [3.986005e14 / gm * (6378137 / radius) ** n for n in range(5)]
        rows = [(n, m, 1e-6 / n**2, m * 1e-7 / n**2) for n in range(2, 5) for m in range(n + 1)]
        rows[0] = 2, 0, -4.84165e-4, 0
        lines = [f"gfc {n} {m} {c * ratios[n]:.14e} {s * ratios[n]:.14e}" for n, m, c, s in rows]
        text = "\n".join([head.format(gm, radius), "max_degree 4\nend_of_head", *lines])
        found = read_global_model(file(text.replace("e-0", "D-0")), 4)
        return np.ravel(found.on_surface(np.array([46.0]), np.array([3.0]), np.zeros((1, 1))))

    usual = model("earth_gravity_constant {}\nradius {}\ntide_system tide_free", 3.986005e14, 6378137)
    other = model("gravity_constant {}\nRadius {}\ntide_system Tide-Free", 3.986004415e14, 6378136.3)
    assert other == pytest.approx(usual, abs=1e-5)


def test_a_value_that_marks_gaps_is_refused_but_rounding_is_not(tmp_path):
    values = np.random.default_rng(1).normal(0, 15, (60, 60))
    corner = -1.5, 48.5, 0.05
    assert isinstance(
        read_values(write_raster(tmp_path / "a.tif", values.round(), *corner), ANOMALY, AREA), Cells
    )
    values[20:25, 20:25] = 0
    with pytest.raises(TransformError, match="25 anomalies are exactly 0, so that marks gaps"):
        read_values(write_raster(tmp_path / "a.tif", values, *corner), ANOMALY, AREA)


def test_kilometres_blunders_and_a_lost_correction_draw_warnings():
    height_m = np.random.default_rng(1).uniform(500, 1500, (30, 30))
    terrain = Cells(46 + 0.02 * np.arange(30), 7 + 0.02 * np.arange(30), height_m)
    anomaly_mgal, measured = 0.11 * height_m - 90, np.ones((30, 30), dtype=bool)
    assert not checks.against_terrain(terrain, anomaly_mgal, measured)
    assert (
        "rise by 110" in checks.against_terrain(terrain.holding(height_m / 1000), anomaly_mgal, measured)[0]
    )
    assert not checks.for_steps(terrain, anomaly_mgal, measured)
    anomaly_mgal[10, 20] += 60
    assert "latitude 46.2" in checks.for_steps(terrain, anomaly_mgal, measured)[0]
    assert not checks.of_correction(np.array([3.0]), np.array([2.0]))
    assert "Check its unit" in checks.of_correction(np.array([0.003]), np.array([2.0]))[0]
