"""A rover's session."""

import logging
import os
import time
from functools import partial
from typing import Protocol

from ntrip.accounts import Account
from ntrip.caster.listening.connection import Connection
from ntrip.caster.rovers.downlink import Downlink
from ntrip.caster.rovers.outbox import Outbox
from ntrip.correction.doubts import Doubt, GgaHistory
from ntrip.correction.feed import Feed
from ntrip.correction.geodesy_queue import GeodesyQueue, Stage
from ntrip.protocol.chunks import LAST_CHUNK
from ntrip.protocol.gga import NO_FIX, Gga, GgaReader
from ntrip.protocol.request import Request
from ntrip.recordings.records import Kind
from ntrip.rtcm.station import Station
from ntrip.settings.file import Settings
from ntrip.settings.mountpoints import MountpointSettings
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.stream import Stream

log = logging.getLogger(__name__)

_UPLOAD_WINDOW_S = 10
_MOST_UNREAD_BYTES = 16_384


class Mountpoint(Protocol):
    name: str
    settings: MountpointSettings

    def locate(self, rover: "Rover", gga: Gga) -> None: ...

    def leave(self, rover: "Rover") -> None: ...


class Sessions(Protocol):
    settings: Settings
    queue: GeodesyQueue
    clock: Clock
    outbox: Outbox

    def located(self, rover: "Rover", gga: Gga) -> None: ...

    def served(self, rover: "Rover") -> None: ...

    def review_soon(self, rover: "Rover") -> None: ...

    def warn(self, rover: "Rover", problem: str) -> None: ...

    def end(self, rover: "Rover", reason: str) -> None: ...


class Fence(Protocol):
    is_holding: bool
    """The rover joins no feed until it has said where it is."""

    def passes(self, rover: "Rover", gga: Gga) -> bool: ...


class Rover(Downlink):
    __slots__ = (
        *("connection", "mountpoint", "feed", "stream", "id", "account", "user", "agent", "version"),
        *("is_open", "began_s", "journalled", "logged", "fence", "is_looping", "history", "doubts", "swept"),
        *("reviewed_station", "_sessions", "_reader", "_unread", "_offset_s"),
        *("_uploaded_bytes", "_upload_window_ends_s"),
    )

    feed: Feed
    stream: Stream
    """With `feed`, what it is served from just now; its mountpoint sets both."""

    def __init__(
        self,
        sessions: Sessions,
        connection: Connection,
        request: Request,
        mountpoint: Mountpoint,
        account: Account | None,
        chunked: bool,
    ) -> None:
        super().__init__(sessions.outbox, connection.transport, chunked)
        self.id = os.urandom(8).hex()
        self.connection = connection
        self.mountpoint = mountpoint
        self.account = account
        self.user = account.name if account else None
        self.agent = request.agent
        self.version = request.version
        self.began_s = sessions.clock.now_s()
        self._offset_s = self.began_s - time.monotonic()
        self.is_open = False
        self.is_looping = False
        """It has had many short sessions in a row, so the log only counts this one if it is short too."""
        self._uploaded_bytes = 0
        self._upload_window_ends_s = 0.0
        self._reader, self._unread = GgaReader(), b""
        self.read_early_gga(request.headers.get("ntrip-gga", ""))
        self.fence: Fence | None = None
        self.journalled = self.logged = b""
        """The last position that was reported in each way, as `Sessions` packs it."""
        self.history = GgaHistory(time.monotonic())
        self.doubts: tuple[Doubt, ...] = ()
        self.reviewed_station: Station | None = None
        self.swept: tuple[int, float] | None = None
        """The bytes sent when the sweep last came by, and that time, if some were not yet delivered."""
        self._sessions = sessions

    def __str__(self) -> str:
        who = f"{self.user or 'anonymous'} at {self.connection.address}"
        return f"rover {self.id} ({who}) on {self.mountpoint.name}"

    @property
    def now_s(self) -> float:
        """Unix time, counted from the session's beginning by the steady clock, so no step enters a bill."""
        return self._offset_s + time.monotonic()

    def may_take(self, streams: list[Stream]) -> list[Stream]:
        return streams

    @property
    def gga_problem(self) -> str | None:
        return self._reader.problem

    def end_pause(self) -> None:
        super().end_pause()
        if not self.is_open:
            self.hang_up()

    def data_received(self, data: bytes) -> None:
        # Between two bursts the processor's caches go cold, so even reading GGAs is cheaper in batches.
        self._unread += data
        if len(self._unread) > _MOST_UNREAD_BYTES:
            self.read()
        else:
            self._sessions.queue.put(Stage.GGAS, _read, self)

    def read(self) -> None:
        data, self._unread = self._unread, b""
        if not self.is_open:
            return
        reader, now_s = self._reader, time.monotonic()
        if now_s > self._upload_window_ends_s:
            self._upload_window_ends_s = now_s + _UPLOAD_WINDOW_S
            self._uploaded_bytes = reader.sentences = 0
        self._uploaded_bytes += len(data)
        gga, limits = reader.feed(data), self._sessions.settings.limits
        if reader.sentences > limits.gga_per_s * _UPLOAD_WINDOW_S:
            self.expel(f"You sent more than {limits.gga_per_s} GGA a second")
        elif self._uploaded_bytes > limits.upload_bytes_per_s * _UPLOAD_WINDOW_S:
            self.expel(f"You sent more than {limits.upload_bytes_per_s} bytes a second")
        elif gga:
            self.locate(gga)
        if reader.problem and reader.problem != NO_FIX and not self.doubts:
            self._sessions.review_soon(self)

    def read_early_gga(self, header: str = "") -> None:
        """A GGA that came with the request, or since, counts from the first frame on."""
        stated = f"{header}\n".encode() if header else b""
        if early := stated + self.connection.take_early():
            self.gga = self._reader.feed(early) or self.gga

    def locate(self, gga: Gga) -> None:
        if self.recorder:
            self.recorder(Kind.GGA, gga.sentence)
        if self.history.note(gga, time.monotonic()):
            self._sessions.review_soon(self)
        if self.fence and not self.fence.passes(self, gga):
            return
        self.mountpoint.locate(self, gga)
        self._sessions.located(self, gga)

    def expel(self, reason: str, level: int = logging.WARNING) -> None:
        """Tell the rover why, and disconnect it."""
        if self.is_open:
            if not self.stream.is_other_format or self.mountpoint.settings.transforms:
                self.feed.tell(self, reason)
            self.close(reason, level)
            self.hang_up()

    def expel_later(self, reason: str) -> None:
        """A network drops its sessions all at once, and the queue spreads that out."""
        self.feed.then(partial(self._sessions.queue.put, Stage.SENDING, _expel, (self, reason)))

    def dismiss(self, reason: str) -> None:
        self.close(reason, logging.WARNING)
        self.hang_up()

    def hang_up(self) -> None:
        if self._held is None:
            self._outbox.flush()
            self.connection.finish(LAST_CHUNK if self.chunked else b"")

    def close(self, reason: str, level: int = logging.INFO) -> None:
        if self.is_open:
            self.is_open = False
            self.mountpoint.leave(self)
            self._sessions.end(self, reason)
            log.log(
                logging.DEBUG if self.is_looping else level,
                "%s left after %d bytes%s: %s",
                self,
                self.bytes_sent,
                "" if self.gga else self.because_of_gga(" and no GGA"),
                reason,
            )

    def warn(self, problem: str) -> None:
        self._sessions.warn(self, problem)

    def served(self) -> None:
        self._sessions.served(self)


def _read(rovers: list[Rover]) -> None:
    for rover in rovers:
        rover.read()


def _expel(batch: list[tuple[Rover, str]]) -> None:
    for rover, reason in batch:
        rover.expel(f"No service: {reason}")
