"""What a monitor costs at 1 Hz: two casters side by side on the same recordings, one of them with a monitor.

    python bench/monitor.py FOLDER

FOLDER holds the two recordings of Mount Stromlo. Linux only. Fails above 2 % of a core, worker included.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import EPOCHCASTER, Server, free_port

WARM_S, MEASURE_S = 45, 60
LIMIT = 0.02

SOURCE = """
[sources.{0}]
type = "replay"
path = "{1}/week-rollover-{0}.rtcm3"
date = 2018-07-14
frame = "ITRF2014"
epoch = "observation"
"""
MOUNTPOINT = (
    '[mountpoints.M]\nsource = "STR17"\npublic = true\nframe = "ITRF2020"\nprojection = "EPSG:7855"\n'
)
MONITOR = """
[monitors.STR24]
source = "STR24"
mountpoint = "M"
system = "ITRF2014-XYZ"
epoch = 2018.534
known = [-4467074.3577, 2683011.9038, -3667008.2845]
antenna_offset_mm = 44
window_s = 120
"""


def busy_s(pid: int) -> float:
    return (
        sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def main(data: Path, folder: Path) -> bool:
    text = "".join(SOURCE.format(name, data.absolute()) for name in ("STR17", "STR24")) + MOUNTPOINT
    casters = []
    try:
        for name, extra in (("without", ""), ("with", MONITOR)):
            config = folder / f"{name}.toml"
            config.write_text(f'[caster]\nlisten = "127.0.0.1:{free_port()}"\n{text}{extra}')
            with (folder / f"{name}.log").open("wb") as log:
                casters.append(subprocess.Popen([*EPOCHCASTER, "serve", config], stderr=log))
        time.sleep(WARM_S)
        if casters[1].poll() is not None:
            sys.exit((folder / "with.log").read_text())
        pids = [caster.pid for caster in casters]
        pids.append(int(subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(pids[1])])))
        before_s = list(map(busy_s, pids))
        time.sleep(MEASURE_S)
        without, with_it, worker = (
            (busy_s(pid) - s) / MEASURE_S for pid, s in zip(pids, before_s, strict=True)
        )
        worker_mb = Server(0, pids[2]).resident_mb()
    finally:
        for caster in casters:
            caster.terminate()
            caster.wait()
    if "is green" not in (log_text := (folder / "with.log").read_text()):
        sys.exit(f"the monitor did not get to a result:\n{log_text}")
    share = with_it - without + worker
    print(f"{share:.2%} of a core: {with_it - without:.2%} in the caster, {worker:.2%} in the worker")
    print(f"the worker holds {worker_mb:.0f} MB")
    return share < LIMIT


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(Path(sys.argv[1]), Path(temporary)))
