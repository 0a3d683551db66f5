"""The load cases, and one run of a case on the floor and on the caster."""

import base64
import json
import math
import subprocess
import sys
import time
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from crowd import Probe
from harness import BENCH, Server, caster, free_port, heights, running, started

from ntrip.accounts import generate_password

Figures = dict[str, float]

_SOURCE = 'frame = "CHTRS95"\nepoch = "observation"\n'
_PUSH = 'type = "push"\npassword = "secret"\n'
_AROUND_THE_HOUR_S = 1, 5


@dataclass(frozen=True)
class Scenario:
    title: str
    rovers: int = 10_000
    limits: Figures = field(default_factory=dict)
    load: dict[str, int] = field(default_factory=dict)
    """Settings of load.c."""
    vrs: bool = False
    nearest: bool = False
    logins: bool = False
    tls: bool = False
    busy: bool = False
    hour: bool = False
    drop: bool = False
    """In the end the network drops all sessions, or without one all rovers hang up; and they come back."""


_JOIN = {"seconds": 1}
_VRS = {"join_s": 2.5, "cpu_us": 2.0, "p99_ms": 1.5, "memory_kb": 16}
MAIN = {
    "stand": Scenario(
        "join one base and stand, GGA every 10 s",
        limits={"join_s": 2.5, "cpu_us": 1.3, "p99_ms": 1.5, "memory_kb": 8, "hour_stall_s": 0.5},
        hour=True,
    ),
    "drive": Scenario(
        "drive at 10 m/s, GGA every second",
        limits={"cpu_us": 2.0, "p99_ms": 1.5, "memory_kb": 8},
        load={"speed_m_s": 10, "gga_s": 1},
    ),
    "vrs-small": Scenario("use vrs", 1000, _VRS, vrs=True),
    "vrs": Scenario(
        "use vrs", 5000, _VRS | {"hour_stall_s": 0.5, "drop_stall_s": 0.5}, vrs=True, hour=True, drop=True
    ),
    "join-busy": Scenario("join one base, with one core kept busy", load=_JOIN, busy=True),
    "vrs-busy": Scenario("use vrs, with one core kept busy", 5000, vrs=True, busy=True),
    "logins": Scenario("join with their own generated passwords after a start", load=_JOIN, logins=True),
}
FURTHER = {
    "tls": Scenario("use TLS and logins", logins=True, tls=True),
    "mountpoints": Scenario("use 500 mountpoints, each with a base", load={"bases": 500, "mountpoints": 500}),
    "nearest": Scenario(
        "use the nearest of 500 bases", load={"bases": 500, "mountpoints": 500}, nearest=True
    ),
    "trickle": Scenario("use a base that sends each epoch in 20 writes", load={"pieces": 20}),
    "reconnect": Scenario("hang up at once, and come back", load=_JOIN, drop=True),
}


class Trial:
    """A scenario, with what its runs share. Each run is of new processes."""

    def __init__(self, scenario: Scenario, seconds: int, folder: Path) -> None:
        self._scenario, self._folder = scenario, folder
        self._load = {"rovers": scenario.rovers, "seconds": seconds} | scenario.load
        self._hour_after_s = seconds + 10.0
        self._users = [generate_password() for _ in range(scenario.rovers if scenario.logins else 0)]
        self._pem = folder / "certificate.pem", folder / "key.pem"
        tls = ["-DTLS", "-lssl", "-lcrypto"] if scenario.tls else []
        subprocess.run(["cc", "-O2", "-o", folder / "load", BENCH / "load.c", "-lm", *tls], check=True)
        if scenario.tls:
            openssl = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=bench"
            files = ["-out", self._pem[0], "-keyout", self._pem[1]]
            subprocess.run([*openssl.split(), *files], check=True, capture_output=True)

    def on_floor(self) -> Figures:
        scenario, port, rover_port, network = self._scenario, free_port(), free_port(), free_port()
        command = [sys.executable, BENCH / "floors.py", port]
        command += ["--proxy", rover_port, network] if scenario.vrs else []
        command += ["--tls", rover_port, *self._pem] if scenario.tls else []
        with started(command, port, self._folder / "log") as server:
            return self._run(
                server, {"port": rover_port if scenario.vrs or scenario.tls else port}, network, None
            )

    def on_caster(self) -> Figures:
        """The full hour should come just after the measuring, and is put off if that was too early."""
        scenario, rover_port, network = self._scenario, free_port(), free_port()
        tables = self._tables(rover_port, network)
        hour_s = math.ceil(time.time() + self._hour_after_s)
        ahead_s = -hour_s % 3600 if scenario.hour else (60 - int(time.time())) % 3600
        with caster(tables, ahead_s=ahead_s) as server:
            load = {
                "port": rover_port if scenario.tls else server.port,
                "needs_1023": 1,
                "clock_ahead_s": ahead_s,
            }
            figures = self._run(
                server, load | ({"mountpoints": 1} if scenario.nearest else {}), network, hour_s
            )
        if late_s := figures.pop("late_s", 0):
            self._hour_after_s += late_s + 1.5
            return self.on_caster()
        return figures

    def _run(self, server: Server, load: dict[str, int], network: int, hour_s: float | None) -> Figures:
        scenario, idle_mb = self._scenario, server.resident_mb()
        load = (
            self._load | load | {"base_port": server.port, "pid": server.pid, "logins": int(scenario.logins)}
        )
        load |= {"network_port": network} if scenario.vrs else {}
        command = [self._folder / "load", *(f"{name}={value}" for name, value in load.items())]
        with (
            running([sys.executable, "-c", "while True: pass"]) if scenario.busy else nullcontext(),
            running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as generator,
        ):

            def ask(words: bytes) -> Figures:
                generator.stdin.write(words)
                generator.stdin.flush()
                said = json.loads(generator.stdout.readline() or sys.exit("the load generator has failed"))
                return {name: math.inf if value < 0 else value for name, value in said.items()}

            logins = (f"u{n}:{password}".encode() for n, (password, _) in enumerate(self._users))
            figures = ask(b"".join(base64.b64encode(login) + b"\n" for login in logins))
            figures["memory_kb"] = 1000 * (server.resident_mb() - idle_mb) / scenario.rovers
            if scenario.hour:
                before_s, after_s = _AROUND_THE_HOUR_S
                spare_s = hour_s - before_s - time.time() if hour_s else 0
                if spare_s < 0:
                    return {"late_s": -spare_s}
                with Probe(server.port) as probe:
                    time.sleep(spare_s + before_s + (after_s if hour_s else 0))
                figures["hour_stall_s"] = probe.longest_s
            if scenario.drop:
                with Probe(server.port) as probe:
                    figures |= ask(b"n" if scenario.vrs else b"r")
                figures["drop_stall_s"] = probe.longest_s
        return figures

    def _tables(self, tls_port: int, network_port: int) -> str:
        scenario = self._scenario
        kind = f'type = "vrs"\nurl = "ntrip://127.0.0.1:{network_port}/VRS"\n' if scenario.vrs else _PUSH
        names = [f"B{n}" for n in range(self._load.get("bases", 1))]
        keys = f"epoch = 1993.0\n{heights(self._folder)}public = {json.dumps(not scenario.logins)}\n"
        text = f'[sources.BP]\n{_PUSH}[mountpoints.MP]\nsource = "BP"\npublic = true\n'
        text += "".join(f"[sources.{name}]\n{kind}{_SOURCE}" for name in names)
        if scenario.nearest:
            text += f'[mountpoints.M0]\nsource = {json.dumps(names)}\nselect = "nearest"\n{keys}'
        else:
            text += "".join(f'[mountpoints.M{name[1:]}]\nsource = "{name}"\n{keys}' for name in names)
        if scenario.logins:
            user = '[users.u{}]\npassword_hash = "{}"\nmountpoints = ["*"]\n'
            users = "".join(user.format(n, hashed) for n, (_, hashed) in enumerate(self._users))
            (self._folder / "accounts.toml").write_text(f"version = 2\n{users}")
            text += f'[accounts]\npath = "{self._folder / "accounts.toml"}"\n'
        if scenario.tls:
            text += f'[caster.tls]\nlisten = "127.0.0.1:{tls_port}"\n'
            text += 'certificate = "{}"\nkey = "{}"\n'.format(*self._pem)
        return text
