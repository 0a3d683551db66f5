"""Which columns of a point file hold the coordinates and the epoch."""

import re
from collections.abc import Callable, Mapping
from statistics import median

from transform.definitions import FRENCH_HEIGHTS
from transform.epochs import parse_epoch
from transform.errors import TransformError
from transform.systems import System
from transform.tables.cells import bracketed, is_figure, name_key, parse_angle, plain, quoted
from transform.tables.layout import Layout
from transform.tables.text import TableError

_EAST = ("East", "Ost", "Est", "Easting", "O", "Ostwert", "Rechtswert", "Rechts")
_NORTH = ("North", "Nord", "Northing", "Nordwert", "Hochwert", "Hoch")
_HEIGHT = ("Height", "Höhe", "Altitude", "Quota", "Z", "Hoehe", "Hauteur", "Altezza", "Altitudine", "Alt")
_NAMES = {
    "E": _EAST,
    "N": _NORTH,
    "H": (*_HEIGHT, "Elevation", "Elev", "Kote", "Cote"),
    "lat": ("Latitude", "Breite", "Latitudine", "Breitengrad", "B", "phi", "φ"),
    "lon": ("Longitude", "Länge", "Longitudine", "Laenge", "Längengrad", "Long", "Lng", "L", "lambda", "λ"),
    "h": (*_HEIGHT, "Elevation", "Elev"),
    "epoch": ("Epoche", "Époque", "Epoca", "from_epoch", "Year", "Jahr", "Année", "Anno"),
    "date": ("Datum", "Data", "Messdatum", "Date de mesure", "Datetime", "Timestamp"),
}
_ELLIPSOIDAL = ("h_ell", "Ellipsoidal height", "Ellipsoidische Höhe", "Hauteur ellipsoïdale")
_OTHER_UNITS = {"mm", "cm", "dm", "km", "ft", "feet", "usft", "gon", "grad", "rad", "gpu", "ddmmss", "ddmm"}
_NATIONAL = re.compile(r"\b(?:LN02|LHN95|NF02|RAN95|CHVRF\d{4})\b")
WITH_UNIT = re.compile(r"(.*\d) ?m(?: +(\S.*))?")
"""A number in metres, and what the official notation adds to it."""


class ColumnsError(TransformError):
    """A mistake in the user's choice of columns."""


class PointColumns:
    """`chosen` gives a role's column by name, or by number in a file without a header; "" means none."""

    def __init__(self, source: System, chosen: Mapping[str, str]) -> None:
        self._source = source
        roles = (*source.columns, "epoch")
        by_case = {role.casefold(): role for role in roles}
        self._chosen = {by_case.get(role.casefold(), role): column for role, column in chosen.items()}
        for role, column in self._chosen.items():
            if role not in roles or not (column or role == "epoch"):
                raise ColumnsError(f"columns: give one for any of {', '.join(roles)}, like {roles[0]}=Ost")
        self.names = {role: self._usual_names(role) for role in (*roles, "date", "notation")}
        self.optional = {"epoch", "date", "notation"}
        # LV95 with LN02 or LHN95 is static: the day of the survey says nothing about such a height.
        static = source.kind == "plane" and source.heights and not source.heights.model
        if static or "epoch" in self._chosen:
            del self.names["date"]
        if "epoch" in self._chosen:
            del self.names["epoch"]
            self.optional.remove("epoch")
        self._numbers = {role: int(one) - 1 for role, one in self._chosen.items() if one.isdecimal()}
        self.names |= {role: [one] for role, one in self._chosen.items() if one and not one.isdecimal()}

    def _usual_names(self, role: str) -> list[str]:
        source = self._source
        base = source.name.partition("+")[0].removesuffix("-XYZ")
        names = [role, *_NAMES.get(role, ())]
        if role in ("E", "N"):
            names.append("y" if (role == "E") != (base == "UTM32") else "x")
        if role not in source.columns:
            return names
        qualifier = base
        if role in ("H", "h") and source.heights:
            qualifier = source.heights.name
            names.append(qualifier)
        elif role in ("H", "h"):
            names += _ELLIPSOIDAL
        forms = ("{} m", "{} deg", "{} {}", "{1} {0}")
        return names + [form.format(name, qualifier) for name in names for form in forms]

    def place(self, rows: list[list[str]]) -> dict[str, int]:
        """Without a header: the only three figures in a row that can be the coordinates."""
        roles, columns = self._source.columns, list(zip(*rows, strict=True))
        remedy = f"add a first line such as name,{','.join(roles)}"
        if unmatched := [one for one in self._chosen.values() if one and not one.isdecimal()]:
            raise ValueError(f"so no column is called {quoted(unmatched[0])}; give its number")
        if any(not 0 <= place < len(columns) for place in self._numbers.values()):
            raise ValueError(f"the columns are numbered from 1 to {len(columns)}")
        places = dict(self._numbers)
        if not places.keys() >= set(roles):
            figures = [_mostly(column, _is_coordinate) for column in columns]
            starts = [start for start in range(len(columns) - 2) if all(figures[start : start + 3])]
            if len(starts) > 1:
                starts = [start for start in starts if self._fits(columns[start : start + 3])]
            if len(starts) != 1:
                raise ValueError(f"it is not clear which three columns are {', '.join(roles)}; {remedy}")
            places = {role: starts[0] + offset for offset, role in enumerate(roles)} | places
        if len(set(places.values())) < len(places):
            raise ValueError("one column is given two meanings; number all three coordinates")
        for place in range(max(places.values()) + 1, len(columns)) if "epoch" not in self._chosen else ():
            if _mostly(columns[place], is_epoch):
                raise ValueError(f"column {place + 1} may or may not hold epochs; {remedy},epoch")
        return places

    def _fits(self, columns: list[tuple[str, ...]]) -> bool:
        a, b, c = (median(map(_size, column)) for column in columns)
        if self._source.kind == "plane":
            return min(a, b) >= 10_000 > c
        if self._source.kind == "geocentric":
            return 6.3e6**2 < a * a + b * b + c * c < 6.45e6**2 and not _mostly(columns[0], str.isdigit)
        return a <= 90 and b <= 360 and not any(_mostly(column, str.isdigit) for column in columns[:2])

    def check(self, layout: Layout, name: str) -> None:
        """Refuse a header that says something else than the user did."""
        source, headers = self._source, layout.headers
        if self._numbers and any(headers):
            raise TableError(f"{name}: this file has a header; give its columns by name, not by number")
        for role in source.columns:
            header = headers[layout.places[role]]
            where = f"{name}: column {quoted(header)}"
            if _OTHER_UNITS.intersection(map(name_key, bracketed(header))):
                raise TableError(f"{where}: convert it to {'degrees' if len(role) == 3 else 'metres'}")
            stated = role in ("H", "h") and _NATIONAL.search(header.upper())
            if stated and (cause := other_heights(stated[0], source)):
                raise TableError(f"{where}: {cause}")
        # By custom H is a national height and h an ellipsoidal one, but a system has one name for either.
        role = source.columns[2]
        if (
            {"H", "h"} <= set(headers)
            and role == ("h" if source.heights else "H")
            and role not in self._chosen
        ):
            raise TransformError(f'{name}: "H" and "h" could each be the height; rename one')


def other_heights(stated: str, source: System) -> str | None:
    """What is wrong, if heights that are marked as `stated` are not the source's."""
    own = source.heights.name if source.heights else source.form.own_heights or source.frame.name
    if FRENCH_HEIGHTS.get(stated, stated).upper() == own.upper():
        return None
    return f"the height is marked as {stated}, but the source is {source.name}; name the right source"


def parse_columns(text: str) -> dict[str, str]:
    """Read `E=Ost,N=Nord`."""
    pairs = [pair.partition("=") for pair in text.split(",") if pair.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise ColumnsError(f"columns: {quoted(text)} is not of the form E=Ost,N=Nord,H=Kote")
    return {role.strip(): column.strip() for role, _, column in pairs}


def _mostly(column: tuple[str, ...], test: Callable[[str], bool]) -> bool:
    return 2 * sum(test(cell.strip()) for cell in column) >= len(column)


def _is_coordinate(cell: str) -> bool:
    metres = WITH_UNIT.fullmatch(plain(cell))
    return is_figure(metres[1] if metres else cell)


def _size(cell: str) -> float:
    try:
        return abs(parse_angle(cell))
    except ValueError:
        return 0.0


def is_epoch(cell: str) -> bool:
    try:
        parse_epoch(cell)
    except TransformError:
        return bool(re.fullmatch(r"\d+/\d+/\d+.*", cell))
    return True
