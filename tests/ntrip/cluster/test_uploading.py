from contextlib import AsyncExitStack

from tests.ntrip.caster.test_uploads import FAR, upload, uploading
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
