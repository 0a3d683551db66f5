import re
from collections import Counter

import pytest
from hypothesis import settings

from tests.support.needs import shared

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("long", deadline=None, max_examples=20_000, database=None)
settings.load_profile("quick")


def pytest_terminal_summary(terminalreporter):
    """One line for all skips."""
    reasons = (
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", ())
    )
    counts = Counter(
        re.sub(r"(\.\./shared/data)\S*", r"\1", reason).removeprefix("needs ") for reason in reasons
    )
    if counts:
        lacking = "; ".join(f"{what} ({count})" for what, count in counts.most_common())
        terminalreporter.write_line(f"Skipped for lack of: {lacking}. To list them, add -rs.")


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    """An empty data folder and no downloads, so that no test depends on the machine or the network."""
    folder = tmp_path_factory.mktemp("data")
    monkeypatch.setenv("EPOCHCASTER_DATA", str(folder))
    monkeypatch.setenv("EPOCHCASTER_OFFLINE", "1")
    return folder


@pytest.fixture
def grids(data_folder, monkeypatch):
    """All official grids: PROJ's and REFRAME's."""
    folder = shared("grids")
    monkeypatch.setenv("EPOCHCASTER_DATA", str(folder))
    return folder


@pytest.fixture
def proj_grids(data_folder):
    """PROJ's grids alone, as after `epochcaster data fetch`."""
    for grid in shared("grids").glob("*.tif"):
        (data_folder / grid.name).symlink_to(grid)
    return data_folder


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of packing, and all workers must name their tests alike."""
    return argname if isinstance(val, bytes) and not val.isascii() else None
