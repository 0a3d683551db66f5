"""Running `epochcaster` as a user does."""

import subprocess
import sys

from typer.testing import CliRunner

from ntrip.cli.main import app

EPOCHCASTER = [sys.executable, "-m", "ntrip"]


def epochcaster(*arguments, **options):
    done = subprocess.run([*EPOCHCASTER, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def invoke(*arguments):
    """In this process, which is quicker. Usage errors are in the result, and other errors are raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def succeed(*arguments):
    result = invoke(*arguments)
    assert result.exit_code == 0, result.output
