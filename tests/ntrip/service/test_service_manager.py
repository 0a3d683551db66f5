import os
import secrets
import socket
import subprocess
import sys

import pytest

from ntrip.service.systemd import activated_sockets, notify, watchdog_interval_s

# Does what systemd does between fork and exec.
ACTIVATED = """
import os, sys
os.dup2(int(sys.argv[1]), 3)
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS="1")
from ntrip.service.systemd import activated_sockets
[listener] = activated_sockets()
print(listener.getsockname()[1], listener.get_inheritable(), activated_sockets())
"""


@pytest.mark.parametrize("abstract", [False, True])
def test_notices_reach_the_manager(tmp_path, monkeypatch, abstract):
    name = f"@epochcaster-test-{secrets.token_hex(8)}" if abstract else str(tmp_path / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" + name[1:] if abstract else name)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        notify("READY=1")
        assert manager.recv(100) == b"READY=1"


def test_a_manager_that_is_gone_costs_only_a_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    notify("READY=1")
    assert not caplog.records
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    notify("READY=1")
    assert "cannot be notified" in caplog.text


def test_the_watchdog_is_fed_twice_in_its_time_and_only_if_it_is_ours(monkeypatch):
    monkeypatch.delenv("WATCHDOG_USEC", raising=False)
    assert watchdog_interval_s() is None
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    assert watchdog_interval_s() == 15
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    assert watchdog_interval_s() is None


def activate(handed):
    command = [sys.executable, "-c", ACTIVATED, str(handed.fileno())]
    return subprocess.run(command, pass_fds=[handed.fileno()], capture_output=True, text=True)


def test_a_listening_socket_is_taken_over_once():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert activate(listener).stdout == f"{listener.getsockname()[1]} False []\n"


def test_another_kind_of_socket_is_refused():
    with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        assert "ListenStream" in activate(datagrams).stderr


def test_sockets_for_another_process_are_left_alone(monkeypatch):
    monkeypatch.setenv("LISTEN_PID", str(os.getpid() + 1))
    monkeypatch.setenv("LISTEN_FDS", "1")
    assert activated_sockets() == []
