"""`serial`: a receiver on a serial or USB port, which may be unplugged and come back."""

from functools import partial

from serial_asyncio_fast import open_serial_connection

from ntrip.settings.sources import SerialSettings
from ntrip.sources.pull import SourceEnded, keep_connected, read_block
from ntrip.sources.stream.stream import Stream

_LAST_RETRY_S = 2.0


async def run_serial(settings: SerialSettings, stream: Stream) -> None:
    await keep_connected(stream, partial(_session, settings, stream), _LAST_RETRY_S)


async def _session(settings: SerialSettings, stream: Stream) -> None:
    try:
        reader, writer = await open_serial_connection(url=settings.device, baudrate=settings.baud)
    except ValueError as error:
        raise SourceEnded(f"the port refuses its settings: {error}") from None
    try:
        stream.open(settings.device)
        while True:
            stream.receive(await read_block(reader, settings.timeout_s))
    finally:
        writer.close()
