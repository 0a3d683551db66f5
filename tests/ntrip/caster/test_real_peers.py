"""Other people's programs as base and rovers."""

import asyncio
import os
import sys
from contextlib import asynccontextmanager, suppress
from itertools import count

import pytest

from tests.support import rtcm
from tests.support.broker import free_port
from tests.support.live import SWISS, serving, until
from tests.support.needs import program, shared

PYGNSSUTILS = """
import sys
from pygnssutils import GNSSNTRIPClient
from queue import Queue
received = Queue()
with open(sys.argv[3], "wb", buffering=0) as output, GNSSNTRIPClient() as client:
    client.run(server="127.0.0.1", port=int(sys.argv[1]), mountpoint="MOVED", version=sys.argv[2],
               output=received, ggamode=1, ggainterval=10, reflat=45.1, reflon=7.7, refalt=250, refsep=47)
    while True:
        output.write(received.get()[0] or b"")
"""
MOVED = '[mountpoints.MOVED]\nsource = "ZIMM"\npublic = true\nheights = "NAVIGATION"\n'


@asynccontextmanager
async def started(*command, **options):
    quiet = {"stdout": asyncio.subprocess.DEVNULL, "stderr": asyncio.subprocess.DEVNULL}
    process = await asyncio.create_subprocess_exec(*map(str, command), **(quiet | options))
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


@pytest.fixture
def turin():
    return rtcm.split(shared("rtcm/ublox-zed-f9r.log").read_bytes())


@pytest.fixture
async def caster(tmp_path):
    """With str2str as its base; `push` goes to that program's standard input."""
    async with serving(tmp_path, SWISS + MOVED) as live:
        url = f"ntrips://:secret@127.0.0.1:{live.port}/ZIMM"
        async with started(program("str2str"), "-out", url, stdin=asyncio.subprocess.PIPE) as base:

            def is_connected():
                base.stdin.write(rtcm.frame((4001, 12)))  # it connects only when it has data
                return "source ZIMM connected" in live.log()

            await until(is_connected, "str2str to log in")
            live.push = base.stdin.write
            yield live


async def assert_receives(caster, turin, output):
    await until(lambda: " is at " in caster.log(), "the rover's GGA")
    markers = (rtcm.frame((4002, 12), (index, 20)) for index in count())

    async def push(frames):
        """A little at a time: pygnssutils loses data if one of its 4 kB reads ends at the end of a chunk."""
        caster.push(b"".join(frames))
        sent = []

        async def has_arrived():
            if output.exists() and any(marker in output.read_bytes() for marker in sent):
                return True
            sent.append(next(markers))  # again and again, since it also skips its first two reads
            caster.push(sent[-1])
            await asyncio.sleep(0.03)
            return False

        await until(has_arrived, "the frames")

    await push([])
    await push(rtcm.only(turin, 1006)[:1])
    for first in range(0, len(turin), 6):
        await push(turin[first : first + 6])
    frames = rtcm.split(output.read_bytes())
    kept = [frame for frame in turin if rtcm.number(frame) != 1006]
    assert [frame for frame in frames if frame in turin] == kept
    assert len(set(rtcm.only(frames, 1006))) == 1
    assert rtcm.only(frames, 1023)


async def test_str2str_receives(caster, turin, tmp_path):
    output, url = tmp_path / "out", f"ntrip://127.0.0.1:{caster.port}/MOVED"
    async with started(program("str2str"), "-in", url, "-p", 45.1, 7.7, 300, "-n", 1000, "-out", output):
        await assert_receives(caster, turin, output)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
async def test_pygnssutils_receives(caster, turin, tmp_path, version):
    output = tmp_path / "out"
    async with started(sys.executable, "-c", PYGNSSUTILS, caster.port, version, output):
        await assert_receives(caster, turin, output)
    assert f"NTRIP {version[0]}," in caster.log()


async def test_gpsd_receives(caster, turin):
    port, url = free_port(), f"ntrip://127.0.0.1:{caster.port}/FIXED"
    own_memory = os.environ | {"GPSD_SHM_KEY": hex(0x47500000 + port)}
    async with started(program("gpsd"), "-N", "-n", "-S", port, url, env=own_memory):
        await until(lambda: "on FIXED connected" in caster.log(), "gpsd to read the table and connect")
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b'?WATCH={"enable":true,"json":true}\n')
        await reader.readuntil(b'"class":"WATCH"')
        caster.push(b"".join(turin))
        async with asyncio.timeout(20):
            while b'"type":1006' not in (line := await reader.readline()):
                assert line
        writer.close()
    rover = await caster.rover("FIXED")
    (station,) = set(await rover.until_count(1006))
    assert station not in turin
    assert b'"x":%.4f' % rtcm.position(station)[0] in line
