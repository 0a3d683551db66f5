"""The sourcetable: the caster's list of its streams."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ntrip.protocol.text import printable

Row = tuple[str, ...]

_SYSTEMS = {
    "GPS": (*range(1001, 1005), *range(1071, 1078)),
    "GLO": (*range(1009, 1013), *range(1081, 1088)),
    "GAL": range(1091, 1098),
    "SBAS": range(1101, 1108),
    "QZS": range(1111, 1118),
    "BDS": range(1121, 1128),
    "IRS": range(1131, 1138),
}
_SINGLE_FREQUENCY = {1001, 1002, 1009, 1010}


@dataclass(frozen=True)
class StreamEntry:
    mountpoint: str
    place: str
    format: str
    periods_s: Mapping[int, float | None]
    """By message number; None while a message's period is not known."""
    network: str
    country: str
    lat_deg: float
    lon_deg: float
    needs_gga: bool
    from_network: bool
    needs_login: bool
    fee: bool
    bits_per_s: int
    remarks: str

    def row(self) -> Row:
        numbers = self.periods_s.keys()
        observed = {name: numbers & set(own) for name, own in _SYSTEMS.items() if numbers & set(own)}
        carrier = 2 if any(own - _SINGLE_FREQUENCY for own in observed.values()) else int(bool(observed))
        messages = (
            f"{number}({max(1, round(period_s))})" if period_s else str(number)
            for number, period_s in sorted(self.periods_s.items())
        )
        return (
            *("STR", self.mountpoint, self.place, self.format, ",".join(messages), str(carrier)),
            *("+".join(observed), self.network, self.country, f"{self.lat_deg:.2f}", f"{self.lon_deg:.2f}"),
            *(str(int(self.needs_gga)), str(int(self.from_network)), "epochcaster", "none"),
            *("B" if self.needs_login else "N", "Y" if self.fee else "N", str(self.bits_per_s), self.remarks),
        )


def caster_row(host: str, port: int, name: str, operator: str, country: str, url: str) -> Row:
    return ("CAS", host, str(port), name, operator, "1", country, "0.00", "0.00", "0.0.0.0", "0", url)


def network_row(name: str, operator: str, needs_login: bool, fee: bool, url: str) -> Row:
    return ("NET", name, operator, "B" if needs_login else "N", "Y" if fee else "N", url, url, url, "none")


def format_row(row: Row) -> str:
    # A quoted semicolon is allowed, but most clients split on it all the same.
    return ";".join(printable(field, 1000).replace(";", ",") for field in row)


def join_rows(lines: Iterable[str]) -> str:
    return "\r\n".join([*lines, "ENDSOURCETABLE", ""])
