"""Heights as a receiver computes them from what we send."""

import csv

import numpy as np
import pytest
from pyproj import Transformer

from ntrip.correction.positions import positions
from ntrip.protocol.gga import GgaReader
from tests.support import rtcm
from tests.support.feeds import Bench, enu
from tests.support.needs import shared
from tests.support.receiver import receiver_height, receiver_plane
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations, only
from transform import Transformer as Ours
from transform.errors import SettingsError
from transform.grids.geotiff import write_height_grid


def at_1993(mountpoint, more=""):
    """Observed at the reference epoch, so that heights alone are tested."""
    mount = Bench(mountpoint, more=more, year=1993.0)
    mount.push(epoch(1))
    return mount


def simulated_surface(path, metres):
    """On 1" nodes around 46.5 N, 8.0 E; `metres` takes arc seconds north and east of there."""
    north, east = np.meshgrid(np.arange(120, -121, -1), np.arange(-120, 121), indexing="ij")
    write_height_grid(path, 8 - 120 / 3600, 46.5 + 120 / 3600, 1 / 3600, 1 / 3600, metres(north, east), {})
    return f'heights = "{path}"\n'


@pytest.fixture
def check_points():
    with shared("swiss/reframe_check_points.csv").open() as file:
        rows = [
            {key: float(value) for key, value in row.items() if key != "name"} for row in csv.DictReader(file)
        ]
    assert len(rows) == 600
    return [((row["etrs89_lat"], row["etrs89_lon"], row["etrs89_h"]), row) for row in rows]


@pytest.mark.parametrize("heights", ["LHN95", "LN02"])
def test_messages_give_projs_heights_at_1000_places(proj_grids, heights):
    random = np.random.default_rng(1)
    everywhere = random.uniform((45.82, 5.96, 200), (47.8, 10.49, 4000), (800, 3))
    steep = random.uniform((46.52, 7.92, 1000), (46.58, 7.98, 4000), (200, 3))
    grid = proj_grids / f"ch_swisstopo_chgeo2004_ETRS89_{heights}.tif"
    proj = Transformer.from_pipeline(f"+proj=vgridshift +grids={grid} +multiplier=-1")
    mount = at_1993(f'heights = "{heights}"')
    errors = [
        receiver_height(mount.rover(lat, lon, h).frames, lat, lon, h)
        - proj.transform(lon, lat, h, errcheck=True)[2]
        for lat, lon, h in (*everywhere, *steep)
    ]
    print("worst_mm", 1000 * np.abs(errors).max())
    assert np.abs(errors).max() < 0.001


@pytest.mark.parametrize("heights", ["LHN95", "LN02"])
def test_messages_give_reframes_heights(grids, check_points, heights):
    mount = at_1993(f'heights = "{heights}"')
    errors = [
        receiver_height(mount.rover(*at).frames, *at) - row[f"h_{heights.lower()}"]
        for at, row in check_points
    ]
    print("p95_and_worst_mm", 1000 * np.percentile(np.abs(errors), [95, 100]))
    assert np.percentile(np.abs(errors), 95) < 0.002


@pytest.mark.parametrize("fix", [1, 4])
def test_the_station_method_gives_reframes_heights(grids, check_points, fix):
    mount, errors = at_1993('heights = "LN02"\nheight_method = "station"'), []
    for (lat, lon, height), row in check_points:
        rise = row["h_ln02"] - row["h_lhn95"]
        rover = mount.rover(lat, lon, height + rise * (fix == 4), fix=fix)
        assert not only(rover.frames, 1021, 1023)
        errors.append(enu(lat, lon) @ (rover.station - ZIMMERWALD) - (0, 0, rise))
    print("worst_mm", 1000 * np.abs(errors).max())
    assert np.abs(errors).max() < 0.001


@pytest.mark.parametrize("side", ["source", "target"])
def test_the_full_set_gives_lv95(grids, check_points, side):
    mount = at_1993(f'heights = "LN02"\nprojection = "LV95"\nresidual_grid_in = "{side}"')
    errors = np.abs(
        [
            np.subtract(
                receiver_plane(mount.rover(*at).frames, *at, side == "target"),
                (row["lv95_e"], row["lv95_n"], row["h_ln02"]),
            )
            for at, row in check_points[side == "target" :: 2]
        ]
    )
    print("worst_plane_mm", 1000 * errors[:, :2].max())
    assert errors[:, :2].max() < 0.002
    assert np.percentile(errors[:, 2], 95) < 0.002


def test_transverse_mercator_and_the_companion_flags():
    place = (46.5, 8.0, 1500)
    frames = at_1993('heights = "NAVIGATION"\nprojection = "UTM32"').rover(*place).frames
    expected = Transformer.from_crs(4258, 25832).transform(*place[:2])
    assert receiver_plane(frames, *place)[:2] == pytest.approx(expected, abs=0.002)
    assert numbers(frames) == [1005, 1300, 1302, 1021, 1023, 1025]
    for keys, flags in (
        ("", 1),
        ('projection = "LV95"', 17),
        ('projection = "LV95"\ncompanion_flags = "high"', 544),
    ):
        helmert, grid = map(
            rtcm.decode, only(at_1993(f'heights = "NAVIGATION"\n{keys}').rover(*place).frames, 1021, 1023)
        )
        assert (flags, 7, 7, 7) == (helmert.DF148, helmert.DF149, helmert.DF215, grid.DF217)


def test_the_swiss_projections_fields():
    """The raw values are those of EPSG:2056."""
    frames = at_1993('projection = "LV95"').rover().frames
    system = rtcm.decode(only(frames, 1021)[0]).DF147
    raw = (
        (4268400505, 34),
        (676325758, 35),
        (8181818182, 35),
        (0, 26),
        (700000000, 30),
        (2600000000, 36),
        (1200000000, 35),
    )
    assert only(frames, 1027) == [rtcm.frame((1027, 12), (system, 8), (7, 6), (1, 1), *raw)]


def test_heights_follow_the_epoch_and_the_frame(grids, check_points):
    """A benchmark observed today in ITRF2020 must show its official height, whatever frame is served."""
    _, row = check_points[31]
    for frame in (
        'frame = "CHTRS95"',
        'frame = "ETRF2014"\nepoch = 2010.0',
        'frame = "ITRF2020"\nepoch = "observation"',
    ):
        today = Ours("LV95+LN02", "ITRF2020").transform(
            row["lv95_e"], row["lv95_n"], row["h_ln02"], to_epoch=2026.0
        )
        mount = Bench(f'heights = "LN02"\n{frame}', source='frame = "ITRF2020"\nepoch = "observation"')
        rover = mount.rover(*today)
        mount.push(epoch(1))
        result = rtcm.geodetic(rtcm.ecef(*today) + rover.station - ZIMMERWALD)
        assert receiver_height(rover.frames, *result) == pytest.approx(row["h_ln02"], abs=0.002)


def test_chvrf2030_is_zimmerwalds_normal_height(grids):
    """Zimmerwald does not move in CHTRS95, so swisstopo's 897.8190 m holds at any epoch."""
    mount, place = Bench('heights = "CHVRF2030"'), rtcm.geodetic(ZIMMERWALD)
    mount.push(epoch(1))
    frames = mount.rover(*place).frames
    assert receiver_height(frames, *place) == pytest.approx(897.8190, abs=0.002)
    assert "provisional" in mount.correction.summary()


def test_a_climbing_rover_gets_a_new_grid(grids, check_points):
    low, high = max(
        zip(check_points[::3], check_points[2::3], strict=True),
        key=lambda pair: abs((pair[0][0][2] - pair[0][1]["h_ln02"]) - (pair[1][0][2] - pair[1][1]["h_ln02"])),
    )
    rover = at_1993('heights = "LN02"').rover(*low[0])
    rover.go(*low[0][:2], low[0][2] + 1)
    assert len(only(rover.frames, 1023)) == 1
    rover.go(*high[0])
    assert receiver_height(rover.frames, *high[0]) == pytest.approx(high[1]["h_ln02"], abs=0.003)


def test_exact_ln02_needs_a_height_and_copes_without_a_separation(grids, check_points):
    (lat, lon, height), row = check_points[1]
    fields = rtcm.gga(lat, lon, height).decode()[1:-5].split(",")
    mount = at_1993('heights = "LN02"')
    rover = mount.rover()
    rover.say(rtcm.nmea(",".join([*fields[:9], "", "M", "", "M", "", ""])))
    rover.go(lat, lon, 0, separation=0)
    for second in (10, 20):
        mount.steady_s = second
        mount.push(epoch(2))
    assert rtcm.text(rover.frames) == "No LN02 heights until you send GGA with a height" * 2
    assert len(rover.warnings) == 1
    assert not only(rover.frames, 1023)
    assert mount.feed.waits_for(rover) == "waiting for GGA with a height"
    rover.say(rtcm.nmea(",".join([*fields[:9], str(row["h_ln02"]), "M", "", "M", "", ""])))
    assert only(rover.frames, 1023) == only(mount.rover(lat, lon, height).frames, 1023)


def test_the_grid_follows_the_rover_on_a_fixed_lattice(tmp_path):
    mount = at_1993(
        simulated_surface(tmp_path / "s.tif", lambda north, east: 50 + 0.002 * north - 0.001 * east)
    )
    rover = mount.rover()
    for north, east, count in ((1, 1, 1), (14, 14, 1), (16, 14, 2), (-1, -1, 3)):
        place = (46.5 + north / 3600, 8 + east / 3600, 1000)
        rover.go(*place)
        assert len(only(rover.frames, 1023)) == count
        assert receiver_height(rover.frames, *place) == pytest.approx(
            950 - 0.002 * north + 0.001 * east, abs=0.001
        )
    grids = [rtcm.decode(one) for one in only(rover.frames, 1023)]
    assert {(grid.DF192 % 15, grid.DF193 % 15, grid.DF194, grid.DF195) for grid in grids} == {
        (7.5, 7.5, 15, 15)
    }


@pytest.mark.parametrize(("slope", "spacing"), [(0.011, 15), (0.012, 5), (0.04, 1)])
def test_a_steep_surface_gets_a_finer_lattice(tmp_path, slope, spacing):
    mount = at_1993(simulated_surface(tmp_path / "s.tif", lambda north, _: 50 + slope * north))
    place = (46.5 + 2.5 / 3600, 8.001, 1000)
    frames = mount.rover(*place).frames
    assert spacing == rtcm.decode(only(frames, 1023)[0]).DF194
    assert receiver_height(frames, *place) == pytest.approx(950 - 2.5 * slope, abs=0.001)


@pytest.mark.parametrize(
    ("metres", "why"),
    [(lambda north, _: 50 + 0.2 * north, "too steep"), (lambda north, _: 170 + 0.0 * north, "does not fit")],
)
def test_what_does_not_fit_is_refused_and_never_clipped(tmp_path, metres, why):
    rover = at_1993(simulated_surface(tmp_path / "s.tif", metres)).rover(46.501, 8.001, 1000)
    assert set(numbers(rover.frames)) == {1029}
    assert why in rover.dismissal


def test_near_the_edge_of_a_surface(tmp_path):
    mount = at_1993(simulated_surface(tmp_path / "s.tif", lambda north, _: 50 + 0.0 * north))
    inside = (46.5 + 117.5 / 3600, 8.001, 1000)
    assert receiver_height(mount.rover(*inside).frames, *inside) == pytest.approx(950)
    assert "outside" in mount.rover(46.5 + 121 / 3600, 8.001, 1000).dismissal


def test_the_station_method_sends_no_station_and_no_observations_before_a_gga(tmp_path):
    surface = simulated_surface(tmp_path / "s.tif", lambda north, _: 50 + 0.0 * north)
    own = simulated_surface(tmp_path / "r.tif", lambda north, _: 50.25 + 0.0 * north)
    mount = at_1993(f'{surface}receiver_{own}height_method = "station"')
    rover = mount.rover()
    mount.push(epoch(2))
    assert rtcm.text(rover.frames) == "No observations yet: waiting for GGA"
    rover.go(46.5, 8.0, 1000)
    mount.push(observations(3))
    assert numbers(rover.frames) == [1029, 1005, 1300, 1302, 1074]
    assert enu(46.5, 8.0) @ (rover.station - ZIMMERWALD) == pytest.approx((0, 0, 0.25), abs=1e-4)


def test_a_residual_surface_on_a_replaced_base_is_refused(tmp_path):
    write_height_grid(
        tmp_path / "r.tif", 7, 47, 1, 1, np.zeros((2, 2)), {"base": "NAVIGATION", "base_sha256": "0"}
    )
    with pytest.raises(SettingsError, match=r"mountpoints\.M\.heights: .* another version of NAVIGATION"):
        Bench(f'heights = "{tmp_path / "r.tif"}"')


@pytest.mark.parametrize("method", ["messages", "station"])
def test_an_rtk_altitude_without_a_separation_is_reported_as_stated(grids, method):
    mount = at_1993(f'heights = "LN02"\nheight_method = "{method}"')
    gga = GgaReader().feed(rtcm.nmea("GNGGA,120000.00,4633.0,N,00757.0,E,4,12,0.8,2000.000,M,,M,1.0,0007"))
    assert positions(mount.correction, [gga], 1993.0)[0].height_m == pytest.approx(2000, abs=1e-4)
