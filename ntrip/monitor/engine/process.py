"""The caster's end of a worker process. Nothing waits for it but its own monitor."""

import asyncio
import contextlib
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections import deque

from ntrip.monitor.engine.messages import SIZE, Block, Job, Solution

_BATCH_BYTES = 100_000
_MOST_WAITING_BYTES = 16_000_000
_START_S = 60.0


class WorkerFailed(Exception):
    pass


class Worker:
    def __init__(self, job: Job, patience_s: float) -> None:
        self.process: Process | None = None
        self._job, self._patience_s = job, patience_s
        self._waiting: deque[tuple[float, Block]] = deque()
        self._waiting_bytes = 0
        self._has_overflowed = False

    @property
    def is_behind(self) -> bool:
        return self._waiting_bytes > _BATCH_BYTES

    def put(self, block: Block) -> None:
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._waiting.clear()
            self._waiting_bytes, self._has_overflowed = 0, True
        self._waiting.append((time.monotonic(), block))
        self._waiting_bytes += len(block.data)

    async def solve(self) -> tuple[list[Solution], float]:
        """Also gives when their data came, on the steady clock. With no data, it is a sign of life."""
        blocks, came_s, until_bytes = [], time.monotonic(), self._waiting_bytes - _BATCH_BYTES
        while self._waiting and self._waiting_bytes > until_bytes:
            came_s, block = self._waiting.popleft()
            self._waiting_bytes -= len(block.data)
            blocks.append(block)
        patience_s = self._patience_s if self.process else _START_S
        try:
            async with asyncio.timeout(patience_s):
                solutions = await self._ask(blocks)
        except TimeoutError:
            problem = f"has not answered for {patience_s:g} s"
        except (EOFError, OSError, RuntimeError) as error:  # the last is uvloop's word for a closed pipe
            problem = "has died" if self.process else f"cannot be started: {error}"
        else:
            if not self._has_overflowed:
                return solutions, came_s
            problem, self._has_overflowed = "cannot keep up", False
        await self.stop()
        raise WorkerFailed(f"its RTK process {problem}")

    async def stop(self) -> None:
        if process := self.process:
            self.process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    async def _ask(self, blocks: list[Block]) -> list[Solution]:
        process = self.process = self.process or await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "ntrip.monitor.engine.worker"),
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert process.stdin
        assert process.stdout
        request = pickle.dumps((self._job, blocks))
        process.stdin.write(SIZE.pack(len(request)) + request)
        [size] = SIZE.unpack(await process.stdout.readexactly(SIZE.size))
        return list(pickle.loads(await process.stdout.readexactly(size)))
