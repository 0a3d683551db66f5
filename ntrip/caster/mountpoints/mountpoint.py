"""What all mountpoints have in common."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import Any

from ntrip.caster.rovers.rover import Rover
from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import GeodesyQueue
from ntrip.protocol.gga import Gga
from ntrip.protocol.request import Request
from ntrip.recordings.records import Kind
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.sources.stream.stream import Stream

Accept = Callable[[], None]
Later = Callable[[Accept], Awaitable[None]]
"""The rest of an admission that has to ask upstream. Its `Accept` may refuse, since time has passed."""


class Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Mountpoint(ABC):
    def __init__(
        self, name: str, corrections: dict[str, Correction], streams: dict[str, Stream], queue: GeodesyQueue
    ) -> None:
        """Both dictionaries go by source name, in the order of preference."""
        self.name = name
        self.corrections = corrections
        self.streams = streams
        self.queue = queue
        self.choices = list(streams.values())
        """The sources that rovers may be moved to; a reload can take some away."""
        self.correction = next(iter(corrections.values()))
        self.settings: MountpointSettings = self.correction.settings
        self.rovers: dict[Rover, None] = {}
        self.has_area = False
        """Whether it has an area, or an account that may use it has."""
        self.stopped: str | None = None
        """Why a monitor keeps it from serving anyone else."""

    @abstractmethod
    def admit(self, rover: Rover, request: Request, accept: Accept) -> Later | None:
        """Raise a Refusal; or call `accept` and then serve the rover; or leave either for later."""

    @abstractmethod
    def locate(self, rover: Rover, gga: Gga) -> None: ...

    def tend(self) -> None:  # noqa: B027
        """Take rovers off the sources that can no longer serve them."""

    def close(self) -> None:  # noqa: B027
        """Once it has no rovers and will get none."""

    def leave(self, rover: Rover) -> None:
        self.rovers.pop(rover, None)
        self._detach(rover)

    def _attach(self, rover: Rover, stream: Stream, feed: Feed) -> None:
        is_moving = rover in self.rovers
        if is_moving:
            self._detach(rover)
        self.rovers[rover] = None
        rover.stream, rover.feed = stream, feed
        if recorder := rover.recorder:
            recorder.about |= describe(stream)
            if is_moving:
                recorder(Kind.RESTART, stream.name.encode())
            if rover.gga:
                recorder(Kind.GGA, rover.gga.sentence)
            if stream.station_message:
                recorder(Kind.SOURCE, stream.station_message.frame)
            stream.add_tap(recorder)
        if not (rover.fence and rover.fence.is_holding):
            feed.join(rover)

    def _start(self, rover: Rover, stream: Stream, feed: Feed) -> None:
        rover.read_early_gga()
        self._attach(rover, stream, feed)
        if rover.is_open:
            rover.connection.give_to(rover)
            if rover.gga:
                rover.locate(rover.gga)

    def _detach(self, rover: Rover) -> None:
        rover.feed.leave(rover)
        if rover.recorder:
            rover.stream.remove_tap(rover.recorder)


def describe(stream: Stream) -> dict[str, Any]:
    """For the first line of a recording."""
    return {"source": stream.name, "frame": stream.settings.frame, "epoch": stream.settings.epoch}
