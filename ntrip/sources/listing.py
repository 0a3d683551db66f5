"""Asking another caster for its sourcetable."""

import asyncio
import logging
import ssl
from contextlib import suppress
from dataclasses import replace

from ntrip.protocol.client import Refused, StreamUrl, stream_request
from ntrip.protocol.table_reader import TABLE_END, Changes, listed_changes
from ntrip.settings.sources import RelaySettings, VrsSettings
from ntrip.sources.pull import in_words

log = logging.getLogger(__name__)

_TABLE_BYTES = 16_000_000
_TABLE_S = 120.0
_BLOCK_BYTES = 65_536


async def fetch_table(
    url: StreamUrl, version: int, context: ssl.SSLContext | None, timeout_s: float
) -> bytes:
    reply = bytearray()
    async with asyncio.timeout(timeout_s) as patience:
        reader, writer = await asyncio.open_connection(url.host, url.port, ssl=context)
        loop = asyncio.get_running_loop()
        last_s = loop.time() + _TABLE_S
        try:
            writer.write(stream_request(url, version))
            with suppress(ConnectionError):  # what has come is judged by its last line
                while TABLE_END not in reply[-100:] and (block := await reader.read(_BLOCK_BYTES)):
                    reply += block
                    if len(reply) > _TABLE_BYTES:
                        raise Refused(f"it is longer than {_TABLE_BYTES // 1_000_000} MB")
                    patience.reschedule(min(loop.time() + timeout_s, last_s))
        finally:
            writer.transport.abort()
    return bytes(reply)


async def ask_changes(
    name: str, settings: RelaySettings | VrsSettings, context: ssl.SSLContext | None
) -> Changes:
    """Of another epochcaster, whose table says more than its stream does."""
    url = settings.url
    try:
        table = await fetch_table(replace(url, mountpoint="", login=None), 2, context, settings.timeout_s)
        return await asyncio.to_thread(listed_changes, table, url.mountpoint)
    except (OSError, Refused) as error:
        problem = in_words(error, settings.timeout_s)
        log.warning(
            "source %s may have heights in its station; its sourcetable would say, but: %s", name, problem
        )
        return Changes()
