"""`epochcaster serve`."""

import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class LogFormat(StrEnum):
    PLAIN = "plain"
    JSON = "json"


def serve(
    config: Annotated[Path, typer.Argument(help="The TOML configuration.")],
    log_format: LogFormat = LogFormat.PLAIN,
    log_level: Annotated[str, typer.Option(help="debug, info, warning or error.")] = "info",
) -> None:
    """Run the caster. SIGHUP reloads its configuration, and SIGTERM stops it."""
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    from ntrip.caster.config import load_config
    from ntrip.service import running
    from ntrip.service.logs import start_logging

    with start_logging("json" if log_format is LogFormat.JSON else "plain", log_level):
        running.run(running.serve(load_config(config), config))
