"""A monitor's worker process. It answers each list of blocks, and ends when the caster closes its input."""

import contextlib
import os
import pickle
import signal
import sys
from collections.abc import Iterator
from typing import Any

from ntrip.monitor.engine.messages import SIZE
from ntrip.monitor.engine.solver import Solver


def _requests() -> Iterator[Any]:
    while size := sys.stdin.buffer.read(SIZE.size):
        yield pickle.loads(sys.stdin.buffer.read(*SIZE.unpack(size)))


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the caster too, which then ends this.
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # a service's sandbox may forbid it
            os.nice(10)  # rovers come first
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever RTKLIB prints
    solver = None
    for job, blocks in _requests():
        solver = solver or Solver(job)
        answer = pickle.dumps([solution for block in blocks for solution in solver.take(block)])
        answers.write(SIZE.pack(len(answer)) + answer)
        answers.flush()


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        serve()
