"""Recording, and playing back."""

import os
import struct
from datetime import UTC, date, datetime

import numpy as np
import pytest
from pyproj import Transformer

from ntrip.recordings.playback import play
from tests.support import rtcm
from tests.support.command import epochcaster
from tests.support.live import SWISS, running, until, write_config
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations, only, split

WEEK_S = 604_800
MOVING = SWISS.replace("CHTRS95", "ITRF2020").replace(
    "epoch = 1993.0", 'frame = "ETRF2000"\ntolerance_mm = 0.01'
)


def replay(folder, text, data, *more, mountpoint="FIXED"):
    recording, output = folder / "in", folder / "out"
    if isinstance(data, bytes):
        recording.write_bytes(data)
    arguments = ("--mountpoint", mountpoint, "--input", recording if isinstance(data, bytes) else data)
    done = epochcaster(
        "replay", write_config(folder, text, "lab.toml"), *arguments, "--output", output, *more
    )
    done.output = output.read_bytes() if output.exists() else None
    return done


@pytest.mark.parametrize(
    ("day", "first_s"),
    [(date(2021, 3, 20), WEEK_S - 5), (date(2021, 12, 31), 6 * 86400 - 5), (date(2022, 12, 31), WEEK_S - 5)],
)
def test_time_runs_on_through_a_gps_week_and_a_new_year(tmp_path, day, first_s):
    def glonass(second):
        return rtcm.frame(
            (1084, 12), (7, 12), (0, 3), ((second - 18 + 10_800) % 86_400 * 1000, 27), (1, 1), size=30
        )

    seconds = range(first_s, first_s + 40)
    data = b"".join(rtcm.station() + glonass(second) + observations(second % WEEK_S) for second in seconds)
    done = replay(tmp_path, MOVING, data, "--date", day)
    times = [record.at_s for record in play([tmp_path / "in"], day)]
    assert datetime.fromtimestamp(times[0], UTC) == datetime(
        day.year, day.month, day.day, 23, 59, 37, tzinfo=UTC
    )
    assert list(np.diff(times)) == [1] * 39
    year = day.year + day.timetuple().tm_yday / 365
    expected = Transformer.from_crs(9988, 7930).transform(*ZIMMERWALD, year)[:3]
    stations = only(split(done.output), 1005)
    assert len(stations) == 40
    assert all(rtcm.position(one) == pytest.approx(expected, abs=1e-4) for one in stations)
    assert only(split(done.output), 1074, 1084) == only(split(data), 1074, 1084)


def test_a_plain_mountpoint_copies_frames_and_other_formats(tmp_path):
    assert replay(tmp_path, SWISS, b"noise" + epoch(1), mountpoint="PLAIN").output == epoch(1)
    cmr, stated = (
        b"\x02CMR\x03" * 900,
        SWISS.partition("[mountpoints.FIXED]")[0].replace('"secret"', '"x"\nformat = "CMR"'),
    )
    assert replay(tmp_path, stated, cmr, mountpoint="PLAIN").output == cmr
    assert "set format in [sources.ZIMM]" in replay(tmp_path, SWISS, cmr, mountpoint="PLAIN").stderr


@pytest.mark.parametrize(
    ("keys", "data", "more", "why"),
    [
        ("", epoch(1), (), "give --date"),
        ("", b"", ("--date", "2021-03-19"), "empty"),
        ("", b"\x02CMR\x03", ("--date", "2021-03-19"), "no RTCM 3"),
        ("", epoch(1), ("--rover", "2600000,1200000,500"), "degrees and metres"),
        (
            'heights = "NAVIGATION"\nreceiver_heights = "NAVIGATION"\nheight_method = "station"',
            epoch(1),
            ("--date", "2021-03-19"),
            "give --rover",
        ),
    ],
)
def test_refusals_leave_an_earlier_output_alone(tmp_path, keys, data, more, why):
    (tmp_path / "out").write_bytes(b"earlier")
    done = replay(tmp_path, SWISS + keys, data, *more)
    assert (done.returncode != 0, why in done.stderr, done.output) == (True, True, b"earlier")


def test_the_input_is_never_overwritten(tmp_path):
    (tmp_path / "out").write_bytes(epoch(1))
    done = replay(tmp_path, SWISS, tmp_path / "out", "--date", "2021-03-19")
    assert (done.returncode, done.output) == (1, epoch(1))


def test_a_rover_outside_the_model_fails(tmp_path):
    done = replay(tmp_path, SWISS, epoch(1), "--date", "2021-03-19", "--rover", "-33.4,-70.6,570")
    assert (done.returncode, set(numbers(split(done.output)))) == (1, {1029})
    assert "outside the provisional model swiss" in done.stderr


async def test_a_recorded_session_replays_to_the_bytes_that_the_rover_got(tmp_path, monkeypatch):
    monkeypatch.setattr("ntrip.correction.transforming._NEWCOMER_S", 1000)
    text = (
        SWISS.replace('"secret"', '"secret"\nrecord = "kept"')
        + 'heights = "NAVIGATION"\nrecord = "kept"\nrepeat_s = 1000\n'
    )
    text += "[recording]\nrotate_minutes = 0.0001\n"
    async with running(tmp_path, text) as live:
        base = await live.base()
        base.send(epoch(0))
        await until(lambda: live.caster.sources.streams["ZIMM"].station_message)
        rover, sent = await live.rover("FIXED"), epoch(0)
        for second, place in enumerate([(46.55, 7.95, 2000), (47.3, 8.5, 450), (46.8, 9.8, 1600)], 1):
            rover.send(rtcm.gga(*place, fix=4))
            await rover.until(lambda frames, second=second: len(set(only(frames, 1023))) == second)
            base.send(b"noise" + epoch(second))
            sent += b"noise" + epoch(second)
            await rover.until_frame(observations(second, 1094))
        rover.close()
        await until(lambda: not live.caster.sessions.rovers)
    (session,) = (tmp_path / "kept" / "FIXED").iterdir()
    assert len(list(session.iterdir())) > 1
    assert replay(tmp_path, text, session).output == rover.raw
    for folder, options, expected in (
        (session, ["--sent"], rover.raw),
        (tmp_path / "kept" / "ZIMM", [], sent),
    ):
        saved = tmp_path / f"{folder.name}.bin"
        epochcaster("inspect", folder, *options, "--output", saved)
        assert saved.read_bytes() == expected
    assert (
        "was recorded with frame CHTRS95"
        in replay(tmp_path, text.replace("CHTRS95", "ETRF2000"), session).stderr
    )


def recording(version, *records):
    """Built here from the format's description, so that this test holds version 1 still."""
    head = (
        b'EPOCHCASTER RECORDING %d {"source": "ZIMM", "frame": "ITRF2020", "epoch": "observation"}\n'
        % version
    )
    return head + b"".join(struct.pack(">dBI", at, kind, len(data)) + data for at, kind, data in records)


async def test_a_version_1_recording_plays_offline_and_live_even_if_cut(tmp_path):
    new_year_2010 = 1_262_304_000
    records = [
        (new_year_2010, 2, rtcm.gga(46.5, 8, 900)),
        (new_year_2010, 1, epoch(1)),
        (new_year_2010, 3, epoch(9)),
    ]
    records += [
        (new_year_2010 + 0.3, 4, b""),
        (new_year_2010 + 0.4, 1, epoch(2)),
        (new_year_2010 + 1, 1, epoch(3)),
    ]
    done = replay(tmp_path, MOVING, recording(1, *records)[: -len(epoch(3)) - 4])
    at = rtcm.ecef(46.5, 8, 900)
    shift = Transformer.from_crs(9988, 7930).transform(*at, 2010.0)[:3] - at
    assert rtcm.position(split(done.output)[0]) == pytest.approx(ZIMMERWALD + shift, abs=1e-4)
    assert only(split(done.output), 1094) == [observations(1, 1094), observations(2, 1094)]
    assert "cut off" in done.stderr
    async with running(
        tmp_path,
        MOVING.replace('"push"\npassword = "secret"', '"replay"\npath = "in"\nloop = true\nspeed = 5'),
    ) as live:
        rover = await live.rover("FIXED")
        await rover.until_frame(observations(2, 1094))
    assert rtcm.decode(only(rover.frames, 1300)[0]).DF564 == 110
    assert "upgrade" in replay(tmp_path, MOVING, recording(2)).stderr


async def test_old_recordings_go_and_an_unwritable_folder_holds_nobody_up(tmp_path, caplog):
    old, other = tmp_path / "kept" / "ZIMM" / "old.ecrec", tmp_path / "kept" / "ZIMM" / "notes.txt"
    old.parent.mkdir(parents=True)
    for path in (old, other, tmp_path / "kept" / "FIXED"):
        path.touch()
        os.utime(path, (0, 0))
    text = (
        SWISS.replace('"secret"', '"secret"\nrecord = "kept"')
        + 'record = "kept"\n[recording]\nkeep_days = 1\n'
    )
    async with running(tmp_path, text) as live:
        rover, base = await live.rover("FIXED"), await live.base()
        await until(lambda: base.send(epoch(1)) or ("have a gap" in caplog.text and not old.exists()))
        base.send(epoch(2))
        await rover.until_frame(observations(2, 1094))
    assert other.exists()


def test_a_stream_that_was_corrected_already_is_pointed_out(tmp_path):
    once = replay(tmp_path, SWISS, epoch(1), "--date", "2021-03-19")
    twice = replay(tmp_path, SWISS, once.output, "--date", "2021-03-19")
    assert "announces" not in once.stderr
    assert (
        "announces 'CHTRS95' at 1993.00 in 1300, but its settings say CHTRS95 at observation" in twice.stderr
    )
