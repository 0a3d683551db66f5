"""`msm = 4` on mountpoints of each kind."""

import pytest

from tests.support import rtcm
from tests.support.command import succeed
from tests.support.feeds import Bench
from tests.support.live import SWISS, running, write_config
from tests.support.msm import cut_short, msm
from tests.support.rtcm import numbers, only, station
from transform.errors import SettingsError

MSM = range(1071, 1138)
SMALL = SWISS + 'msm = 4\ndrop_constellations = "galileo"\n'


def epoch(*kinds, second=1):
    return [msm(number, second, more=index < len(kinds) - 1) for index, number in enumerate(kinds)]


def sent(settings, frames):
    mount = Bench(f"msm = 4\n{settings}")
    rover = mount.rover()
    for frame in [station(), *frames]:
        mount.push(frame)
    return only(rover.frames, *MSM)


@pytest.mark.parametrize("settings", ["", "epoch = 1993.0"])
def test_each_kind_goes_out_as_msm4(settings):
    assert sent(settings, epoch(1075, 1086, 1097, 1124)) == epoch(1074, 1084, 1094, 1124)


@pytest.mark.parametrize(
    "settings",
    [
        'drop_constellations = ["BeiDou"]',
        "drop_messages = [1127]",
        "drop_messages = [1124]",
        "only_messages = [1005, 1074, 1097]",
        "message_period_s = { 1127 = 2 }",
        "message_period_s = { 1124 = 2 }",
    ],
)
def test_the_epoch_ends_at_once_without_its_last_constellation(settings):
    assert sent(settings, epoch(1077, 1097, 1127)) == epoch(1074, 1094)


def test_a_constellation_takes_its_ephemerides_and_biases_with_it():
    mount = Bench('drop_constellations = "GLONASS"')
    rover = mount.rover()
    mount.push(*(rtcm.frame((number, 12), size=45) for number in (1019, 1020, 1230)), *epoch(1077, 1087))
    assert numbers(rover.frames) == [1019, 1077]


def test_a_frame_that_cannot_be_converted_is_left_out_counted_and_logged(caplog):
    mount = Bench("msm = 4")
    rover = mount.rover()
    for second in (1, 2):
        gps, galileo = epoch(1077, 1097, second=second)
        mount.push(gps, cut_short(galileo))
    assert rover.frames == [msm(1074, 1), msm(1074, 2)]
    assert mount.correction.counts.unconverted == 2
    [line] = caplog.messages
    assert "mountpoint M, from source S: a 1097 of station 7 cannot be converted" in line


@pytest.mark.parametrize(
    "frames",
    [
        epoch(1074, 1077, 1094, 1097),
        epoch(1077, 1097, 1074, 1094),
        epoch(1074, 1094) + epoch(1077, 1097),
        [cut_short(msm(1077, more=True)), *epoch(1074, 1096, 1097)],
    ],
)
def test_a_source_with_two_kinds_gives_each_observation_once(frames):
    assert sent("", frames + epoch(1077, second=2)) == epoch(1074, 1094) + epoch(1074, second=2)


def test_a_constellation_in_two_frames_keeps_both():
    def parts(number):
        return [msm(number, more=True), msm(number, first_satellite=20)]

    assert sent("", parts(1077)) == parts(1074)


@pytest.mark.parametrize(
    ("mountpoint", "source", "words"),
    [
        ("msm = 5", "", "msm: should be 4"),
        ('drop_constellations = ["GLO"]', "", "one of GPS, GLONASS"),
        ("msm = 4", 'format = "CMR+"', "without being looked at"),
    ],
)
def test_bad_settings(mountpoint, source, words):
    with pytest.raises(SettingsError, match=words):
        Bench(mountpoint, source)


async def test_live_and_behind_a_vrs_source_with_a_true_sourcetable(tmp_path):
    async with running(tmp_path, SMALL) as back:
        text = f'[sources.V]\ntype = "vrs"\nurl = "ntrip://127.0.0.1:{back.port}/PLAIN"\n'
        text += '[mountpoints.M]\nsource = "V"\npublic = true\nmsm = 4\n'
        async with running(tmp_path, text, "front.toml") as front:
            direct, virtual = await back.rover("FIXED"), await front.rover("M", rtcm.gga(46.9, 7.5, 900))
            base = await back.base()
            for second in (1, 2, 3):  # the later ones are known by sight
                base.send(station() + b"".join(epoch(1077, 1097, second=second)))
                await direct.until_frame(msm(1074, second))
                await virtual.until_frame(msm(1094, second))
            assert numbers(only(direct.frames, *MSM)) == [1074] * 3
            assert numbers(only(virtual.frames, *MSM)) == [1074, 1094] * 3
        rows = {row[1]: row for row in await back.table()}
    assert [entry[:4] for entry in rows["FIXED"][4].split(",")] == ["1005", "1074", "1300", "1302"]
    assert (rows["FIXED"][6], rows["PLAIN"][6]) == ("GPS", "GPS+GAL")


def test_replay(tmp_path):
    (tmp_path / "in").write_bytes(station() + b"".join(epoch(1077, 1097)))
    arguments = ["--mountpoint", "FIXED", "--input", tmp_path / "in", "--output", tmp_path / "out"]
    arguments = ["replay", write_config(tmp_path, SMALL), *arguments, "--date", "2026-01-01"]
    succeed(*arguments)
    assert only(rtcm.split((tmp_path / "out").read_bytes()), *MSM) == [msm(1074)]
