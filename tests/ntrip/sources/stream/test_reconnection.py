"""A base that comes back under the same number and names its station late: the same antenna, or another."""

import logging

import numpy as np
import pytest

from ntrip.rtcm.epochs import EpochTracker
from ntrip.rtcm.msm import phase_ranges_m
from ntrip.rtcm.phases import continues, phases_in
from ntrip.sources.stream import distributor
from tests.ntrip.sources.stream.test_passing_states import ELSEWHERE
from tests.support import rtcm, stromlo
from tests.support.live import hung_up, running, taken, until
from tests.support.needs import shared
from tests.support.rtcm import ZIMMERWALD, epoch, observations, station


@pytest.fixture(autouse=True)
def quick(monkeypatch, caplog):
    monkeypatch.setattr(distributor, "RESUME_AFTER_S", 0.02)
    caplog.set_level(logging.INFO)


def simulated(second, moved_m=0.0):
    """MSM4 of eight satellites whose ranges bend as real ones do, under a drifting clock."""
    ranges_ms = [
        (2.1e7 + 4e5 * n + (n - 4) * (150 * second + 0.02 * second**2) + 90 * second + moved_m * np.cos(n))
        / 299_792.458
        for n in range(8)
    ]
    roughs = [round(1024 * one) for one in ranges_ms]
    return rtcm.frame(
        *((1074, 12), (7, 12), (1000 * second, 30), (0, 19), (255 << 56, 64), (1 << 30, 32), (255, 8)),
        *((one >> 10, 8) for one in roughs),
        *((one, 10) for one in roughs),
        (0, 15 * 8),
        *((round((one - rough / 1024) * 2**29), 22) for one, rough in zip(ranges_ms, roughs, strict=True)),
        (0, 11 * 8),
    )


async def come_back(live, before):
    rover, base = await live.rover("FIXED"), await live.base()
    await taken(live, base, before)
    await rover.until_frame(rtcm.split(before)[-1])
    await hung_up(live, base)
    return rover, await live.base()


async def test_phases_that_go_on_lose_no_epoch_and_need_no_word(tmp_path):
    async with running(tmp_path) as live:
        rover, base = await come_back(live, station() + simulated(1) + simulated(2))
        base.send(simulated(7) + simulated(8))
        frames = await rover.until_frame(simulated(8))
        assert simulated(7) in frames
        assert "assumed" not in rtcm.text(frames)


@pytest.mark.parametrize("moved_m", [0.3, 300])
async def test_a_base_that_was_moved_is_not_served_under_its_old_coordinate(tmp_path, caplog, moved_m):
    async with running(tmp_path) as live:
        rover, base = await come_back(live, station() + simulated(1) + simulated(2))
        count, place = len(rover.frames), np.add(ZIMMERWALD, (moved_m, 0, 0))
        base.send(simulated(7, moved_m) + simulated(8, moved_m))
        await until(lambda: "other carrier phases" in caplog.text)
        base.send(station(place) + simulated(9, moved_m))
        first = rtcm.only((await rover.until_frame(simulated(9, moved_m)))[count:], 1005, 1074)[0]
        assert np.linalg.norm(rtcm.position(first) - place) < 0.1


async def test_without_phases_the_rover_is_told_what_is_assumed_and_if_it_was_wrong(tmp_path, caplog):
    async with running(tmp_path) as live:
        rover, base = await come_back(live, epoch(0))
        base.send(epoch(1)[25:])
        assert "is assumed" in rtcm.text(await rover.until_frame(observations(1, 1094)))
        base.send(epoch(2, ELSEWHERE))
        for said in (rtcm.text(await rover.until_frame(observations(2, 1094))), caplog.text):
            assert "519615 mm from its last" in said


async def test_an_assumed_coordinate_lapses(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(distributor, "CONFIRM_S", 0.02)
    async with running(tmp_path) as live:
        rover, base = await come_back(live, epoch(0))
        base.send(epoch(1)[25:])
        await until(lambda: "has sent no station message" in caplog.text)
        count = len(await rover.until_frame(observations(1, 1094)))
        await taken(live, base, epoch(2)[25:])
        base.send(epoch(3, ELSEWHERE))
        first = rtcm.only((await rover.until_frame(observations(3, 1094)))[count:], 1005, 1074)[0]
        assert np.linalg.norm(rtcm.position(first) - ELSEWHERE) < 1


def gps_phases(bursts):
    messages = EpochTracker().mark(rtcm.only(rtcm.split(b"".join(bursts)), 1074, 1077))
    return {(0, satellite, 0): one for (_, satellite, _), one in phases_in(messages).items()}


@pytest.mark.parametrize("gap_s", [1, 10, 59])
def test_two_real_stations_are_told_apart(gap_s):
    before = gps_phases(stromlo.base_bursts(100, 4))
    assert continues(before, gps_phases(stromlo.base_bursts(103 + gap_s, 2))) is True
    assert continues(before, gps_phases(stromlo.station_bursts(103 + gap_s, 2))) is False


def test_phase_ranges_are_those_of_pyrtcm():
    [frame] = rtcm.only(rtcm.split(stromlo.base_bursts(100, 1)[0]), 1077)
    said, (satellite, _, range_m) = rtcm.decode(frame), next(phase_ranges_m(frame))
    assert satellite == int(said.PRN_01)
    assert range_m == pytest.approx((said.DF397_01 + said.DF398_01 + said.DF406_01) * 299_792.458, abs=0.001)
    frames = rtcm.only(rtcm.split(shared("rtcm/leica.rtcm").read_bytes()), 1004)[:2]
    said, phases = rtcm.decode(frames[0]), phases_in(EpochTracker().mark(frames))
    range_m = said.DF014_01 * 299_792.458 + said.DF011_01 + said.DF012_01
    assert next(iter(phases[1004, said.DF009_01, 0].values())) == pytest.approx(range_m, abs=0.001)
