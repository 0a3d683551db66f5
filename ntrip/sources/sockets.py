"""Giving up on a peer that has stopped reading."""

import socket
import struct
from contextlib import suppress


def discard_on_close(handle: socket.socket) -> None:
    """Otherwise the system goes on trying to deliver what is unsent, and the peer would get it stale."""
    with suppress(OSError):
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
