"""How long bytes lay in the system before the event loop came to read them."""

import socket
import struct
import sys

_LAST_DATA_MS = struct.Struct("52xI")  # tcpi_last_data_recv, in Linux's struct tcp_info


def waited_s(descriptor: int | None) -> float:
    """To the kernel's tick of 1 to 10 ms; zero where the system does not tell."""
    if descriptor is None or sys.platform != "linux":
        return 0.0
    try:
        borrowed = socket.SocketType(socket.AF_INET, socket.SOCK_STREAM, 0, descriptor)
        try:
            info = borrowed.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_MS.size)
        finally:
            borrowed.detach()
        return float(_LAST_DATA_MS.unpack(info)[0]) / 1000
    except (OSError, struct.error):
        return 0.0
