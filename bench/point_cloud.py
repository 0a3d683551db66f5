"""What transforming a LAZ file costs, against copying it through laspy.

    python bench/point_cloud.py [POINTS] [SOURCE TARGET]

The cloud is simulated: a square kilometre of steep wooded ground, scanned in lines. Needs the extra geodata,
REFRAME's grids, and Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIMIT_RATIO, LIMIT_MB = 2, 500
CHUNK = 500_000
COPY = f"""import sys, laspy
with laspy.open(sys.argv[1]) as old, laspy.open(sys.argv[2], "w", header=old.header) as new:
    for points in old.chunk_iterator({CHUNK}):
        new.write_points(points)
"""


def write_cloud(path: str, count: int, source: str) -> None:
    import laspy
    import numpy as np

    corner = np.array([634_000, 127_000]) + source.startswith("LV95") * np.array([2_000_000, 1_000_000])
    header, random = laspy.LasHeader(version="1.4", point_format=6), np.random.default_rng(1)
    header.scales, header.offsets = np.full(3, 0.001), np.array([*corner, 0.0])
    with laspy.open(path, "w", header=header) as file:
        for first in range(0, count, CHUNK):
            number = np.arange(first, min(first + CHUNK, count))
            line, along = np.divmod(number, count**0.5)
            x, y = np.array([along, line]) * 1000 / count**0.5 + random.normal(0, 0.1, (2, len(number)))
            is_tree = random.random(len(number)) < 0.3
            points = laspy.ScaleAwarePointRecord.zeros(len(number), header=header)
            points.x, points.y = corner[0] + x, corner[1] + y
            points.z = 700 + 0.5 * y + 30 * np.sin(x / 80) + is_tree * random.uniform(0, 30, len(number))
            points.classification, points.gps_time = 2 + 3 * is_tree, number * 1e-5
            points.intensity = random.integers(0, 4096, len(number))
            file.write_points(points)


def measure(*arguments: str) -> tuple[float, float, float]:
    """Seconds by the clock and of the processor, and peak memory in MB."""
    start, process = time.perf_counter(), subprocess.Popen([sys.executable, *arguments])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("a command failed")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_mb


def largest_error_mm(old: str, new: str, source: str, target: str) -> float:
    """Of every hundredth point, against its exact transformation."""
    import laspy
    import numpy as np

    from transform import Transformer

    def sample(path: str) -> list[np.ndarray]:
        with laspy.open(path) as file:
            return list(
                np.hstack([np.array([one.x, one.y, one.z])[:, ::100] for one in file.chunk_iterator(CHUNK)])
            )

    return 1000 * np.abs(np.subtract(sample(new), Transformer(source, target).transform(*sample(old)))).max()


def main() -> None:
    count = sys.argv[1] if len(sys.argv) > 1 else "10000000"
    source, target = sys.argv[2:] or ("LV03+LN02", "LV95+LHN95")
    with tempfile.TemporaryDirectory() as folder:
        old, copy, new = (str(Path(folder, f"{name}.laz")) for name in ("old", "copy", "new"))
        # In a process of its own, since a child's peak memory starts from its parent's.
        measure(__file__, "--write", old, count, source)
        floor = measure("-c", COPY, old, copy)
        ours = measure("-m", "ntrip", "transform", old, "--from", source, "--to", target, "-o", new)
        error_mm = largest_error_mm(old, new, source, target)
    print(
        f"{count} points, {source} to {target}: {ours[0] / floor[0]:.2f} x the copy by the clock "
        f"({ours[0]:.1f} s), {ours[1] / floor[1]:.2f} x its processor time ({ours[1]:.1f} s), "
        f"{ours[2]:.0f} MB; at most {error_mm:.2f} mm from exact, at a scale of 1 mm"
    )
    if ours[0] > LIMIT_RATIO * floor[0] or ours[2] >= LIMIT_MB:
        sys.exit(f"that is over the limit of {LIMIT_RATIO} x or {LIMIT_MB} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_cloud(sys.argv[2], int(sys.argv[3]), sys.argv[4])
    else:
        main()
