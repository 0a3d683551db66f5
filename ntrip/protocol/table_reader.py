"""Another caster's sourcetable, read for the bases in it."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from typing import NamedTuple

from ntrip.protocol.body import body_for
from ntrip.protocol.client import Refused
from ntrip.protocol.head import decode_text, read_head

TABLE_END = b"ENDSOURCETABLE"

_STATUS = re.compile(r"(?:SOURCETABLE|ICY|HTTP/[\d.]+)\s+(\d{3})", re.IGNORECASE)
_IN_STATION = re.compile(r"([!-~]{1,40}) heights in the station coordinate")
_FIXED_EPOCH = re.compile(r" at \d{4}")


class ListedBase(NamedTuple):
    name: str
    country: str
    lat_deg: float
    lon_deg: float
    needs_gga: bool
    heights: str | None = None
    """As in `Changes`."""


class Changes(NamedTuple):
    """What an epochcaster's table says that a mountpoint does to its station."""

    heights: str | None = None
    """Those that are in the station coordinate."""
    is_for_the_rover: bool = False
    """Whether a real base is shifted to a fixed epoch by the rover's velocity, not by its own."""


def listed_bases(reply: bytes) -> list[ListedBase]:
    """The single bases that have a place and send RTCM 3. Raises Refused unless this is a whole table."""
    return list(_bases(_text(reply)))


def listed_changes(reply: bytes, mountpoint: str) -> Changes:
    for fields in _streams(_text(reply)):
        if fields[1] == mountpoint:
            is_single = fields[12:13] == ["0"]
            return Changes(_heights(fields), is_single and bool(_FIXED_EPOCH.search(fields[-1])))
    raise Refused("it does not list the mountpoint")


def _text(reply: bytes) -> bytes:
    try:
        head = read_head(reply, is_all=True)
        body = head and body_for(head.headers)
    except ValueError:
        head = None
    if not (head and (status := _STATUS.match(head.first_line))):
        raise Refused("its reply is not NTRIP")
    if (code := int(status[1])) != 200:
        raise Refused("it refused the login" if code == 401 else f"it answered with status {code}", code)
    text = body.feed(head.body) if body else head.body
    if TABLE_END not in text:
        raise Refused("it sent no sourcetable, or only a part")
    return text


def _streams(text: bytes) -> Iterator[list[str]]:
    for line in text.removeprefix(BOM_UTF8).splitlines():
        fields = [field.strip() for field in decode_text(line).replace('";"', ",").split(";")]
        if len(fields) >= 11 and fields[0] == "STR":
            yield fields


def _heights(fields: list[str]) -> str | None:
    found = _IN_STATION.search(fields[-1][:300])
    return found[1] if found else None


def _bases(text: bytes) -> Iterator[ListedBase]:
    for fields in _streams(text):
        _, name, _, kind, _, _, _, _, country, lat, lon, gga, solution, *_ = *fields, "", ""
        try:
            lat_deg, lon_deg = float(lat.replace(",", ".")), float(lon.replace(",", "."))
        except ValueError:
            continue
        has_place = abs(lat_deg) <= 90 and -180 <= lon_deg <= 360 and (lat_deg or lon_deg)
        is_single = solution != "1" and re.match(r"rtcm[ _v]*3", kind, re.IGNORECASE)
        if has_place and is_single and 0 < len(name) <= 100 and name.isprintable():
            yield ListedBase(
                name, country.upper(), lat_deg, (lon_deg + 180) % 360 - 180, gga == "1", _heights(fields)
            )
