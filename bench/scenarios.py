"""The load cases beyond ntripload's: moving rovers, logins and TLS, many bases, a trickle, a reconnection."""

import asyncio
import ssl
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from crowd import Bases, Rover, connect, request
from harness import base_and_mountpoint, caster, free_port

from ntrip.accounts import hash_password

_ACCOUNTS = 500
_JOIN_LIMIT_S = 120


@dataclass(frozen=True)
class Scenario:
    name: str
    gga_period_s: int = 10
    speed_m_s: float = 0
    bases: int = 1
    writes: int = 1
    is_secure: bool = False


SCENARIOS = (
    Scenario("standing, GGA every 10 s"),
    Scenario("moving at 10 m/s, GGA at 1 Hz", gga_period_s=1, speed_m_s=10),
    Scenario(f"TLS and logins ({_ACCOUNTS} accounts)", is_secure=True),
    Scenario("500 bases", bases=500),
    Scenario("a base that trickles, 20 writes", writes=20),
)


async def run(scenario: Scenario, count: int, seconds: int, folder: Path) -> dict[str, float]:
    tables = "".join(
        base_and_mountpoint(n, "" if scenario.is_secure else "public = true") for n in range(scenario.bases)
    )
    tls_port, tls = free_port(), None
    if scenario.is_secure:
        tables += _secure_tables(folder, tls_port)
        tls = ssl.create_default_context(cafile=folder / "certificate.pem")
    users = [f"u{n % _ACCOUNTS}" if scenario.is_secure else None for n in range(count)]
    rovers = [Rover(n, request(f"M{n % scenario.bases}", user)) for n, user in enumerate(users)]
    with caster(tables) as server:
        idle_mb = server.resident_mb()
        async with Bases(server.port, scenario.bases, scenario.writes) as bases:
            join_s = await _join(tls_port if tls else server.port, rovers, tls)
            await asyncio.sleep(5.9 - time.monotonic() % 1)
            for rover in rovers:
                rover.delays_s.clear()
            cpu_s, epochs = server.cpu_s(), bases.epochs
            await _report(rovers, scenario, seconds)
            cpu_s, epochs = server.cpu_s() - cpu_s, bases.epochs - epochs
            delays_s = [delay_s for rover in rovers for delay_s in rover.delays_s]
            resident_mb = server.resident_mb()
        await _close(rovers)
    return {
        "cpu_us": 1e6 * cpu_s / len(delays_s),
        "p99_ms": 1000 * float(np.percentile(delays_s, 99)),
        "lost": epochs * count - len(delays_s),
        "kb": 1000 * (resident_mb - idle_mb) / count,
        "join_s": join_s,
    }


async def reconnect(count: int, staying: int) -> dict[str, float]:
    """All but the `staying` rovers drop their connections and come back in the same instant."""
    others = [Rover(count + n, request("M0")) for n in range(staying)]
    before, after = ([Rover(n, request("M0")) for n in range(count)] for _ in range(2))
    with caster(base_and_mountpoint()) as server:
        async with Bases(server.port) as bases:
            await _join(server.port, others + before)
            await asyncio.sleep(3.9 - time.monotonic() % 1)
            for rover in others:
                rover.delays_s.clear()
            epochs, began_s = bases.epochs, time.monotonic()
            await _close(before)
            await _join(server.port, after)
            all_served_s = time.monotonic() - began_s
            await asyncio.sleep(3.9 - time.monotonic() % 1)
            delays_s = [delay_s for rover in others for delay_s in rover.delays_s]
            missed = (bases.epochs - epochs) * staying - len(delays_s)
        await _close(others + after)
    return {"all_served_s": all_served_s, "missed": missed, "worst_delay_ms": 1000 * max(delays_s)}


async def _join(port: int, rovers: list[Rover], tls: ssl.SSLContext | None = None) -> float:
    """The seconds until each has its 1023, which comes with its own coordinate."""
    began_s = time.monotonic()
    async with asyncio.timeout(_JOIN_LIMIT_S):
        await connect(port, rovers, tls, at_once=200 if tls else len(rovers))
        while not all(rover.grid_at_s for rover in rovers):
            if any(rover.is_closed for rover in rovers):
                raise RuntimeError("the caster has refused a rover")
            await asyncio.sleep(0.1)
    return time.monotonic() - began_s


async def _report(rovers: list[Rover], scenario: Scenario, seconds: int) -> None:
    """Each rover's GGA in turn, spread evenly over time."""
    began_s, sent = time.monotonic(), 0
    while (elapsed_s := time.monotonic() - began_s) < seconds:
        while sent < elapsed_s * len(rovers) / scenario.gga_period_s:
            rovers[sent % len(rovers)].report(scenario.speed_m_s * scenario.gga_period_s)
            sent += 1
        await asyncio.sleep(0.005)


async def _close(rovers: list[Rover]) -> None:
    for rover in rovers:
        rover.transport.abort()
    await asyncio.sleep(0)


def _secure_tables(folder: Path, port: int) -> str:
    certificate, key, accounts = (folder / name for name in ("certificate.pem", "key.pem", "accounts.toml"))
    openssl = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=bench"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*openssl.split(), *files], check=True, capture_output=True)
    user = f'password_hash = "{hash_password("secret")}"\nmountpoints = ["*"]\n'
    accounts.write_text("version = 1\n" + "".join(f"[users.u{n}]\n{user}" for n in range(_ACCOUNTS)))
    tls = f'[caster.tls]\nlisten = "127.0.0.1:{port}"\ncertificate = "{certificate}"\nkey = "{key}"\n'
    return f'{tls}[accounts]\npath = "{accounts}"\n'
