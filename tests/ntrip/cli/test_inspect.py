import asyncio
import re

from tests.support import rtcm
from tests.support.command import epochcaster
from tests.support.live import SWISS, running, until
from tests.support.needs import shared


def test_a_file(tmp_path):
    (tmp_path / "f").write_bytes(b"".join(rtcm.epoch(second) for second in range(0, 10, 2)) + b"noise")
    said = epochcaster("inspect", tmp_path / "f").stdout
    assert "15 frames, 0 bad CRCs, 5 other bytes" in said
    assert re.search(r"1074 +5 +2\.0 s", said)
    assert "X 4331291.0840, Y 567554.8490, Z 4633127.0320" in said
    assert "LV95 E 2602030.770 N 1191775.062, if the coordinate is CHTRS95" in said


def test_the_austrian_messages_in_words():
    said = epochcaster("inspect", shared("rtcm/rtcm3_102x135.log")).stdout
    for words in ("(Bessel 1841)", "-577.326", "scale -2.42320 ppm", "0.819", "message 1025 ends before"):
        assert words in said


def test_what_is_not_there(tmp_path):
    (tmp_path / "f").write_text("text")
    for name, why in (("f", "no RTCM 3"), ("none", "does not exist")):
        done = epochcaster("inspect", tmp_path / name)
        assert (done.returncode, why in done.stderr) == (1, True)


async def test_a_live_mountpoint(tmp_path):
    async with running(tmp_path, SWISS + 'heights = "NAVIGATION"') as live:
        (await live.base()).send(rtcm.epoch(1))
        await until(lambda: live.caster.sources.streams["ZIMM"].station_message)
        url = f"ntrip://me:hush@127.0.0.1:{live.port}"
        done = await asyncio.to_thread(
            epochcaster, "inspect", f"{url}/FIXED", "--seconds", 1, "--rover", "46.5,8,900"
        )
        missing = await asyncio.to_thread(epochcaster, "inspect", f"{url}/NONE")
    for words in ("to 'NAVIGATION'", "worse than 0.5 m", "frame 'CHTRS95', epoch 1993.00"):
        assert words in done.stdout
    assert (missing.returncode, "no such mountpoint" in missing.stderr, "hush" in missing.stderr) == (
        1,
        True,
        False,
    )


def test_a_malformed_host_name():
    assert "its host name is malformed" in epochcaster("inspect", "ntrip://127.0.0..1:1/A").stderr
