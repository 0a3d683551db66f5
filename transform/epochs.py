"""Epochs as Gregorian decimal years: the year, plus the part of it that has passed in UTC."""

import re
from datetime import UTC, date, datetime, time

import numpy as np
from numpy.typing import NDArray

from transform.errors import OutsideAreaError, TransformError

Epoch = float | NDArray[np.float64]
"""A Gregorian decimal year: one for all points, or one for each."""

FIRST_YEAR = 1850
LAST_YEAR = 2200
LV95_EPOCH = 1993.0

_YEAR = re.compile(r"\d{1,4}([.,]\d*)?", re.ASCII)
_SWISS_DATE = re.compile(r"(\d{1,2})\. ?(\d{1,2})\. ?(\d{4})(?:,? +(\d{1,2})(:.*))?", re.ASCII)


def decimal_year(when: date | datetime) -> float:
    """A date means its noon, and a time without a zone is in UTC."""
    if not isinstance(when, datetime):
        when = datetime.combine(when, time(12))
    when = when.astimezone(UTC) if when.tzinfo else when.replace(tzinfo=UTC)
    start = datetime(when.year, 1, 1, tzinfo=UTC)
    return when.year + (when - start) / (start.replace(year=when.year + 1) - start)


def parse_epoch(text: str) -> float:
    """Read `2020.5`, `2020-12-31`, `2020-12-31T08:00Z` or `31.12.2020`."""
    text = text.strip()
    try:
        year = float(text.replace(",", ".")) if _YEAR.fullmatch(text) else decimal_year(_moment(text))
    except (ValueError, OverflowError):
        raise TransformError(
            f'"{text}" is not an epoch; write a year (2020.5) or a date (2020-12-31, 31.12.2020)'
        ) from None
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise TransformError(f'the epoch "{text}" is not between the years {FIRST_YEAR} and {LAST_YEAR}')
    return year


def check_epoch(epoch: Epoch, shape: tuple[int, ...]) -> None:
    """Refuse epochs that cannot be meant. `shape` is that of the points."""
    years = np.asarray(epoch)
    absurd = ~((years >= FIRST_YEAR) & (years <= LAST_YEAR))
    if absurd.any():
        raise OutsideAreaError(
            f"the epoch is not a year between {FIRST_YEAR} and {LAST_YEAR}",
            np.broadcast_to(absurd, shape).copy(),
        )


def format_epoch(epoch: float) -> str:
    """`2030.0`, `2021.212`: three decimals at most, which is nine hours."""
    return str(round(float(epoch), 3))


def _moment(text: str) -> date:
    if swiss := _SWISS_DATE.fullmatch(text):
        day, month, year, hour, rest = swiss.groups()
        text = f"{year}-{month:0>2}-{day:0>2}" + (f"T{hour:0>2}{rest}" if hour else "")
    return date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text)
