"""Recordings as people pass them around, and their time."""

import asyncio
import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

from ntrip.cli.main import app
from ntrip.recordings.playback import files_of, play
from ntrip.recordings.records import Kind, Record, pack_header, pack_record
from ntrip.rtcm.epochs import EpochTracker
from ntrip.sources.mqtt import Punctuality
from tests.support import rtcm
from tests.support.live import running
from tests.support.needs import shared
from tests.support.network import network
from tests.support.rtcm import epoch, observations
from transform.errors import TransformError

PLAIN = b"".join(epoch(second) for second in range(100, 110))
DAY = datetime.date(2026, 1, 1)


def ours(at_s):
    return pack_header({"source": "S"}) + pack_record(Record(at_s, Kind.SOURCE, PLAIN))


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"a/base": data, "README.txt": b"hello", "__MACOSX/a/._base": b"\0"}),
    "gzip in zip": lambda data: zipped({"base.gz": gzip.compress(data)}),
}


def played(folder, data):
    (folder / "f").write_bytes(data)
    return list(play(files_of(folder / "f"), DAY))


@pytest.mark.parametrize("packer", PACKERS)
def test_a_packed_recording_is_read_whatever_its_name(tmp_path, packer):
    for data in (PLAIN, ours(1.8e9)):
        assert played(tmp_path, data) == played(tmp_path, PACKERS[packer](data))
        assert "30 frames, 0 bad CRCs" in CliRunner().invoke(app, ["inspect", str(tmp_path / "f")]).stdout
    damaged = bytearray(PACKERS[packer](PLAIN))
    damaged[60:70] = bytes(10)
    with pytest.raises(TransformError, match="cannot be unpacked"):
        played(tmp_path, damaged)


def test_a_cut_is_a_warning_and_what_cannot_be_one_stream_is_named(tmp_path, caplog):
    assert played(tmp_path, gzip.compress(PLAIN)[:-6]) == played(tmp_path, PLAIN)
    assert "cut off" in caplog.text
    with pytest.raises(TransformError, match=r"several streams \(base.rtcm3, rover.rtcm3\)"):
        played(tmp_path, zipped({"base.rtcm3": PLAIN, "rover.rtcm3": PLAIN}))
    with pytest.raises(TransformError, match="zstd; unpack it first"):
        played(tmp_path, b"\x28\xb5\x2f\xfd" + PLAIN)


def test_a_folder_of_ours_may_be_packed_in_part_or_whole(tmp_path):
    files = {"1.ecrec.gz": gzip.compress(ours(1.8e9)), "2.ecrec": ours(1.8e9 + 1)}
    for name, data in (files | {"2.ecrec.xz": lzma.compress(files["2.ecrec"])}).items():
        (tmp_path / name).write_bytes(data)
    assert [record.at_s for record in play(files_of(tmp_path), None)] == [1.8e9, 1.8e9 + 1]
    assert played(tmp_path, zipped(files)) == list(play(files_of(tmp_path), DAY))


async def test_a_packed_recording_is_a_source(tmp_path):
    (tmp_path / "r.xz").write_bytes(lzma.compress(PLAIN))
    text = '[sources.S]\ntype = "replay"\npath = "r.xz"\nspeed = 100\nloop = true\n'
    async with running(tmp_path, text + '[mountpoints.M]\nsource = "S"\npublic = true\n') as live:
        await (await live.rover("M")).until_frame(observations(109, 1094))


async def test_inspect_gives_the_casters_reason_and_not_the_password():
    async with network() as net:
        net.reply, net.hangs_up = b"HTTP/1.1 403 Forbidden\r\n\r\nthe account me:hush has expired\n", True
        url = net.url.replace("//", "//me:hush@")
        done = await asyncio.to_thread(CliRunner().invoke, app, ["inspect", url])
    assert "403: the account me:*** has expired" in str(done.exception)


def test_beidou_times_below_zero_at_the_start_of_a_week():
    path = shared("rtk/stromlo/week-rollover-STR17.rtcm3")
    assert set(np.diff([record.at_s for record in play([path], DAY)])) == {1}
    assert re.search(r"1127 +\d+ +1\.0 s", CliRunner().invoke(app, ["inspect", str(path)]).stdout)


def test_a_beidou_time_below_zero_is_of_the_same_epoch():
    gps, beidou = EpochTracker().mark([observations(3, more=True), observations(-11, 1124)])
    assert gps.time_ms == beidou.time_ms == 3000


@pytest.mark.parametrize("off_s", [14, -14, 3600, -3600, 40_000])
@pytest.mark.parametrize("wrong", [range(10, 11), range(10, 20), range(10, 30), range(1)], ids=str)
@pytest.mark.parametrize("which", [1074, 1094, 1114])
def test_no_one_constellation_moves_the_clock(tmp_path, which, wrong, off_s):
    data = b"".join(
        observations(50_000 + second + off_s * (number == which and second in wrong), number, number != 1114)
        for second in range(30)
        for number in (1074, 1094, 1114)
    )
    times_s = [record.at_s for record in played(tmp_path, data)]
    assert list(np.diff(times_s)) == [1] * 29
    assert abs(times_s[0] % 86_400 - (50_000 - 18)) <= 14


def test_a_lone_wrong_time_counts_for_nothing_and_a_real_gap_in_full(tmp_path):
    seconds = [100, 101, 9000, 103, 104, 2, 106, 700, 701]
    records = played(tmp_path, b"".join(map(observations, seconds)))
    assert [record.at_s % 86_400 + 18 for record in records] == [100, 101, 103, 104, 106, 700, 701]


@pytest.mark.parametrize("wrong", [range(5, 6), range(5, 10)], ids=str)
def test_a_time_in_the_future_does_not_make_a_constellation_late_for_good(wrong):
    punctuality, passed = Punctuality(2, -10), []
    for second in range(20):
        burst = observations(second, more=True) + observations(second + 100 * (second in wrong), 1094)
        messages = EpochTracker().mark(rtcm.split(burst))
        passed.append(sum(punctuality.passes(one, second) for one in messages) == 2)
    assert all(passed[6 if len(wrong) == 1 else 16 :])
