"""The commands in the manual's code blocks, and a shell that types them as a reader would."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import textwrap
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from tests.support.needs import ROOT, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_GRIDS, WITH_YOUR_OWN = "# With swisstopo's grids", "# With your own"


@dataclass
class Step:
    command: str
    needs: str = ""
    """The comment above it in its block that begins with "# With"."""
    prints: list = field(default_factory=list)

    def check(self, output):
        """What the page shows must come in that order; "..." stands for anything."""
        lines = iter(map(str.strip, output.splitlines()))
        for shown in self.prints:
            pattern = ".*".join(map(re.escape, shown.split("...")))
            assert any(re.fullmatch(pattern, line) for line in lines), f"no {shown!r} in\n{output}"


def steps(page):
    """Of its sh and console blocks, and of toml blocks that begin with "# Add to FILE"."""
    found, text = [], page.read_text(encoding="utf-8")
    for kind, block in re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL):
        block, needs = textwrap.dedent(block), ""
        if kind == "toml" and (file := re.match(r"# Add to (\S+)", block)):
            found.append(Step(f"echo {shlex.quote(block)} >> {file[1]}"))
            found.append(Step(f"epochcaster check {file[1]}"))
        lines = iter(block.replace("\\\n", "").splitlines() if kind in ("sh", "console") else ())
        for line in filter(str.strip, lines):
            if kind == "console" and not line.startswith("$ "):
                found[-1].prints += [line.strip()] * (line.strip() != "...")
            elif (line := line.removeprefix("$ ")).startswith("#"):
                needs = line if line.startswith("# With") else needs
            else:
                while line.partition(" # ")[0].count("'") % 2:
                    line += next(lines)
                found.append(Step(line.partition(" # ")[0].strip(), needs))
    return found


def with_free_ports():
    """A function that replaces the manual's ports in a text, since this machine may be using them."""
    with ExitStack() as stack:
        sockets = {
            p: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for p in (2100, 2101, 2102, 8080)
        }
        ports = {str(usual): str(one.getsockname()[1]) for usual, one in sockets.items()}
    return lambda text: re.sub(rf"(?<=\d:)({'|'.join(ports)})\b", lambda port: ports[port[0]], text)


@contextmanager
def shell(folder):
    """Gives a function that types a command, and returns its output once it has ended well."""
    (tools := folder / "bin").mkdir()
    (tools / "epochcaster").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m ntrip "$@"\n')
    (tools / "epochcaster").chmod(0o755)
    own = {"PATH": f"{tools}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT), "no_proxy": "*"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    bash = subprocess.Popen(
        [program("bash")], cwd=folder, env=os.environ | own, start_new_session=True, **pipes
    )

    def enter(command):
        if command.endswith("&") and ">" not in command:
            command = f"{command[:-1]} >> {shlex.quote(str(folder / 'background.log'))} 2>&1 &"
        print(f'{{ {command}\n}} < /dev/null; printf "\\nended with %s\\n" $?', file=bash.stdin, flush=True)
        output = ""
        while not (line := bash.stdout.readline()).startswith("ended with"):
            assert line, f"the shell ended in {command}"
            output += line
        assert line == "ended with 0\n", f"{command}\n{output}"
        return output

    with bash:
        try:
            yield enter
        finally:
            with suppress(ProcessLookupError):
                os.killpg(bash.pid, signal.SIGKILL)
