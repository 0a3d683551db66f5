"""What the system has yet to deliver on a socket: counting it, and throwing it away."""

import socket
import struct
import sys
from array import array
from contextlib import suppress


def discard_on_close(handle: socket.socket) -> None:
    """Otherwise the system goes on trying to deliver what is unsent, and the peer would get it stale."""
    with suppress(OSError):
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


if sys.platform == "linux":
    from fcntl import ioctl
    from termios import TIOCOUTQ

    _count = array("i", [0])

    def unacknowledged(descriptor: int) -> int:
        """The system holds megabytes for a socket before asyncio sees any of it waiting."""
        try:
            ioctl(descriptor, TIOCOUTQ, _count)
        except (OSError, ValueError):
            return 0
        return _count[0]

else:

    def unacknowledged(descriptor: int) -> int:
        return 0
