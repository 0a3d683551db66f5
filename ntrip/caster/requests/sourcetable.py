"""The sourcetable, and the page that a browser gets instead, from the settings and the live streams."""

from collections.abc import Iterable
from html import escape

from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.caster.mountpoints.network import NetworkMountpoint
from ntrip.caster.mountpoints.virtual import VirtualMountpoint
from ntrip.correction.filters import MessageFilter, is_always_dropped
from ntrip.protocol.sourcetable import Row, StreamEntry, caster_row, network_row
from ntrip.settings.caster import CasterSettings
from ntrip.sources.stream.stream import Stream

_AUTHENTICATION = 15
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}</title>
<style>body {{ font: 16px/1.4 system-ui, sans-serif; margin: 2rem auto; max-width: 60rem; padding: 0 1rem }}
table {{ border-collapse: collapse; width: 100% }}
td, th {{ border-bottom: 1px solid #ccc; padding: .4rem; text-align: left; vertical-align: top }}</style>
<h1>{name}</h1>
<p>This is an NTRIP caster. Give its address and one of these mountpoints to your GNSS receiver.</p>
<table><tr><th>Mountpoint<th>Coordinates<th>Login<th>Send GGA<th>Data
{rows}
</table></html>
"""


def head_rows(settings: CasterSettings, rows: Iterable[Row], port: int) -> list[Row]:
    """What stands above these mountpoints' rows."""
    head = []
    if settings.host:
        head.append(
            caster_row(settings.host, port, settings.name, settings.operator, settings.country, settings.url)
        )
    if settings.operator:
        needs_login = any(row[_AUTHENTICATION] != "N" for row in rows)
        head.append(network_row(settings.name, settings.operator, needs_login, settings.fee, settings.url))
    return head


def describe(settings: CasterSettings, mountpoint: Mountpoint) -> tuple[Row, str]:
    """Its row of the sourcetable, and its line of the page."""
    entry = _entry(settings, mountpoint)
    is_live = any(stream.peer for stream in mountpoint.streams.values())
    is_on_request = isinstance(mountpoint, VirtualMountpoint | NetworkMountpoint)
    data = "on request" if is_on_request else "live" if is_live else "none now"
    flags = ("yes" if flag else "no" for flag in (entry.needs_login, entry.needs_gga))
    cells = (entry.mountpoint, entry.remarks, *flags, data)
    return entry.row(), "<tr>" + "".join(f"<td>{escape(cell)}" for cell in cells)


def page(settings: CasterSettings, lines: list[str]) -> str:
    return _PAGE.format(name=escape(settings.name), rows="\n".join(lines))


def _entry(caster: CasterSettings, mountpoint: Mountpoint) -> StreamEntry:
    settings, streams = mountpoint.settings, list(mountpoint.streams.values())
    stream = next((stream for stream in streams if stream.peer), streams[0])
    lat_deg, lon_deg = stream.guard.place_deg or (0.0, 0.0)
    is_virtual = isinstance(mountpoint, VirtualMountpoint)
    return StreamEntry(
        mountpoint=mountpoint.name,
        place=settings.place or stream.name,
        format=stream.settings.format,
        periods_s=_periods_s(mountpoint, stream),
        network=caster.name,
        country=caster.country,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        needs_gga=mountpoint.has_area
        or mountpoint.correction.needs_gga
        or is_virtual
        or settings.select == "nearest",
        from_network=is_virtual,
        needs_login=not settings.public or getattr(stream.settings, "pass_login", False),
        fee=caster.fee,
        bits_per_s=round(stream.traffic.bits_per_s * mountpoint.corrections[stream.name].counts.share),
        remarks=mountpoint.correction.summary(),
    )


def _periods_s(mountpoint: Mountpoint, stream: Stream) -> dict[int, float | None]:
    settings, messages = mountpoint.settings, mountpoint.correction.messages
    chosen = MessageFilter(settings)
    periods_s: dict[int, float | None] = {}
    for number, period_s in stream.traffic.periods_s.items():
        if chosen.allows(number) and not is_always_dropped(number, mountpoint.corrections[stream.name]):
            sent, own_s = chosen.sent_as(number), max(period_s or 0, chosen.period_s(number) or 0)
            periods_s[sent] = min(filter(None, (own_s, periods_s.get(sent))), default=None)
    if settings.add_1008:
        periods_s.setdefault(1008, periods_s.get(1005) or periods_s.get(1006))
    if settings.transforms:
        periods_s |= dict.fromkeys((1300, 1302, *(messages.numbers if messages else ())), settings.repeat_s)
    return periods_s
