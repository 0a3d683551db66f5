from contextlib import AsyncExitStack

from tests.ntrip.caster.uploads.test_uploads import FAR, upload, uploading
from tests.support import rtcm
from tests.support.broker import acquainted
from tests.support.live import running, until


async def test_one_node_uploads_and_another_takes_over(tmp_path, broker, quick_duties):
    async with running(tmp_path, FAR, "far.toml") as far, AsyncExitStack() as staying:
        first, second = (broker.node(name, uploading(far.port)) for name in "ab")
        rover = await far.rover("PLAIN")
        async with running(tmp_path, second, "b.toml") as b:
            await until(lambda: upload(b).is_connected)
            a = await staying.enter_async_context(running(tmp_path, first, "a.toml"))
            await acquainted(a, b)
            base = await a.base()
            base.send(rtcm.epoch(1))
            await rover.until_frame(rtcm.observations(1, 1094))
            assert not a.caster.uploads.running()
        await until(lambda: upload(a).is_connected)
        base.send(rtcm.epoch(2))
        await rover.until_frame(rtcm.observations(2, 1094))


async def test_a_stopped_mountpoint_is_neither_uploaded_nor_published(tmp_path, broker):
    async with running(tmp_path, FAR, "far.toml") as far, broker.client("+/v1/rtcm/PLAIN") as outsider:
        text = uploading(far.port).replace("public = true", "public = true\npublish = true", 1)
        async with running(tmp_path, broker.section() + text) as near:
            mountpoint, stream = near.caster.mountpoints.current["PLAIN"], near.caster.sources.streams["ZIMM"]
            rover, base = await far.rover("PLAIN"), await near.base()

            def heard():
                return rtcm.split(b"".join(one.payload for one in outsider.heard))

            def outlets():
                return sum(len(feed.receivers) for feed in stream.feeds)

            await until(lambda: outlets() == 2 and near.service.cluster.connected)
            mountpoint.stopped = "by a monitor"
            await until(lambda: not outlets())
            base.send(rtcm.epoch(1))
            await until(lambda: stream.has_begun)
            mountpoint.stopped = None
            await until(lambda: outlets() == 2 and upload(near).is_connected)
            base.send(rtcm.epoch(2))
            await rover.until_frame(last := rtcm.observations(2, 1094))
            await until(lambda: last in heard())
            assert rtcm.only(rover.frames, 1094) == rtcm.only(heard(), 1094) == [last]
