"""What the model commands share: reading their options, and the progress bar."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from transform.fitting.progress import Progress
    from transform.geodesy.coordinates import Bounds

AREA = "WEST,SOUTH,EAST,NORTH"


def figures(text: str) -> list[float]:
    """The numbers between commas, or none if there is anything else."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        return []
    return values if all(map(math.isfinite, values)) else []


def parse_area(text: str | None, option: str = "--area") -> "Bounds | None":
    from transform.geodesy.coordinates import Bounds

    if text is None:
        return None
    match figures(text):
        case [west, south, east, north] if -180 <= west < east <= min(west + 360, 360):
            if -90 <= south < north <= 90:
                return Bounds(west, south, east, north)
    raise typer.BadParameter(f"write {AREA} in degrees, such as 5.9,45.8,10.5,47.85", param_hint=option)


def check_output(output: Path, suffixes: tuple[str, ...], inputs: Iterable[Path | None]) -> None:
    if output.suffix.lower() not in suffixes:
        raise typer.BadParameter(f"give a name that ends in {' or '.join(suffixes)}", param_hint="--output")
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise typer.BadParameter(f"{output} is also an input; choose another name", param_hint="--output")


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """A bar for each stage, on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:
        yield lambda steps, description: bars.track(steps, description=description)
