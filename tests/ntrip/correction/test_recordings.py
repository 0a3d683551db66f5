"""Real recordings through a mountpoint, judged by PROJ and RTKLIB."""

import random
import subprocess

import numpy as np
import pytest
from pyproj import Transformer

from tests.support import rtcm
from tests.support.command import epochcaster
from tests.support.feeds import Bench, enu, simulated_model
from tests.support.live import running, write_config
from tests.support.needs import program, shared
from tests.support.rinex import base_observations
from tests.support.rtcm import number, only

SSR = {*range(1057, 1069), *range(1240, 1271), 4076}
OURS = {*rtcm.STATIONS, *range(1021, 1028), 1300, 1301, 1302}
RTK_ROVER = np.array([-3962108.673, 3381309.574, 3668678.638])


def others(frames):
    """Those that neither hold a station nor describe a frame; 4072.0 is a moving base's position."""
    return [one for one in frames if number(one) not in OURS and one[3:6] != b"\xfe\x80\x00"]


def test_every_recording_keeps_its_other_frames():
    paths = [path for path in shared("rtcm").rglob("*") if path.is_file() and path.suffix != ".txt"]
    assert len(paths) >= 29
    sizes = random.Random(1)
    for path in sorted(paths):
        data = path.read_bytes()
        sent = rtcm.split(data)
        plain, moved = (
            Bench(""),
            Bench('frame = "ITRF2014"', source='frame = "ITRF2020"\nepoch = "observation"'),
        )
        for mount in (plain, moved):
            rover, at = mount.rover(), 0
            while at < len(data):
                size = sizes.choice((1, 7, 100, 1500))
                size = sizes.randint(1, size)
                mount.push(data[at : at + size])
                at += size
            mount.finish()
            if mount is plain:
                assert b"".join(rover.writes) == b"".join(sent), path.name
        got, kept = rover.frames, [one for one in others(sent) if number(one) not in SSR]
        assert b"".join(got) == b"".join(rover.writes)
        assert [one for one in got if number(one) not in OURS] == kept, path.name
        assert rtcm.numbers(only(got, *rtcm.STATIONS)) == rtcm.numbers(only(sent, *rtcm.STATIONS)), path.name
        assert not set(only(got, *OURS)) & set(sent), path.name


def replay(folder, config, recording, day, *more):
    output = folder / "out.rtcm3"
    arguments = ("--mountpoint", "M", "--input", recording, "--output", output, "--date", day, *more)
    done = epochcaster("replay", write_config(folder, config), *arguments)
    assert done.returncode == 0, done.stderr
    return output.read_bytes(), done.stderr


def one_mountpoint(frame, mountpoint):
    source = f'[sources.S]\ntype = "push"\npassword = "secret"\nframe = "{frame}"\nepoch = "observation"\n'
    return f'{source}date = 2021-03-19\n[mountpoints.M]\nsource = "S"\npublic = true\n{mountpoint}\n'


@pytest.mark.parametrize(
    ("name", "rover"), [("aamakinen.rtcm3", None), ("piksi-5Hz.rtcm3", (61.7, 23.3, 150))]
)
def test_finnish_recordings_agree_with_projs_deformation(tmp_path, name, rover):
    grid, recording = shared("grids/eur_nkg_nkgrf17vel.tif"), shared(f"rtcm/{name}")
    model = f'epoch = 2000.0\nmodel = "nordic"\n[models.nordic]\npath = "{grid}"\nframe = "ETRF2014"'
    more = ("--rover", ",".join(map(str, rover))) if rover else ()
    output, _ = replay(tmp_path, one_mountpoint("ETRF2014", model), recording, "2021-01-01", *more)
    base = rtcm.position(only(rtcm.split(recording.read_bytes()), 1005, 1006)[0])
    at = rtcm.ecef(*rover) if rover else base
    deformation = Transformer.from_pipeline(f"+proj=deformation +grids={grid} +dt=-21.002 +ellps=GRS80")
    expected = base + deformation.transform(*at, errcheck=True) - at
    (station,) = set(only(rtcm.split(output), 1005, 1006))
    print("error_mm", 1000 * np.linalg.norm(rtcm.position(station) - expected))
    assert np.linalg.norm(expected - base) > 0.1
    assert np.linalg.norm(rtcm.position(station) - expected) < 0.0002


def test_the_turin_recording_runs_through_swiss_the_same_each_time(tmp_path):
    recording, config = shared("rtcm/ublox-zed-f9r.log"), one_mountpoint("ETRF2000", "epoch = 1993.0")
    output, log = replay(tmp_path, config, recording, "2021-01-01")
    assert replay(tmp_path, config, recording, "2021-01-01")[0] == output
    assert "provisional" in log
    before, after = (only(rtcm.split(data), 1006) for data in (recording.read_bytes(), output))
    assert len(before) == len(after) == 6
    assert 0.001 < np.linalg.norm(rtcm.position(after[0]) - rtcm.position(before[0])) < 0.05


def solve(folder, corrections):
    """The fixed solutions of RTKLIB, which takes the base's coordinate from the stream."""
    (folder / "base.rtcm3").write_bytes(corrections)
    observations = base_observations("base.rtcm3", folder)
    base = next(line for line in observations.read_text().splitlines() if "APPROX POS" in line)
    files = [shared("rtk/SEPT078M1.21O"), "base.obs", shared("rtk/SEPT078M.21P")]
    options = ["-p", "2", "-f", "2", "-sys", "G,E", "-m", "15", "-e", "-r", *base[:42].split()]
    done = subprocess.run(
        [program("rnx2rtkp"), *options, *files], cwd=folder, check=True, capture_output=True, text=True
    )
    rows = [line.split() for line in done.stdout.splitlines() if not line.startswith("%")]
    return np.array([row[2:5] for row in rows if row[5] == "1"], dtype=float)


async def test_real_rtk_lands_on_the_rovers_own_reference_epoch_position(tmp_path):
    recording = shared("rtk/base_reencoded.rtcm3").read_bytes()
    lat, lon, height = rtcm.geodetic(RTK_ROVER)

    def velocity(north, east):
        return -4 + 20 * (east - lon), 3 - 15 * (east - lon), 2 + 25 * (east - lon) + 10 * (north - lat)

    model = simulated_model(tmp_path / "v.tif", velocity, lat, lon, "ITRF2014")
    async with running(
        tmp_path, one_mountpoint("ITRF2014", 'epoch = 1993.0\nmodel = "simulated"') + model
    ) as live:
        rovers = await live.rover("M", rtcm.gga(lat, lon, height)), await live.rover("M")
        (await live.base("S")).send(recording)
        with_gga, without = [b"".join(await rover.until_frame(rtcm.split(recording)[-1])) for rover in rovers]
    today = solve(tmp_path, recording)
    expected = today + np.array(velocity(lat, lon)) @ enu(lat, lon) * (1993 - 2021.212) / 1000
    errors, errors_without = (
        np.linalg.norm(solve(tmp_path, data) - expected, axis=1) for data in (with_gga, without)
    )
    print("worst_mm", (1000 * errors.max(), 1000 * errors_without.max()))
    assert len(errors) == 60
    assert np.linalg.norm(today.mean(axis=0) - RTK_ROVER) < 0.01
    assert errors.max() < 0.001
    assert errors_without.min() > 0.03


def test_a_large_shift_of_the_base_costs_rtk_little(tmp_path):
    """The engine takes its lines of sight and its troposphere from the shifted coordinate."""
    frames = rtcm.split(shared("rtk/base_reencoded.rtcm3").read_bytes())
    today, axes = solve(tmp_path, b"".join(frames)), enu(*rtcm.geodetic(RTK_ROVER)[:2])
    for name, shift_m in (("sideways", np.array([0.67, 0.67, 0]) @ axes), ("up", 0.6 * axes[2])):
        moved = (
            rtcm.station(rtcm.position(one) + shift_m, rtcm.decode(one).DF003)
            if number(one) in (1005, 1006)
            else one
            for one in frames
        )
        worst_mm = 1000 * np.linalg.norm(solve(tmp_path, b"".join(moved)) - today - shift_m, axis=1).max()
        print(name, "worst_mm", worst_mm)
        assert worst_mm < 1
