"""The bytes on their way to one rover."""

import asyncio

from ntrip.caster.rovers.outbox import Outbox
from ntrip.correction.receiver import Receiver
from ntrip.protocol.chunks import chunk
from ntrip.recordings.recorder import Recorder
from ntrip.recordings.records import Kind


class Downlink(Receiver):
    # Every burst touches these. As the slots of one class they lie side by side, which saves cache misses.
    __slots__ = ("_held", "_outbox", "_transport", "bytes_sent", "chunked", "recorder")

    def __init__(self, outbox: Outbox, transport: asyncio.WriteTransport, chunked: bool) -> None:
        super().__init__()
        self.chunked = chunked
        self.bytes_sent = 0
        self.recorder: Recorder | None = None
        self._outbox, self._transport = outbox, transport
        self._held: list[bytes] | None = []
        """What it is sent during the pause behind the reply."""

    def send(self, frames: list[bytes]) -> None:
        # A chunk a frame: some clients hand each chunk to a radio link that takes 720 bytes at most.
        data = b"".join(map(chunk, frames) if self.chunked else frames)
        self.bytes_sent += len(data)
        self._outbox.put(self._transport, data) if self._held is None else self._held.append(data)
        if self.recorder:
            self.recorder(Kind.SENT, b"".join(frames))

    def end_pause(self) -> None:
        held, self._held = self._held, None
        if held:
            self._outbox.put(self._transport, b"".join(held))
