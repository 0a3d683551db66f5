"""Running `epochcaster` as a user does."""

import subprocess
import sys

EPOCHCASTER = [sys.executable, "-m", "ntrip"]


def epochcaster(*arguments, **options):
    done = subprocess.run([*EPOCHCASTER, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
