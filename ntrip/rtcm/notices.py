"""Messages that describe a stream: text (1029), antenna (1008), and frame and epoch (1300, 1302)."""

import re

from ntrip.rtcm.fields import Layout, Number, Text

TEXT = Layout(
    1029,
    Number("station_id", 12),
    Number("mjd", 16),
    Number("utc_s", 17),
    Number("characters", 7),
    Text("text", 8, "utf-8"),
)
ANTENNA = Layout(1008, Number("station_id", 12), Text("antenna", 8), Number("setup", 8), Text("serial", 8))
SERVICE_FRAME = Layout(1300, Text("name"), Number("epoch", 16, 0.01, 1900))
# We send no links to databases, since their syntax is not published.
DATA_FRAME = Layout(1302, Text("name"), Number("plate_fixed", 1), Number("plate", 5), Number("links", 3))

IN_STATION = " in station"
# 127 characters at most. A part keeps its closing space, so that the parts join up to the text.
# It rather does not end in a number, which would lose its unit.
_PART = re.compile(r".{1,127}\Z|(?:.{60,125}\D|.{0,126}) (?!\S{127})|.{127}", re.DOTALL)


def modified_julian_day(unix_s: float) -> int:
    return 40587 + int(unix_s // 86400)


def text_frames(text: str, unix_s: float, station_id: int = 0) -> list[bytes]:
    """A text in ASCII, which every receiver's screen shows, in as many messages as it needs."""
    text = text.encode("ascii", "replace").decode()
    when = {"mjd": modified_julian_day(unix_s) % 65536, "utc_s": int(unix_s % 86400)}
    parts = _PART.findall(text)
    return [TEXT.encode({"station_id": station_id, **when, "characters": len(p), "text": p}) for p in parts]


def null_antenna_frame(station_id: int) -> bytes:
    return ANTENNA.encode({"station_id": station_id, "antenna": "ADVNULLANTENNA", "setup": 0, "serial": ""})


def with_station_heights(frame: str, heights: str) -> str:
    """The name for the 1302 of a stream whose station coordinate has these heights in it."""
    return short_name(f"{frame}+{heights}")[: 31 - len(IN_STATION)] + IN_STATION


def short_name(name: str) -> str:
    """A name as 1021, 1300 and 1302 can carry it."""
    return name.encode("ascii", "replace").decode()[:31]
