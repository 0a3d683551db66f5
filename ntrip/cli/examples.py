"""`epochcaster examples`."""

from pathlib import Path
from typing import Annotated

import typer


def examples(folder: Annotated[Path, typer.Argument(help="A new folder.")]) -> None:
    """Write the small simulated inputs that the manual's walk-throughs use."""
    from ntrip.demo.examples import write_examples
    from transform.errors import TransformError

    if folder.is_dir() and any(folder.iterdir()):
        raise TransformError(f"{folder} is not empty; use what it holds, or name a new folder")
    write_examples(folder)
    print(f"Wrote SIMULATED inputs to {folder}. They are for practice, never for a survey.")
