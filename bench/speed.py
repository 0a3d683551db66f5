"""The caster's speed, against a relay that does nothing else: python bench/speed.py

It needs Linux, a C compiler, openssl, and ../shared with tools/ and data/. Every figure is a median.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import scenarios
import uvloop
from harness import EPOCHCASTER, SHARED, Server, base_and_mountpoint, caster, free_port, prepare, started
from pyrtcm import RTCMReader

Figures = dict[str, float]


def medians(runs: int, measure: Callable[[], Figures]) -> Figures:
    """Counts of what was lost are summed instead, so that no loss can hide."""
    results = [measure() for _ in range(runs)]
    combine = dict.fromkeys(("lost", "floor_lost", "broken", "missed"), sum)
    return {key: combine.get(key, statistics.median)(one[key] for one in results) for key in results[0]}


def ntripload(program: Path, server: Server, rovers: int, seconds: int) -> Figures:
    idle_mb = server.resident_mb()
    arguments = (program, server.port, "B0", "secret", "M0", rovers, seconds, server.pid, 10)
    said = json.loads(subprocess.run(list(map(str, arguments)), capture_output=True, check=False).stdout)
    return said | {"kb": 1000 * (said["rss_mb"] - idle_mb) / rovers}


def against_floor(folder: Path, rovers: int, seconds: int) -> Figures:
    program, port = folder / "ntripload", free_port()
    if not program.exists():
        subprocess.run(["cc", "-O2", "-o", program, SHARED / "tools" / "ntripload.c"], check=True)
    relay = [sys.executable, str(SHARED / "tools" / "bare_relay.py"), str(port)]
    with started(relay, port, folder / "log") as server:
        floor = ntripload(program, server, rovers, seconds)
    with caster(base_and_mountpoint()) as server:
        ours = ntripload(program, server, rovers, seconds)
    return {
        "cpu_us": ours["cpu_us_per_epoch"],
        "floor_cpu_us": floor["cpu_us_per_epoch"],
        "cpu_ratio": ours["cpu_us_per_epoch"] / floor["cpu_us_per_epoch"],
        "p99_ms": ours["p99_ms"],
        "floor_p99_ms": floor["p99_ms"],
        "p99_ratio": ours["p99_ms"] / floor["p99_ms"],
        "p99_more_ms": ours["p99_ms"] - floor["p99_ms"],
        "lost": ours["lost"],
        "floor_lost": floor["lost"],
        "broken": ours["closed"] + ours["bad_crc"],
        "kb": ours["kb"],
        "rss_mb": ours["rss_mb"],
    }


def replay(folder: Path) -> Figures:
    """A real recording of 153 s, repeated to make two hours."""
    short, long = SHARED / "data" / "rtcm" / "trimble.rtcm", folder / "long.rtcm3"
    long.write_bytes(short.read_bytes() * 47)
    config = folder / "replay.toml"
    source = '[sources.S]\ntype = "push"\npassword = "x"\nframe = "ITRF2014"\nepoch = "observation"\n'
    config.write_text(f'{source}[mountpoints.M]\nsource = "S"\nframe = "ITRF2020"\n')

    def ours_s(recording: Path) -> float:
        options = [
            "--mountpoint",
            "M",
            "--date",
            "2021-03-19",
            "--input",
            recording,
            "--output",
            folder / "out",
        ]
        began_s = time.perf_counter()
        subprocess.run([*EPOCHCASTER, "replay", config, *options], check=True, capture_output=True)
        return time.perf_counter() - began_s

    short_s, long_s, began_s = ours_s(short), ours_s(long), time.perf_counter()
    with long.open("rb") as file:
        frames = sum(1 for _ in RTCMReader(file, quitonerror=0))
    pyrtcm_s = time.perf_counter() - began_s
    return {
        "frames": frames,
        "ours_s": long_s,
        "pyrtcm_s": pyrtcm_s,
        "times_as_fast": pyrtcm_s / long_s,
        "without_our_start": pyrtcm_s / ((long_s - short_s) * 47 / 46),
    }


def show(name: str, figures: Figures) -> None:
    print(
        f"{name}\n    "
        + ", ".join(f"{key} {value:.2f}".removesuffix(".00") for key, value in figures.items())
    )
    sys.stdout.flush()


def main() -> None:
    parts = ["floor", "reconnect", "scenarios", "replay"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=10, help="of measuring, in each run")
    parser.add_argument("--rovers", type=int, default=10_000)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    given = parser.parse_args()
    prepare()
    with tempfile.TemporaryDirectory() as name:
        folder, runs, seconds = Path(name), given.runs, given.seconds
        for rovers in (
            (given.rovers, given.rovers // 10, given.rovers // 100) if "floor" in given.only else ()
        ):
            show(
                f"ntripload, {rovers} rovers",
                medians(runs, lambda n=rovers: against_floor(folder, n, seconds)),
            )
        if "reconnect" in given.only:
            figures = medians(runs, lambda: uvloop.run(scenarios.reconnect(given.rovers, given.rovers // 10)))
            show(f"{given.rovers} reconnect while {given.rovers // 10} stay", figures)
        first_us = None
        for scenario in scenarios.SCENARIOS if "scenarios" in given.only else ():
            figures = medians(
                runs, lambda one=scenario: uvloop.run(scenarios.run(one, given.rovers, seconds, folder))
            )
            first_us = first_us or figures["cpu_us"]
            show(
                f"{given.rovers} rovers, {scenario.name}",
                figures | {"cpu_to_standing": figures["cpu_us"] / first_us},
            )
        if "replay" in given.only:
            show("replay", medians(runs, lambda: replay(folder)))


if __name__ == "__main__":
    main()
