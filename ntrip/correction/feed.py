"""One source's messages on their way to the rovers of one mountpoint, with nothing transformed."""

from collections.abc import Callable
from typing import NamedTuple

from ntrip.correction.correction import Correction
from ntrip.correction.filters import filter_for
from ntrip.correction.receiver import Moment, Receiver
from ntrip.protocol.gga import Gga
from ntrip.rtcm.bursts import Pattern
from ntrip.rtcm.epochs import EpochTracker, Message, station_id_of
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import REFERENCE_POINTS, Vector


class Serving(NamedTuple):
    """The station coordinate that a rover is being sent."""

    station_id: int
    station_m: Vector
    shift_m: Vector
    """That coordinate minus the source's."""
    now: float
    """The epoch of observation that it was computed for."""


class Feed:
    __slots__ = (
        *("correction", "clock", "filter", "receivers", "problem", "station_id", "phase"),
        *("_station_frame", "__weakref__"),
    )

    def __init__(self, correction: Correction, clock: Callable[[], Moment]) -> None:
        self.correction = correction
        self.clock = clock
        self.filter = filter_for(correction)
        self.receivers: dict[Receiver, None] = {}
        self.problem: str | None = None
        """Why the source's station cannot be served."""
        self.station_id = 0
        """For our own messages, which some receivers drop under any other number."""
        self.phase = 0.0
        """From 0 to 1: how much sooner the first repetition comes, so that not all feeds repeat at once."""
        self._station_frame = b""

    def join(self, receiver: Receiver) -> None:
        self.receivers[receiver] = None
        if self._station_frame:
            receiver.send([self._station_frame])

    def leave(self, receiver: Receiver) -> None:
        self.receivers.pop(receiver, None)

    def tell(self, receiver: Receiver, text: str) -> None:
        receiver.send(text_frames(text, self.clock().observed_s, self.station_id))

    def tell_all(self, text: str) -> None:
        self.relay(text_frames(text, self.clock().observed_s, self.station_id))

    def dismiss(self, receiver: Receiver, reason: str) -> None:
        """Tell a rover why it is let go."""
        self.leave(receiver)
        self.tell(receiver, reason)
        receiver.dismiss(reason)

    def locate(self, receiver: Receiver, gga: Gga) -> None:
        receiver.gga = gga

    def follow_clock(self, observed_s: float) -> None:
        """Move on to this time of observation."""

    def then(self, action: Callable[[], None]) -> None:
        """Do this once all that has come so far has gone out."""
        action()

    def waits_for(self, receiver: Receiver) -> str | None:
        """In words, what keeps this rover from getting all of the mountpoint's data."""
        return None

    def serving(self, receiver: Receiver) -> Serving | None:
        """None unless the rover has a rewritten coordinate."""
        return None

    def process(self, messages: list[Message]) -> None:
        frames = []
        for message in self.filter.apply(messages, self.clock().steady_s):
            frames.append(message.frame)
            if message.number in REFERENCE_POINTS:
                self._station_frame, self.station_id = message.frame, station_id_of(message.frame)
        if frames:
            self.relay(frames)

    def process_known(self, frames: tuple[bytes, ...], pattern: Pattern, steady_s: float) -> None:
        """A burst of whole epochs that is like one which was processed earlier, within the same hour."""
        self.relay([*frames]) if self.filter.is_idle else self.process(EpochTracker().mark(frames))

    def relay(self, blocks: list[bytes]) -> None:
        for receiver in list(self.receivers):
            receiver.send(blocks)

    def expect(self, observers: dict[int, int]) -> None:
        """Learn the station that each kind of observation has been coming from."""

    def forget_station(self, observer: int) -> None:
        """The observations come from a station that has not been named yet."""
        self._station_frame, self.station_id = b"", observer

    def resume(self, message: Message) -> None:
        """This station message holds, though it has not just come."""
        if self.filter.allows(message.number):
            self._station_frame = message.frame

    def restart(self) -> None:
        """The source has gone. It may come back as another station, so its last one counts no more."""
        self._station_frame = b""
        self.filter.restart()

    def finish(self) -> None:
        """The stream has ended for good: give out what is held back."""
        if frames := [message.frame for message in self.filter.finish()]:
            self.relay(frames)
