"""What the sources that we connect to have in common: reading with a time limit, and trying again."""

import asyncio
import os
import random
import ssl
import time
from collections.abc import Awaitable, Callable

from ntrip.protocol.client import Refused
from ntrip.sources.stream.pacer import PAUSE_S, SLICE_BYTES
from ntrip.sources.stream.stream import Stream

FIRST_RETRY_S = 0.5
LAST_RETRY_S = 60.0
_STEADY_S = 10.0


class SourceEnded(Exception):
    pass


FAILURES = (OSError, UnicodeError, Refused, SourceEnded)
"""How a connection that we open can fail."""


async def keep_connected(
    stream: Stream, connect: Callable[[], Awaitable[None]], last_retry_s: float = LAST_RETRY_S
) -> None:
    """Run `connect` again whenever it ends, waiting twice as long each time that it ends soon."""
    retry_s = FIRST_RETRY_S
    while True:
        started_s = time.monotonic()
        try:
            await connect()
            continue
        except FAILURES as error:
            stream.close(in_words(error, stream.settings.timeout_s))
        if (stream.heard_s or 0) - started_s > _STEADY_S:
            retry_s = FIRST_RETRY_S
        # At random, so that many relays do not come back at once.
        await asyncio.sleep(retry_s * random.uniform(0.7, 1))
        retry_s = min(2 * retry_s, last_retry_s)


async def read_block(reader: asyncio.StreamReader, timeout_s: float) -> bytes:
    async with asyncio.timeout(timeout_s):
        block = await reader.read(SLICE_BYTES)
    if len(block) == SLICE_BYTES:
        await asyncio.sleep(PAUSE_S)
    if not block:
        raise SourceEnded("the other side closed the connection")
    return block


def in_words(error: Exception, timeout_s: float) -> str:
    if isinstance(error, TimeoutError):
        return f"silent for {timeout_s:g} s"
    if isinstance(error, UnicodeError):  # from the idna codec, as for two dots in a row
        return "its host name is malformed"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see ca_file"
    return cause_of(error) if isinstance(error, OSError) else str(error)


def cause_of(error: OSError) -> str:
    """Without the numbers and addresses that asyncio puts into the text."""
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return error.strerror or str(error) or type(error).__name__
