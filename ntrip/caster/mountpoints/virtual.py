"""A mountpoint on a `vrs` source, where each rover has an upstream session of its own."""

import logging
import ssl
from collections.abc import Callable

from ntrip.caster.mountpoints.mountpoint import Mountpoint, Refusal
from ntrip.caster.rovers.rover import Rover
from ntrip.correction.correction import Correction
from ntrip.correction.feed import Feed
from ntrip.correction.transforming import make_feed
from ntrip.protocol.client import Refused
from ntrip.protocol.gga import Gga
from ntrip.protocol.request import Request
from ntrip.protocol.text import printable
from ntrip.settings.sources import VrsSettings
from ntrip.sources.pull import SourceEnded, in_words
from ntrip.sources.stream import Stream
from ntrip.sources.vrs import VrsSession

log = logging.getLogger(__name__)


class VirtualMountpoint(Mountpoint):
    def __init__(self, name: str, corrections: dict[str, Correction], streams: dict[str, Stream]) -> None:
        super().__init__(name, corrections, streams)
        self.context: ssl.SSLContext | None = None
        self._source = next(iter(streams.values()))
        """Carries no data of its own; it sums up the rovers' streams for the operator."""
        self._sessions: dict[Rover, VrsSession] = {}

    async def admit(self, rover: Rover, request: Request, accept: Callable[[], None]) -> None:
        source, settings = self._source, self._source.settings
        assert isinstance(settings, VrsSettings)
        if settings.pass_login and not request.login:
            raise Refusal(401, "this mountpoint needs your login for the upstream network")
        session = VrsSession(source.name, settings, self.correction, self.context)
        stream = session.stream
        if self.settings.transforms and stream.unfit:
            raise Refusal(503, stream.unfit)
        stream.on_burst = source.on_burst
        if rover.gga:
            session.locate(rover.gga)

        def on_accepted() -> None:
            if settings.pass_login and request.login:
                rover.user = rover.user or printable(request.login[0])
            accept()
            source.trouble = None
            self._sessions[rover] = session
            stream.attach(make_feed(self.correction, stream.now))
            self._start(rover, stream, stream.feeds[0])

        try:
            await session.run(request.login, on_accepted)
        except (OSError, Refused, SourceEnded) as error:
            reason = f"the upstream network failed: {in_words(error, settings.timeout_s)}"
            if rover in self._sessions:
                stream.close(reason)
                rover.expel(f"No service: {reason}")
            elif settings.pass_login and isinstance(error, Refused) and error.status in (401, 403, 429):
                raise Refusal(error.status, "the upstream network refused your login") from None
            else:
                if reason != source.trouble:
                    log.warning("source %s: %s", source.name, reason)
                source.trouble = reason
                raise Refusal(502, reason) from None
        finally:
            source.absorb(stream)
            stream.feeds.clear()
            stream.close("its rover has left")

    def leave(self, rover: Rover) -> None:
        super().leave(rover)
        del self._sessions[rover]
        rover.connection.cancel_work()

    def locate(self, rover: Rover, gga: Gga) -> None:
        rover.feed.locate(rover, gga)
        self._sessions[rover].locate(gga)

    def tend(self) -> list[Feed]:
        if self.settings.transforms:
            for rover in [rover for rover in self.rovers if rover.stream.unfit]:
                rover.expel(f"No service: {rover.stream.unfit}")
        for rover in self.rovers:
            self._source.absorb(rover.stream)
        return [rover.feed for rover in self.rovers]

    def close(self) -> None:
        """The sessions have ended with their rovers."""
