"""Another caster's sourcetable, read for the bases in it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ntrip.protocol.body import body_for
from ntrip.protocol.client import Refused
from ntrip.protocol.head import decode_text, read_head

TABLE_END = b"ENDSOURCETABLE"

_STATUS = re.compile(r"(?:SOURCETABLE|ICY|HTTP/[\d.]+)\s+(\d{3})", re.IGNORECASE)


class ListedBase(NamedTuple):
    name: str
    country: str
    lat_deg: float
    lon_deg: float
    needs_gga: bool


def listed_bases(reply: bytes) -> list[ListedBase]:
    """The single bases that have a place and send RTCM 3. Raises Refused unless this is a whole table."""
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
    return list(_bases(text))


def _bases(text: bytes) -> Iterator[ListedBase]:
    for line in text.splitlines():
        fields = [field.strip() for field in decode_text(line).replace('";"', ",").split(";")]
        if len(fields) < 11 or fields[0] != "STR":
            continue
        _, name, _, kind, _, _, _, _, country, lat, lon, gga, solution, *_ = *fields, "", ""
        try:
            lat_deg, lon_deg = float(lat.replace(",", ".")), float(lon.replace(",", "."))
        except ValueError:
            continue
        has_place = abs(lat_deg) <= 90 and -180 <= lon_deg <= 360 and (lat_deg or lon_deg)
        is_single = solution != "1" and re.match(r"rtcm[ _v]*3", kind, re.IGNORECASE)
        if has_place and is_single and 0 < len(name) <= 100 and name.isprintable():
            yield ListedBase(name, country.upper(), lat_deg, (lon_deg + 180) % 360 - 180, gga == "1")
