"""`model adjust` on simulated networks of 2,000 and 20,000 benchmarks, in one run.

    python bench/levelling.py

Times the processor from reading the tables to writing the results, with all standard deviations and loop
closures. Fails if ten times the benchmarks cost twenty times the time or more.
"""

import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from ntrip.cli.model.adjust import adjust
from tests.transform.fitting.levelling.simulated import simulate

# Junctions along a side, and sections in a line. A mesh of nothing but junctions is the hardest case.
SHAPES = {"lines of 12 sections": ((10, 12), (31, 12)), "full mesh": ((45, 1), (142, 1))}
ROUNDS = 3
LIMIT = 20


def measure(side: int, per_line: int) -> tuple[int, float]:
    network = simulate(side, per_line)
    times_s = []
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        folder = Path(name)
        tables = network.write(folder)
        for _ in range(ROUNDS):
            start = time.process_time()
            adjust(*tables, folder / "out.csv", "P0", loops=folder / "loops.csv", residuals=folder / "v.csv")
            times_s.append(time.process_time() - start)
    return len(network.lat), min(times_s)


def main() -> int:
    ratios = []
    for shape, sizes in SHAPES.items():
        (few, few_s), (many, many_s) = (measure(*size) for size in sizes)
        ratios.append(many_s / few_s)
        print(f"{shape}: {few} benchmarks {few_s:.2f} s, {many} benchmarks {many_s:.2f} s: {ratios[-1]:.1f}x")
    return int(max(ratios) >= LIMIT)


if __name__ == "__main__":
    sys.exit(main())
