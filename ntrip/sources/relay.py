"""`relay`: a stream pulled from another caster."""

import ssl
import time
from dataclasses import replace
from functools import partial

from ntrip.protocol.gga import make_gga
from ntrip.protocol.table_reader import Changes
from ntrip.settings.sources import RelaySettings
from ntrip.sources.listing import ask_changes
from ntrip.sources.pull import SourceEnded, keep_connected
from ntrip.sources.stream.stream import Stream
from ntrip.sources.upstream import open_upstream

LINGER_S = 5.0
"""How long an on-demand relay stays after its last rover, which may only be reconnecting."""


async def run_relay(settings: RelaySettings, context: ssl.SSLContext | None, stream: Stream) -> None:
    await keep_connected(stream, partial(_session, settings, context, stream))


async def _session(settings: RelaySettings, context: ssl.SSLContext | None, stream: Stream) -> None:
    if settings.on_demand:
        await stream.wanted.wait()
    url = replace(settings.url, login=settings.login)
    gga = make_gga(*settings.gga) if settings.gga else None
    upstream = await open_upstream(url, settings.version, context, settings.timeout_s, gga)
    changes = Changes()
    if upstream.is_epochcaster:
        changes = await upstream.hold_for(ask_changes(stream.name, settings, context))
    wanted_s, unwanted = time.monotonic(), SourceEnded()
    if is_starting := bool(gga):
        upstream.allow_silence(settings.start_s)

    def receive(data: bytes) -> None:
        nonlocal wanted_s, is_starting
        stream.receive(data)
        if is_starting and stream.has_begun:
            is_starting = False
            upstream.allow_silence(settings.timeout_s)
        if stream.wanted.is_set() or not settings.on_demand:
            wanted_s = time.monotonic()
        elif time.monotonic() - wanted_s > LINGER_S:
            upstream.close(unwanted)

    stream.open(str(url), upstream.descriptor, upstream.transport)
    stream.guard.take_listed(changes)
    if (why := await upstream.listen(receive, gga)) is not unwanted:
        is_late = is_starting and isinstance(why, TimeoutError)
        raise SourceEnded(f"silent for {settings.start_s:g} s") if is_late else why
    stream.close("no rover needs it", expected=True)
