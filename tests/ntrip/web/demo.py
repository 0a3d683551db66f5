"""`epochcaster demo` in a process of its own."""

import re
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

from tests.support.command import EPOCHCASTER


@contextmanager
def running_demo():
    command = [*EPOCHCASTER, "demo", "--port", "0", "--web-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = ""
            while not (login := re.search(r"Operator login: (\S+) / (\S+)", printed)):
                line = process.stdout.readline()
                assert line, f"the demo ended after {printed}"
                printed += line
            port, mountpoint = re.search(r"ntrip://127\.0\.0\.1:(\d+)/(\w+)", printed).groups()
            url = re.search(r"(http://\S+)/operator", printed)[1]
            yield SimpleNamespace(
                url=url, login=login.groups(), port=int(port), mountpoint=mountpoint, printed=printed
            )
        finally:
            process.terminate()
            process.communicate()


async def log_in(page, url, name, password):
    await page.goto(f"{url}/operator")
    await page.get_by_label("Name").fill(name)
    await page.get_by_label("Password").fill(password)
    await page.get_by_role("button", name="Log in").click()
