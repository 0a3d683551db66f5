"""Readiness, watchdog and socket activation, as sd_notify(3) and sd_listen_fds(3) define them.

Outside systemd, all of it does nothing.
"""

import logging
import os
import socket

from transform.errors import SettingsError

log = logging.getLogger(__name__)

_FIRST_SOCKET = 3


def notify(state: str) -> None:
    """Send lines such as "READY=1" to the service manager. Never blocks or raises."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(
                state.encode(errors="replace"), "\0" + address[1:] if address[0] == "@" else address
            )
    except OSError as error:
        log.warning("systemd cannot be notified at %s: %s", address, error)


def watchdog_interval_s() -> float | None:
    """How often to send "WATCHDOG=1": half of WatchdogSec. None if nothing watches this process."""
    own = str(os.getpid())
    microseconds = _count(os.environ.get("WATCHDOG_USEC", ""))
    return microseconds / 2e6 if microseconds and os.environ.get("WATCHDOG_PID", own) == own else None


def activated_sockets() -> list[socket.socket]:
    """The listening sockets that a socket unit handed over. Only the first call gets them."""
    meant_for = os.environ.pop("LISTEN_PID", "")
    count = _count(os.environ.pop("LISTEN_FDS", ""))
    os.environ.pop("LISTEN_FDNAMES", None)
    if meant_for != str(os.getpid()):
        return []
    return [_listening_socket(descriptor) for descriptor in range(_FIRST_SOCKET, _FIRST_SOCKET + count)]


def _listening_socket(descriptor: int) -> socket.socket:
    try:
        handed = socket.socket(fileno=descriptor)
        if handed.family in (socket.AF_INET, socket.AF_INET6) and handed.getsockopt(
            socket.SOL_SOCKET, socket.SO_ACCEPTCONN
        ):
            handed.set_inheritable(False)
            handed.setblocking(False)
            return handed
        handed.close()
    except OSError:
        pass
    raise SettingsError(
        f"descriptor {descriptor} from systemd is not a listening TCP socket;"
        " the socket unit needs ListenStream=ADDRESS:PORT and Accept=no"
    )


def _count(text: str) -> int:
    return int(text) if text.isdecimal() else 0
