"""What a test needs from outside the repository. Without it the test skips; in CI it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"


def lacking(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{reason} (CI=true allows no skips)")
    pytest.skip(reason)


def shared(relative):
    """A file or folder of the public test data, such as `shared("rtk/base_reencoded.rtcm3")`."""
    path = SHARED / "data" / relative
    if not path.exists():
        lacking(f"needs the test data ../shared/data/{relative}")
    return path


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if not path:
        lacking(f"needs the program {name}")
    return path
