"""A queue in front of one worker process.

Python runs one thread at a time, so only another process keeps parsing and geodesy from delaying
corrections. The event loop just passes bytes along, in pieces.
"""

import asyncio
import contextlib
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process

from ntrip.web.api import limits
from ntrip.web.api.messages import SIZES, Outcome, Task, pack

PIECE_BYTES = 65536
_NICENESS = 10


class WorkerQueue:
    def __init__(self, places: int) -> None:
        self.free_places = places
        """Whoever holds a request or an answer in memory takes one."""
        self._turn = asyncio.Lock()
        self._process: Process | None = None
        self._closed = False

    async def run(self, task: Task, body: list[bytes]) -> tuple[Outcome, list[bytes]]:
        """Raises `OSError` (which a timeout is too) or `EOFError` if no answer comes."""
        async with self._turn:
            try:
                async with asyncio.timeout(limits.SECONDS):
                    return await _exchange(await self._worker(), task, body)
            except BaseException:
                # Half a message may be in the pipe, and must not become the next one's answer.
                await self._stop()
                raise

    async def close(self) -> None:
        self._closed = True
        await self._stop()

    async def _worker(self) -> Process:
        if not self._closed and (self._process is None or self._process.returncode is not None):
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "ntrip.web.api.worker"),
                stdin=PIPE,
                stdout=PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
            )
            if sys.platform != "win32":
                # A service's sandbox may forbid this, which is no reason to refuse work.
                with contextlib.suppress(OSError):
                    own = os.getpriority(os.PRIO_PROCESS, 0)
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, own + _NICENESS)
        if self._closed or self._process is None:
            raise EOFError("the service is stopping")
        return self._process

    async def _stop(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            process.stdin.close()
            # A pipe that nobody empties would keep `wait` from returning.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), 2)


async def _exchange(process: Process, task: Task, body: list[bytes]) -> tuple[Outcome, list[bytes]]:
    assert process.stdin
    assert process.stdout
    for piece in (pack(task, sum(map(len, body))), *body):
        if process.stdin.is_closing():
            raise EOFError("the worker has ended")
        process.stdin.write(piece)
        await process.stdin.drain()
    head_bytes, body_bytes = SIZES.unpack(await process.stdout.readexactly(SIZES.size))
    outcome: Outcome = pickle.loads(await process.stdout.readexactly(head_bytes))
    sizes = (min(PIECE_BYTES, body_bytes - start) for start in range(0, body_bytes, PIECE_BYTES))
    return outcome, [await process.stdout.readexactly(size) for size in sizes]
