"""What the RTK engine is given, and what it gives back. All of it can be sent to a worker process."""

import struct
from enum import Enum, auto
from importlib.util import find_spec
from typing import NamedTuple

from transform.errors import TransformError

Triple = tuple[float, float, float]

SIZE = struct.Struct("!I")
"""Stands before each pickle between the caster and a worker."""


class Origin(Enum):
    MOUNTPOINT = auto()
    STATION = auto()
    EPHEMERIDES = auto()


class Block(NamedTuple):
    origin: Origin
    observed_s: float
    """Unix time, which tells the week."""
    data: bytes
    """Empty where a connection ends."""


class Job(NamedTuple):
    """How the receiver is set up."""

    heights: bool = False
    """Whether it takes its height from 1023."""
    projection: bool = False
    """Whether it takes its plane from 1025 or 1027."""
    own_lv95: bool = False
    """Whether it takes only the datum from 1021, and LV95 from its own catalogue."""
    grid_in_target: bool = False
    antex: str | None = None
    antenna: str | None = None
    base_antenna: str | None = None


class Base(NamedTuple):
    position_m: Triple
    antenna: str
    antenna_height_m: float


class Solution(NamedTuple):
    time_s: float
    base: Base
    shown: Triple | None
    """What the receiver shows if it is fixed: longitude and latitude, or east and north, and the height."""
    lacks_ephemerides: bool = False
    problem: str | None = None
    """Why a fixed position cannot be shown."""
    antenna_height_m: float = 0.0
    """As the station's own 1006 states it."""
    warnings: tuple[str, ...] = ()


def require_rtklib() -> None:
    if not find_spec("pyrtklib"):
        raise TransformError('this needs RTKLIB; install it with: pip install "epochcaster[monitor]"')
