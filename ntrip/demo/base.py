"""A simulated base at Zimmerwald, with a coordinate and epochs but no satellites: no receiver gets a fix."""

import asyncio
import time

from ntrip.rtcm.epochs import GPS_MINUS_UTC_MS
from ntrip.rtcm.fields import Layout, Number
from ntrip.rtcm.notices import text_frames
from ntrip.rtcm.station import station_frame
from ntrip.settings.values import Address

ZIMMERWALD_M = (4331291.084, 567554.849, 4633127.032)  # swisstopo's fundamental point Z0, in CHTRS95

_STATION_ID = 1
_EMPTY_MSM4 = Layout(1074, Number("station_id", 12), Number("time_ms", 30), Number("rest", 115))
_GPS_START_S = 315_964_800
_WEEK_MS = 604_800_000
_LABEL_EVERY_S = 10


async def push_simulated_base(caster: Address, source: str, password: str) -> None:
    _, writer = await asyncio.open_connection(*caster)
    try:
        writer.write(f"SOURCE {password} /{source}\r\nSource-Agent: NTRIP simulated base\r\n\r\n".encode())
        while True:
            writer.writelines(_epoch(int(time.time())))
            await writer.drain()
            await asyncio.sleep(1.001 - time.time() % 1)
    finally:
        writer.close()


def _epoch(unix_s: int) -> list[bytes]:
    time_ms = ((unix_s - _GPS_START_S) * 1000 + GPS_MINUS_UTC_MS) % _WEEK_MS
    observations = _EMPTY_MSM4.encode({"station_id": _STATION_ID, "time_ms": time_ms, "rest": 0})
    label = text_frames("SIMULATED base with no real observations", unix_s, _STATION_ID)
    return [
        station_frame(_STATION_ID, ZIMMERWALD_M),
        observations,
        *([] if unix_s % _LABEL_EVERY_S else label),
    ]
