"""The caster's speed, beside a floor that does nothing else: python bench/speed.py

It needs Linux, a C compiler and 20,000 open files; `tls` also needs OpenSSL with its headers. The load is
simulated. Each figure is a median over the runs, but losses are summed, so that none can hide. It exits
with 1 if a limit is missed.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from harness import EPOCHCASTER, has_reframe, prepare
from pyrtcm import RTCMReader
from scenarios import FURTHER, MAIN, Figures, Scenario, Trial

_AGAINST_FLOOR = {
    "join_s": "until all are served, s",
    "cpu_us": "processor time an epoch, us",
    "p99_ms": "p99 delay, ms",
    "back_s": "until all are back, s",
}
_ABSOLUTE = {
    "memory_kb": "memory a rover, kB",
    "hour_stall_s": "longest stall on the hour, s",
    "drop_stall_s": "longest stall in the return, s",
}
_SUMMED = {"lost": "epochs lost", "broken": "rovers dropped, bad frames"}
_ROW = "  {:32}{:>9}{:>9}{:>7}{:>8}  {}"


def show(scenario: Scenario, runs: list[tuple[Figures, Figures]]) -> bool:
    """Whether all limits are met. A ratio is taken within each run; "inf" is never."""
    print(_ROW.format("", "caster", "floor", "ratio", "limit", "each run"))
    is_met = True
    for key, label in (_AGAINST_FLOOR | _ABSOLUTE | _SUMMED).items():
        if key not in runs[0][0] or (key in ("cpu_us", "p99_ms") and "seconds" in scenario.load):
            continue
        floors, ours = ([run[side][key] for run in runs] for side in (0, 1))
        is_ratio, combine = key in _AGAINST_FLOOR, sum if key in _SUMMED else statistics.median
        judged = [one / floor for one, floor in zip(ours, floors, strict=True)] if is_ratio else ours
        limit = 0 if key in _SUMMED else scenario.limits.get(key)
        is_missed = float("inf") in ours or (limit is not None and not combine(judged) <= limit)
        is_met &= not is_missed
        number = "{:.0f}".format if key in _SUMMED else "{:.2f}".format
        cells = number(combine(ours)), number(combine(floors)), number(combine(judged)) if is_ratio else ""
        said = "" if limit is None else f"{limit}{' x' * is_ratio}"
        print(_ROW.format(label, *cells, said, " ".join(map(number, judged)) + "  MISSED" * is_missed))
    return is_met


def replay(recording: Path, runs: int, folder: Path) -> None:
    """A change of frame on a recording, repeated to 5 MB, against pyrtcm only reading it."""
    repeats, long, config = 2 + 5_000_000 // recording.stat().st_size, folder / "long", folder / "replay.toml"
    long.write_bytes(recording.read_bytes() * repeats)
    source = '[sources.S]\ntype = "push"\npassword = "x"\nframe = "ITRF2014"\nepoch = "observation"\n'
    config.write_text(f'{source}[mountpoints.M]\nsource = "S"\nframe = "ITRF2020"\n')

    def ours_s(path: Path) -> float:
        options = ["--mountpoint", "M", "--date", "2021-03-19", "--input", path, "--output", folder / "out"]
        began_s = time.perf_counter()
        subprocess.run([*EPOCHCASTER, "replay", config, *options], check=True, capture_output=True)
        return time.perf_counter() - began_s

    def ratios() -> tuple[float, float]:
        short_s, long_s, began_s = ours_s(recording), ours_s(long), time.perf_counter()
        with long.open("rb") as file:
            sum(1 for _ in RTCMReader(file, quitonerror=0))
        pyrtcm_s = time.perf_counter() - began_s
        return pyrtcm_s / long_s, pyrtcm_s * (1 - 1 / repeats) / (long_s - short_s)

    whole, playing = map(statistics.median, zip(*(ratios() for _ in range(runs)), strict=True))
    print(f"\nreplay: {playing:.0f} times as fast as pyrtcm, and {whole:.0f} times with the program's start")


def main() -> None:
    scenarios = MAIN | FURTHER
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument(
        "--seconds", type=int, default=10, help="of measuring; 10 takes in a whole period of 1021 and 1023"
    )
    parser.add_argument("--rovers", type=int, help="in place of each row's own number")
    parser.add_argument(
        "--only", choices=[*scenarios, "replay"], nargs="+", default=MAIN, help=f"default: {' '.join(MAIN)}"
    )
    parser.add_argument("--recording", type=Path, help="RTCM 3 from a real base, for the row replay")
    given = parser.parse_args()
    if "replay" in given.only and not given.recording:
        parser.error("the row replay needs --recording")
    prepare()
    if has_reframe():
        print("Heights are LN02 at 1993.0, from REFRAME's grids.")
    else:
        print('Heights are from a SIMULATED surface. For LN02: "epochcaster data import reframeLib.jar".')
    is_met = True
    with tempfile.TemporaryDirectory() as folder:
        for name in given.only:
            if name == "replay":
                replay(given.recording, given.runs, Path(folder))
                continue
            scenario = replace(scenarios[name], rovers=given.rovers or scenarios[name].rovers)
            print(f"\n{name}: {scenario.rovers:,} rovers {scenario.title}", flush=True)
            trial = Trial(scenario, given.seconds, Path(folder))
            is_met &= show(scenario, [(trial.on_floor(), trial.on_caster()) for _ in range(given.runs)])
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
