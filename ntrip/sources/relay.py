"""`relay`: a stream pulled from another caster."""

import asyncio
import ssl
from dataclasses import replace
from functools import partial

from ntrip.protocol.gga import make_gga
from ntrip.settings.sources import RelaySettings
from ntrip.sources.pull import keep_connected
from ntrip.sources.stream import Stream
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
    loop = asyncio.get_running_loop()
    async with (
        open_upstream(url, settings.version, context, settings.timeout_s, gga) as upstream,
        upstream.repeating(gga),
    ):
        stream.open(str(url))
        wanted_s = loop.time()
        while not settings.on_demand or loop.time() - wanted_s < LINGER_S:
            stream.receive(await upstream.read(settings.timeout_s))
            if stream.wanted.is_set():
                wanted_s = loop.time()
    stream.close("no rover needs it", expected=True)
