"""The same operations by PROJ, which shares no code with the grids, projections and kinematics here."""

from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pyproj
import pytest

from tests.support.needs import shared
from tests.support.values import close
from transform import Catalog, Transformer, TransformError
from transform.geodesy import frames
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.ellipsoid import to_ecef, to_geodetic
from transform.geodesy.frames import FRAMES, ITRF2020, change_frame, find_frame
from transform.grids import store
from transform.grids.geotiff import read_grid
from transform.kinematics.velocities import VelocityGrid, move

pytestmark = pytest.mark.filterwarnings("error")
proj = pyproj.Transformer.from_pipeline


def scatter(lat=(45.9, 47.7), lon=(6.0, 10.4), height=(200, 4000)):
    random = np.random.default_rng(3)
    return Geodetic(*(random.uniform(*span, 500) for span in (lat, lon, height)))


def test_ellipsoid_anywhere():
    lat, lon, height = point = scatter((-90, 90), (-180, 180), (-10_000, 100_000))
    lat[:3] = 90, -90, 0
    close(to_ecef(point), proj("+proj=cart +ellps=GRS80").transform(lon, lat, height), 1e-8)
    close(to_ecef(to_geodetic(to_ecef(point))), to_ecef(point), 2e-6)


@pytest.mark.parametrize(
    ("plane", "source", "target"), [("LV95", "CH1903+", 2056), ("UTM32", "CHTRS95", 25832)]
)
def test_projections(plane, source, target):
    lat, lon, height = scatter()
    theirs = pyproj.Transformer.from_crs(pyproj.CRS(target).geodetic_crs, target).transform(lat, lon)
    close(Transformer(source, plane).transform(lat, lon, height)[:2], theirs, 1e-5)


def test_granit():
    lat, lon, height = scatter()
    old = proj(
        "+proj=pipeline +step +proj=cart +ellps=GRS80 +step +inv +proj=helmert +x=660.077 +y=13.551 "
        "+z=369.344 +rx=0.804816 +ry=0.577692 +rz=0.952236 +s=5.66 +convention=coordinate_frame "
        "+step +inv +proj=cart +ellps=bessel"
    ).transform(lon, lat, height)
    plane = pyproj.Transformer.from_crs(4149, 21781, always_xy=True).transform(*old)
    # PROJ inverts the rotation by transposing it, which is off by 0.3 mm.
    close(Transformer("CHTRS95", "LV03-GRANIT").transform(lat, lon, height), plane, 0.0003)


def test_chenyx06(grids):
    y, x, height = Transformer("CHTRS95", "LV03-NAVIGATION").transform(*scatter())
    old = pyproj.Transformer.from_crs(21781, 4149, always_xy=True).transform(y, x)
    new = proj(f"+proj=hgridshift +grids={grids / store.CHENYX06_TIF}").transform(*old)
    plane = pyproj.Transformer.from_crs(4150, 2056, always_xy=True).transform(*new)
    close(Transformer("LV03", "LV95", grids="proj").transform(y, x, height)[:2], plane, 1e-5)


@pytest.mark.parametrize(("name", "file"), [("LHN95", store.LHN95_TIF), ("LN02", store.LN02_TIF)])
def test_height_grids(grids, name, file):
    lat, lon, height = point = scatter()
    theirs = proj(f"+proj=vgridshift +grids={grids / file}").transform(lon, lat, height)[2]
    close(height - Catalog().heights(name, "proj").separation_m(point, 1993.0), theirs, 1e-5)


@pytest.mark.parametrize("source", ["ITRF2020", "ITRF2014", "ITRF2008", "ITRF2000"])
@pytest.mark.parametrize("target", ["ETRF2000", "ETRF2014", "ETRF2020"])
def test_frames_agree_with_epsgs_direct_route(source, target):
    source, target = find_frame(source), find_frame(target)
    point, epochs = to_ecef(scatter()), np.linspace(1989, 2040, 500)
    theirs = pyproj.Transformer.from_crs(source.epsg, target.epsg).transform(*point, epochs)[:3]
    close(change_frame(point, source, target, epochs), theirs, 0.0001)


def test_the_route_does_not_matter():
    point = to_ecef(scatter())
    for first, second, third in permutations(FRAMES.values(), 3):
        detour = change_frame(change_frame(point, first, second, 2031.5), second, third, 2031.5)
        close(detour, change_frame(point, first, third, 2031.5), 1e-6)


def test_zimmerwalds_velocity_is_eurefs_weighted_mean():
    rows = [line.split(",") for line in shared("velocities/euref_all.csv").read_text().splitlines()]
    table = np.array([row[3:9] for row in rows if row[0].startswith("ZIM")], dtype=float)
    assert len(table) == 4
    close(frames.ZIMMERWALD_VELOCITY_MM_YR, np.average(table[:, :3], 0, table[:, 3:] ** -2), 0.005)


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("epsg:9069", "ETRF2014"),
        ("EPSG:4933", "CHTRS95"),
        ("IGS20", "ITRF2020"),
        ("EPSG:6319", "NAD83(2011)"),
    ],
)
def test_names_of_frames(name, frame):
    assert find_frame(name).name == frame
    assert find_frame(name) == find_frame(frame)
    assert find_frame(name).plate_fixed == (frame != "ITRF2020")


@pytest.mark.parametrize("code", ["EPSG:4326", "EPSG:4258", "JGD2011", "SIRGAS 2000"])
def test_no_rough_transformation(code):
    point, frame = to_ecef(scatter()), find_frame(code)
    assert change_frame(point, frame, frame, 2020.0) is point
    with pytest.raises(TransformError, match="no time-dependent transformation"):
        change_frame(point, frame, ITRF2020, 2020.0)


def test_threads_share_a_transformer():
    transformer, point = Transformer("ITRF2020", "UTM32"), scatter()
    epochs = np.linspace(2000, 2030, 16)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda epoch: transformer.transform(*point, epoch), epochs))
    close(results, [transformer.transform(*point, epoch) for epoch in epochs], 0)


def test_nordic_deformation(grids):
    path = grids / store.NORDIC_TIF
    model = VelocityGrid(read_grid(path), find_frame("ETRF2014"))
    point, epochs = to_ecef(scatter((55, 70), (5, 32))), np.linspace(1990, 2040, 500)
    in_etrf = pyproj.Transformer.from_crs(ITRF2020.epsg, model.frame.epsg).transform(*point, epochs)
    theirs = proj(f"+inv +proj=deformation +grids={path} +t_epoch=2000 +ellps=GRS80").transform(*in_etrf)[:3]
    ours = move(point, ITRF2020, epochs, model.frame, 2000.0, model)
    assert np.abs(np.subtract(ours, in_etrf[:3])).max() > 0.2
    close(ours, theirs, 0.0002)
    close(move(ours, model.frame, 2000.0, ITRF2020, epochs, model), point, 0.0001)
