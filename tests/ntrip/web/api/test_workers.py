import asyncio
import os
import signal
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from ntrip.web.api import add_api, limits, worker_queue
from transform.settings.definitions import Definitions

URL = "/api/v1/transform?from=LV95&to=CHTRS95"


@pytest.fixture
def workers(monkeypatch):
    """The processes that the service starts."""
    started, start = [], asyncio.create_subprocess_exec

    async def record(*arguments, **options):
        started.append(await start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(asyncio, "create_subprocess_exec", record)
    monkeypatch.setattr(worker_queue, "_NICENESS", 1)  # At 10, busy processes leave a worker too little time.
    return started


def client():
    app, definitions = web.Application(), Definitions()
    add_api(app, lambda: definitions)
    return TestClient(TestServer(app))


async def upload(session):
    async with session.post(URL, data="2600000 1200000 550") as response:
        return response.status


async def test_a_stuck_batch_holds_up_nothing_but_a_bounded_queue(workers):
    async with client() as session:
        assert (await session.get("/")).status == 200
        assert not workers
        assert await upload(session) == 200
        [worker] = workers
        own = os.getpriority(os.PRIO_PROCESS, 0)
        assert os.getpriority(os.PRIO_PROCESS, worker.pid) == min(own + 1, 19)

        worker.send_signal(signal.SIGSTOP)
        uploads = [asyncio.create_task(upload(session)) for _ in range(limits.BATCHES_AT_ONCE + 1)]
        assert await next(asyncio.as_completed(uploads)) == 503
        assert (await session.get(f"{URL}&E=2600000&N=1200000&H=550")).status == 200
        worker.send_signal(signal.SIGCONT)
        assert sorted(await asyncio.gather(*uploads)) == [200] * limits.BATCHES_AT_ONCE + [503]
    assert [worker.returncode is not None for worker in workers] == [True, True]


async def test_a_worker_that_hangs_or_dies_is_replaced(workers, monkeypatch):
    async with client() as session:
        assert await upload(session) == 200
        workers[0].send_signal(signal.SIGSTOP)
        with monkeypatch.context() as patch:
            patch.setattr(worker_queue, "limits", SimpleNamespace(SECONDS=0.5))  # Not the upload's limit.
            assert await upload(session) == 503
        assert await upload(session) == 200
        workers[-1].kill()
        await workers[-1].wait()
        assert await upload(session) == 200
    assert len(workers) == 3
