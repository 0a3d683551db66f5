"""The frames that go out together, in one write a rover."""

from ntrip.correction.receiver import Receiver
from ntrip.correction.rover_state import RoverState
from ntrip.rtcm.epochs import Message

DESCRIBE_THE_OLD_FRAME = frozenset({*range(1021, 1028), 1300, 1301, 1302})
_UBLOX = 4072


def contradicts_our_frame(message: Message) -> bool:
    if message.number == _UBLOX:
        # Sub-type 0 is the position of a moving base, in a layout that is not published.
        return not int.from_bytes(message.frame[4:6]) & 0xFFF
    return message.number in DESCRIBE_THE_OLD_FRAME


class Burst:
    def __init__(self) -> None:
        self._frames: list[bytes] = []
        self._harmless: list[bytes] = []
        self._own: list[tuple[int, int]] = []

    def add(self, frame: bytes, needs_station: bool) -> None:
        self._frames.append(frame)
        if not needs_station:
            self._harmless.append(frame)

    def add_own(self, key: int) -> None:
        """A place for what each rover has under this key of its state."""
        self._own.append((len(self._frames), key))
        self._frames.append(b"")

    def send(self, ready: dict[Receiver, RoverState], waiting: dict[Receiver, RoverState]) -> None:
        """Rovers that are `waiting` have no station coordinate yet."""
        frames, own = self._frames, self._own
        if frames:
            for receiver, state in ready.items():
                for index, key in own:
                    frames[index] = state.frames[key]
                receiver.send(frames)
        if self._harmless:
            for receiver in waiting:
                receiver.send(self._harmless)
