"""`tcp`: a receiver or a serial server that sends its stream to whoever connects."""

import asyncio
from functools import partial

from ntrip.settings.sources import TcpSettings
from ntrip.sources.pull import keep_connected, read_block
from ntrip.sources.stream.stream import Stream

_LAST_RETRY_S = 10.0


async def run_tcp(settings: TcpSettings, stream: Stream) -> None:
    await keep_connected(stream, partial(_session, settings, stream), _LAST_RETRY_S)


async def _session(settings: TcpSettings, stream: Stream) -> None:
    async with asyncio.timeout(settings.timeout_s):
        reader, writer = await asyncio.open_connection(*settings.address)
    try:
        stream.open(str(settings.address), writer.get_extra_info("socket").fileno())
        while True:
            stream.receive(await read_block(reader, settings.timeout_s))
    finally:
        writer.transport.abort()
