"""A worker process. It answers tasks from standard input, and ends when the caster closes that or dies."""

import contextlib
import pickle
import signal
import sys
import traceback

from ntrip.web.api.answers import answer
from ntrip.web.api.messages import SIZES, Outcome, Task, error_body, pack
from transform.catalog import Catalog


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the caster too, which then ends this.
    tasks, outcomes = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    generation, catalog = None, Catalog()
    while sizes := tasks.read(SIZES.size):
        head_bytes, body_bytes = SIZES.unpack(sizes)
        task: Task = pickle.loads(tasks.read(head_bytes))
        if task.generation != generation:
            generation, catalog = task.generation, Catalog(task.definitions)
        try:
            outcome, body = answer(task, tasks.read(body_bytes), catalog)
        except Exception:
            outcome = Outcome(500, log=traceback.format_exc())
            body = error_body(None, "the service failed; its log tells the operator why")
        outcomes.write(pack(outcome, len(body)))
        outcomes.write(body)
        outcomes.flush()


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        serve()
