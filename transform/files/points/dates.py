"""A survey's date is not always the epoch of its coordinates: a network may deliver them for another."""

import re
from functools import lru_cache

import numpy as np

from transform.epochs import format_epoch, parse_epoch
from transform.files.points.batch import Job, Results
from transform.files.points.movement import METRES_PER_DEGREE
from transform.files.tables.table import Table
from transform.geodesy.coordinates import Floats

_NOTICEABLE_M = 0.0005


@lru_cache(maxsize=4096)
def cell_epoch(cell: str) -> float:
    """Also 2026/09/25, as QGIS and RTKLIB write it, and a time with "UTC+02:00", as Emlid does."""
    cell = re.sub(r"^(\d{4})/(\d\d)/(\d\d)\b", r"\1-\2-\3", cell)
    return parse_epoch(re.sub(r"(?<=\d) UTC(?=[+-]|$)", "", cell))


def date_warnings(
    job: Job, table: Table, coordinates: Floats, epochs: Floats, dates: Floats, results: Results
) -> list[str]:
    """Both results for the row where it matters most, if its date and another epoch could each be meant."""
    other = job.from_epoch or job.transformer.source.default_epoch
    if other is None:
        return []
    used = table.has("date")
    instead = np.where(epochs == dates, other, epochs) if used else dates
    second = job.run(coordinates, instead, results.problems).coordinates
    target = job.transformer.target
    metres = np.array([METRES_PER_DEGREE if name in ("lat", "lon") else 1 for name in target.columns])
    gaps_m = np.nan_to_num(np.linalg.norm((second - results.coordinates).T * metres, axis=1))
    row = int(gaps_m.argmax())
    if gaps_m[row] < _NOTICEABLE_M:
        return []

    def told(result: Floats) -> str:
        return ", ".join(
            f"{name} {value:.{9 if name in ('lat', 'lon') else 3}f}"
            for name, value in zip(target.columns, result[:, row], strict=True)
        )

    header = table.header("date" if used else "time")
    by_date, by_epoch = f"its date ({format_epoch(dates[row])})", f"the epoch {format_epoch(other)}"
    choices = [(by_date, option(epoch=header)), (by_epoch, "--columns epoch=")]
    (taken, keep), (left, change) = choices if used else choices[::-1]
    return [
        f"A survey's date is not always the epoch of its coordinates. Line {table.lines[row]} was taken at "
        f"{taken}, which gives {told(results.coordinates)}; at {left} it gives {told(second)}, "
        f"{gaps_m[row] * 1000:.0f} mm away. Choose the first with {keep} or the second with {change}"
    ]


def option(**headers: str) -> str:
    """The option that chooses these columns, as a shell takes it."""
    pairs = ",".join(
        f"{role}={''.join(filter(str.isprintable, re.sub('[,$`!]', ' ', header[:80])))}".replace('"', "")
        for role, header in headers.items()
    )
    return f"--columns {pairs}" if re.fullmatch(r"[\w=.,+-]+", pairs) else f'--columns "{pairs}"'
