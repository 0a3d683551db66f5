"""The station coordinate. The simulated velocities are linear, so the expected shifts are arithmetic."""

import numpy as np
import pytest
from pyproj import Transformer

from ntrip.correction.positions import positions
from ntrip.protocol.gga import GgaReader
from tests.support import rtcm
from tests.support.feeds import YEAR, Bench, enu, simulated_model, unix_s, velocity
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations, only, station

BASE = rtcm.geodetic(ZIMMERWALD)
ROVER = (46.5, 8.0, 1500)
TO_1993 = 'epoch = 1993.0\nmodel = "simulated"\n'


def motion(place, years):
    return np.array(velocity(*place[:2])) @ enu(*place[:2]) * years / 1000


@pytest.fixture
def bench(tmp_path):
    model = simulated_model(tmp_path / "v.tif", velocity)
    return lambda mountpoint=TO_1993, **options: Bench(mountpoint, more=model, **options)


def assert_moved(position, by_m):
    assert position - ZIMMERWALD == pytest.approx(by_m, abs=0.00006)


def test_the_shift_is_the_stations_until_the_first_gga_and_then_the_rovers(bench):
    mount = bench()
    rover = mount.rover()
    mount.push(epoch(1))
    assert_moved(rover.station, motion(BASE, 1993 - YEAR))
    rover.go(*ROVER)
    assert_moved(rover.station, motion(ROVER, 1993 - YEAR))


def test_the_first_gga_counts_even_within_the_tolerance(bench):
    mount, near = bench(), (BASE[0] - 0.01, BASE[1], BASE[2])
    rover = mount.rover()
    mount.push(epoch(1))
    before = rover.station
    rover.go(*near)
    assert 0.0005 < np.linalg.norm(rover.station - before) < 0.003
    assert_moved(rover.station, motion(near, 1993 - YEAR))


@pytest.mark.parametrize("number", rtcm.STATIONS)
def test_a_fixed_source_epoch_and_every_other_bit(bench, number):
    mount = bench(source='frame = "CHTRS95"\nepoch = 2016.0')
    rover, sent = mount.rover(*ROVER), station(number=number)
    mount.push(station(), sent, sent)
    got = only(rover.frames, number)[-1]
    assert_moved(rtcm.position(got), motion(BASE, YEAR - 2016) - motion(ROVER, YEAR - 1993))
    assert got == station(rtcm.position(got), number=number)


def test_heights_at_another_epoch_than_positions(bench):
    mount = bench(TO_1993 + "height_epoch = 2030.0")
    rover = mount.rover(*ROVER)
    mount.push(epoch(1))
    years = np.array([1993, 1993, 2030]) - YEAR
    assert_moved(rover.station, (np.array(velocity(*ROVER[:2])) * years) @ enu(*ROVER[:2]) / 1000)


@pytest.mark.parametrize(
    ("source", "target", "codes"),
    [
        ("ITRF2020", "ETRF2000", (9988, 7930)),
        ("ETRF2014", "ITRF2014", (8401, 7789)),
        ("EPSG:5332", "ITRF2020", (5332, 9988)),
    ],
)
def test_a_change_of_frame_is_projs_at_the_rover(source, target, codes):
    mount = Bench(f'frame = "{target}"', source=f'frame = "{source}"\nepoch = "observation"')
    rover, at = mount.rover(*ROVER), rtcm.ecef(*ROVER)
    mount.push(epoch(1))
    assert_moved(rover.station, Transformer.from_crs(*codes).transform(*at, YEAR)[:3] - at)
    announced = rtcm.decode(only(rover.frames, 1300)[0])
    assert target == announced.DF563
    assert pytest.approx(YEAR - 1900) == announced.DF564
    assert target.startswith("ETRF") == rtcm.decode(only(rover.frames, 1302)[0]).DF567


def test_the_coordinate_stays_until_it_is_off_and_then_changes_between_epochs(bench):
    mount = bench()
    rover = mount.rover(*ROVER)
    mount.push(epoch(1))
    rover.go(ROVER[0] + 0.02, *ROVER[1:])  # 2.1 mm
    mount.push(epoch(2), observations(3, more=True))
    assert len(set(only(rover.frames, 1005))) == 1
    further, count = (ROVER[0] + 0.04, *ROVER[1:]), len(rover.frames)
    rover.go(*further)
    mount.push(observations(3, 1094), observations(4))
    assert numbers(rover.frames[count:]) == [1094, 1005, 1074]
    assert_moved(rover.station, motion(further, 1993 - YEAR))
    assert rover.servings == 2


def test_on_drift_hold_and_disconnect(bench):
    held, dropped = (
        bench(f'{TO_1993}on_drift = "{choice}"').rover(*ROVER) for choice in ("hold", "disconnect")
    )
    for rover in (held, dropped):
        rover.bench.push(epoch(1))
        rover.go(47.5, 8.0, 500)
        rover.bench.push(epoch(2))
        assert len(set(only(rover.frames, 1005))) == 1
    assert (held.dismissal, len(held.warnings), numbers(held.frames)[-1]) == (None, 1, 1094)
    assert "and is kept" in rtcm.text(held.frames)
    assert "mm off" in rtcm.text(dropped.frames[-1:])
    assert "mm off" in dropped.dismissal


def test_a_rover_outside_the_model_is_told_why_and_the_others_go_on(bench):
    mount = bench()
    rovers = [mount.rover() for _ in range(3)]
    mount.push(epoch(1))
    for rover, place in zip(rovers, (ROVER, (52, 13, 50), BASE), strict=True):
        mount.feed.locate(rover, GgaReader().feed(rtcm.gga(*place)))
    mount.push(epoch(2))
    assert [observations(2, 1094) in rover.frames for rover in rovers] == [True, False, True]
    assert "outside the model simulated" in rtcm.text(rovers[1].frames)
    assert rovers[1].dismissal == rtcm.text(rovers[1].frames)


@pytest.mark.parametrize(
    ("bad", "why"),
    [
        (rtcm.frame((1005, 12), size=12), "too few"),
        (station((0, 0, 0)), "not on the earth"),
        (station((1, 2, 3), number=1032), "not on the earth"),
        (station(rtcm.ecef(60, 25, 10)), "outside the model"),
    ],
)
def test_a_station_message_that_cannot_be_rewritten_never_gets_out(bench, bad, why):
    mount = bench()
    rover = mount.rover()
    mount.push(epoch(1), bad, observations(2))
    for one in (rover, mount.rover()):
        assert why in one.dismissal
        assert numbers(one.frames)[-1] == 1029
        assert bad not in one.frames
        assert observations(2) not in one.frames
    mount.push(epoch(3))
    assert_moved(mount.rover().station, motion(BASE, 1993 - YEAR))


def test_the_station_comes_before_any_observation(bench):
    mount, ephemeris = bench(), rtcm.frame((1019, 12), size=61)
    early = mount.rover(*ROVER)
    mount.push(observations(1), ephemeris)
    mount.steady_s += 5
    mount.push(observations(6))
    assert early.frames == [ephemeris]
    mount.push(station(), observations(7, more=True))
    late = mount.rover(*ROVER)
    mount.push(observations(7, 1094))
    assert numbers(early.frames) == [1019, 1005, 1300, 1302, 1074, 1074, 1094]
    assert observations(1) not in early.frames
    assert numbers(late.frames) == [1005, 1300, 1302, 1094]


def test_a_source_that_comes_back_must_name_its_station_again(bench):
    mount = bench()
    rover = mount.rover(*ROVER)
    mount.push(epoch(1))
    mount.feed.restart()
    newcomer = mount.rover(*ROVER)
    mount.push(observations(2))
    assert newcomer.frames == []
    elsewhere = np.add(ZIMMERWALD, 100)
    mount.push(station(elsewhere))
    for one in (rover, newcomer):
        assert_moved(one.station - 100, motion(ROVER, 1993 - YEAR))
        assert numbers(one.frames)[-4:] == [1005, 1300, 1302, 1074]


def test_an_old_stations_other_messages_are_not_sent_again(bench):
    mount = bench()
    mount.push(station(number=1006), station(number=1032), station(np.add(ZIMMERWALD, 100), 8))
    assert numbers(mount.rover().frames) == [1005, 1300, 1302]


def test_what_contradicts_the_new_frame_is_dropped(bench):
    mount = bench()
    rover = mount.rover()
    dropped = [rtcm.frame((number, 12), size=80) for number in (*range(1021, 1028), 1300, 1301, 1302, 4072)]
    kept = [
        rtcm.frame((4072, 12), (1, 12)),
        rtcm.frame((1014, 12)),
        rtcm.frame((3333, 12)),
        rtcm.frame((1074, 12)),
    ]
    kept.append(b"\xd3\x00\x00\x47\xea\x4b")
    mount.push(station(), *dropped, *kept)
    assert rover.frames[3:] == kept


def test_one_write_a_burst_and_a_repeat_for_a_newcomer(bench):
    mount = bench()
    rover = mount.rover(*ROVER)
    mount.push(epoch(0))
    rover.writes.clear()
    for second in range(1, 26):
        mount.steady_s = second
        mount.push(epoch(second))
    newcomers_repeat = rover.writes.pop(2)
    rover.writes[1:3] = [b"".join(rover.writes[1:3])]
    assert numbers(rtcm.split(newcomers_repeat)) == [1005, 1300, 1302]
    assert len(rover.writes) == 25
    assert len(only(rover.frames, 1300)) == 2


@pytest.mark.parametrize("year", [YEAR + 0.5, YEAR - 1.5])
def test_a_clock_that_steps(bench, year):
    """The plate carries base and rover alike, so a fixed source's coordinate must not jump with the clock."""
    fixed = bench('frame = "ETRF2000"\n' + TO_1993, source='frame = "ITRF2020"\nepoch = 2016.0')
    moving = bench('frame = "ETRF2000"\n' + TO_1993, source='frame = "ITRF2020"\nepoch = "observation"')
    rovers = [mount.rover(*ROVER) for mount in (fixed, moving)]
    for mount in (fixed, moving):
        mount.push(epoch(1))
        mount.observed_s = unix_s(year)
        mount.push(epoch(2), station(number=1006))
    assert len({tuple(rtcm.position(one)) for one in only(rovers[0].frames, 1005, 1006)}) == 1
    fresh = bench(
        'frame = "ETRF2000"\n' + TO_1993, source='frame = "ITRF2020"\nepoch = "observation"', year=year
    )
    fresh.push(epoch(2))
    assert list(rovers[1].station) == list(fresh.rover(*ROVER).station)
    assert np.linalg.norm(rovers[1].station - rtcm.position(only(rovers[1].frames, 1005)[0])) > 0.01


@pytest.mark.parametrize(("fix", "years"), [(1, 1993 - YEAR), (2, 0), (4, 0), (5, 0)])
def test_a_corrected_position_is_not_shifted_twice(bench, fix, years):
    mount = bench()
    (position,) = positions(mount.correction, [GgaReader().feed(rtcm.gga(*ROVER, fix=fix))], YEAR)
    lat, lon, height = rtcm.geodetic(rtcm.ecef(*ROVER) + motion(ROVER, years))
    shift = "+proj=helmert +x=-674.374 +y=-15.056 +z=-405.346"
    to_lv95 = f"+proj=pipeline +step {shift} +step +inv +proj=cart +ellps=bessel"
    bessel = Transformer.from_pipeline(to_lv95).transform(*rtcm.ecef(lat, lon, height))
    east, north = Transformer.from_crs(4150, 2056).transform(bessel[1], bessel[0])
    assert (position.east_m, position.north_m, position.height_m) == pytest.approx(
        (east, north, height), abs=1e-4
    )
    assert "frame CHTRS95, epoch 1993.0" in str(position)


@pytest.mark.parametrize("choice", ["hold", "disconnect"])
def test_a_coordinate_that_was_never_sent_is_not_held(bench, choice):
    mount = bench(f'{TO_1993}on_drift = "{choice}"')
    rover = mount.rover(47.5, 8.0, 500)
    rover.go(*ROVER)
    mount.push(epoch(1))
    assert_moved(rover.station, motion(ROVER, 1993 - YEAR))


def test_a_held_shift_is_given_up_when_the_station_changes_anyway(bench):
    mount = bench(f'{TO_1993}on_drift = "hold"')
    rover = mount.rover(47.5, 8.0, 500)
    mount.push(epoch(1))
    rover.go(*ROVER)
    mount.push(epoch(2, np.add(ZIMMERWALD, 100), 8))
    assert_moved(rover.station - 100, motion(ROVER, 1993 - YEAR))


def test_another_stations_observations_wait_for_its_coordinate(bench):
    mount = bench()
    rover = mount.rover(*ROVER)
    mount.push(epoch(1), observations(2, station_id=8))
    assert numbers(rover.frames)[-1] == 1094
    mount.push(station(np.add(ZIMMERWALD, 100), 8))
    assert [rtcm.decode(one).DF003 for one in rover.frames[-2:]] == [8, 8]
    assert numbers(rover.frames)[-2:] == [1005, 1074]


def test_a_1032_of_zeros_is_left_out(bench):
    mount = bench()
    rover = mount.rover(*ROVER)
    mount.push(station(), station((0, 0, 0), number=1032), observations(1))
    assert numbers(rover.frames) == [1005, 1300, 1302, 1074]
