"""What the soak's simulated rovers and bases send, and a probe of the caster's loop. Loopback only."""

import random
import socket
import threading
import time

from ntrip.rtcm.fields import Layout, Number
from ntrip.rtcm.station import Vector, station_frame

ZIMMERWALD_M = (4331291.084, 567554.849, 4633127.032)


def observations(number: int, time_ms: int, more: bool, size: int) -> bytes:
    """An MSM without satellites, with a payload of `size` bytes."""
    header = Number("id", 12), Number("time_ms", 30), Number("more", 1), Number("rest", 8 * size - 55)
    return Layout(number, *header).encode({"id": 1, "time_ms": time_ms, "more": more, "rest": 0})


def epoch_bytes(second: int, station_m: Vector = ZIMMERWALD_M) -> bytes:
    """1.3 kB: a 1005 and four MSM7."""
    msm = (observations(number, second * 1000, number != 1127, 310) for number in (1077, 1087, 1097, 1127))
    return station_frame(1, station_m) + b"".join(msm)


def place(index: int) -> tuple[float, float, float]:
    """On the plateau or in the Alps."""
    draw = random.Random(index)
    return draw.uniform(46.4, 47.3), draw.uniform(7.0, 9.0), draw.uniform(450, 2500)


def request(mountpoint: str) -> str:
    return f"GET /{mountpoint} HTTP/1.0\r\nUser-Agent: NTRIP bench\r\n\r\n"


class Probe:
    """While entered, it sends up to 50 small epochs a second from the base BP to a rover on MP.

    The longest that one took is how long the server's loop has stood, to within 20 ms.
    """

    def __init__(self, port: int) -> None:
        self.longest_s = float("inf")
        self._base, self._rover = (socket.create_connection(("127.0.0.1", port), 60) for _ in range(2))
        self._base.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._is_over, self._thread, self._sent = threading.Event(), threading.Thread(target=self._run), 0

    def __enter__(self) -> "Probe":
        for peer, text in ((self._base, "SOURCE secret /BP\r\n\r\n"), (self._rover, request("MP"))):
            peer.sendall(text.encode())
            if b"OK" not in peer.recv(4096):
                raise ConnectionError("the probe was refused")
        self._delay_s()  # the first may be held back behind the reply
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._thread.join()
        self._base.shutdown(socket.SHUT_WR)
        self._base.recv(4096)  # until the server has let the base go, so that the next probe gets in
        self._base.close()
        self._rover.close()

    def _run(self) -> None:
        longest_s = 0.0
        while not self._is_over.wait(0.02):
            longest_s = max(longest_s, self._delay_s())
        self.longest_s = longest_s

    def _delay_s(self) -> float:
        self._sent += 1
        frame, received, began_s = observations(1077, 20 * self._sent, False, 22), b"", time.monotonic()
        self._base.sendall(frame)
        while frame not in received:
            if not (block := self._rover.recv(4096)):
                raise ConnectionError("the probe was dropped")
            received += block
        return time.monotonic() - began_s
