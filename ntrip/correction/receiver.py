"""A rover as the correction sees it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ntrip.correction.rover_state import RoverState
from ntrip.protocol.gga import Gga


class Moment(NamedTuple):
    steady_s: float
    """A clock that never steps, for intervals."""
    observed_s: float
    """The Unix time at which the observations were made; for a recording, back then."""


class Receiver(ABC):
    """Whatever takes a rover's bytes: a socket or a file."""

    __slots__ = ("gga", "state")

    def __init__(self) -> None:
        self.gga: Gga | None = None
        self.state: RoverState | None = None
        """What is this rover's own; None on a mountpoint that does not transform."""

    @property
    def gga_problem(self) -> str | None:
        """Why its last GGA could not be used, or not all of it."""
        return None

    def because_of_gga(self, text: str) -> str:
        return f"{text} (one came, but {self.gga_problem})" if self.gga_problem else text

    @abstractmethod
    def send(self, frames: list[bytes]) -> None:
        """Take whole frames, some perhaps empty. The list is reused, so don't keep it."""

    @abstractmethod
    def dismiss(self, reason: str) -> None:
        """The feed has let go of this rover, and has told it why."""

    @abstractmethod
    def warn(self, problem: str) -> None: ...

    @abstractmethod
    def served(self) -> None:
        """The rover has just been sent a station coordinate that it did not have."""
