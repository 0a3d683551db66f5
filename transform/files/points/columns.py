"""Which columns of a point file hold the coordinates and the epoch."""

from collections.abc import Mapping

from transform.errors import TransformError
from transform.files.points.headerless import find_coordinates, height_rival, looks_like_epoch, mostly
from transform.files.tables.cells import quoted
from transform.files.tables.layout import Layout
from transform.files.tables.text import TableError
from transform.systems import System

_EAST = ("East", "Ost", "Est", "Easting", "O", "Ostwert", "Rechtswert", "Rechts")
_NORTH = ("North", "Nord", "Northing", "Nordwert", "Hochwert", "Hoch")
_HEIGHT = ("Height", "Höhe", "Altitude", "Quota", "Z", "Hoehe", "Hauteur", "Altezza", "Altitudine", "Alt")
_YEAR = ("Year", "Jahr", "Année", "Anno")
NAMES = {
    "E": _EAST,
    "N": _NORTH,
    "H": (*_HEIGHT, "Elevation", "Elev", "Kote", "Cote"),
    "lat": ("Latitude", "Breite", "Latitudine", "Breitengrad", "B", "phi", "φ"),
    "lon": ("Longitude", "Länge", "Longitudine", "Laenge", "Längengrad", "Long", "Lng", "L", "lambda", "λ"),
    "h": (*_HEIGHT, "Elevation", "Elev"),
    "epoch": ("Epoche", "Époque", "Epoca", "from_epoch"),
    "date": ("Datum", "Data", "Messdatum", "Date de mesure", "Datetime", "Timestamp", *_YEAR),
}
_ELLIPSOIDAL = ("h_ell", "Ellipsoidal height", "Ellipsoidische Höhe", "Hauteur ellipsoïdale")


class ColumnsError(TransformError):
    """A mistake in the user's choice of columns."""


class PointColumns:
    """`chosen` gives a role's column by name, or by number in a file without a header; "" means none."""

    def __init__(self, source: System, chosen: Mapping[str, str]) -> None:
        self._source = source
        self.warnings: list[str] = []
        roles = (*source.columns, "epoch")
        by_case = {role.casefold(): role for role in roles}
        self.chosen = {by_case.get(role.casefold(), role): column for role, column in chosen.items()}
        for role, column in self.chosen.items():
            if role not in roles or not (column or role == "epoch"):
                raise ColumnsError(f"columns: give one for any of {', '.join(roles)}, like {roles[0]}=Ost")
        self.names = {role: self._usual_names(role) for role in (*roles, "date", "notation")}
        self.optional = {"epoch", "date", "notation"}
        if source.kind != "geocentric" and source.columns[2] not in self.chosen:
            self.optional.add(source.columns[2])
        # LV95 is static, unless its heights have a model: the day of the survey says nothing about it.
        static = source.position_epoch and not (source.heights and source.heights.model)
        if static or "epoch" in self.chosen:
            del self.names["date"]
        if "epoch" in self.chosen:
            del self.names["epoch"]
            self.optional.remove("epoch")
        self._numbers = {role: int(one) - 1 for role, one in self.chosen.items() if one.isdecimal()}
        self.names |= {role: [one] for role, one in self.chosen.items() if one and not one.isdecimal()}

    def _usual_names(self, role: str) -> list[str]:
        source = self._source
        base = source.name.partition("+")[0].removesuffix("-XYZ")
        names = [role, *NAMES.get(role, ())]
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
        """Without a header: the columns chosen by number, and for the rest those that can be meant."""
        roles, columns = self._source.columns, list(zip(*rows, strict=True))
        remedy = f"add a first line such as name,{','.join(roles)}"
        numbered = ",".join(f"{role}={place}" for place, role in enumerate(roles, 2))
        if unmatched := [one for one in self.chosen.values() if one and not one.isdecimal()]:
            raise ValueError(f"so no column is called {quoted(unmatched[0])}; give its number")
        if any(not 0 <= place < len(columns) for place in self._numbers.values()):
            raise ValueError(f"the columns are numbered from 1 to {len(columns)}")
        places = dict(self._numbers)
        if not places.keys() >= set(roles):
            found = find_coordinates(columns, self._source)
            if found is None:
                raise ValueError(
                    f"it is not clear which three columns are {', '.join(roles)}. Which are they? "
                    f"Answer like --columns {numbered}, or {remedy}"
                )
            places = dict(zip(roles, found, strict=False)) | places
        if len(set(places.values())) < len(places):
            raise ValueError("one column is given two meanings; number all three coordinates")
        for place in range(max(places.values()) + 1, len(columns)) if "epoch" not in self.chosen else ():
            if mostly(columns[place], looks_like_epoch):
                raise ValueError(
                    f"column {place + 1} may or may not hold epochs. Does it? Answer with --columns "
                    f"epoch={place + 1} or --columns epoch=, or {remedy},epoch"
                )
        if roles[2] in places and roles[2] not in self.chosen and self._source.kind != "geocentric":
            self._check_height(columns, places)
        return places

    def _check_height(self, columns: list[tuple[str, ...]], places: dict[str, int]) -> None:
        role = self._source.columns[2]
        if found := height_rival(columns, places[role], places.values(), self._source):
            rival, is_likelier = found
            taken, other = (f"column {one + 1} ({quoted(columns[one][0])})" for one in (places[role], rival))
            first, second = (
                "--columns " + ",".join(f"{name}={at + 1}" for name, at in (places | {role: one}).items())
                for one in (places[role], rival)
            )
            if is_likelier:
                raise ValueError(
                    f"the height is in doubt. Is it in {other}, or in {taken}? "
                    f"Answer with {second} or {first}"
                )
            self.warnings.append(f"The height is taken from {taken}. If it is in {other}, give {second}.")

    def check(self, layout: Layout, name: str, needs_height: bool) -> None:
        source, headers, height = self._source, layout.headers, self._source.columns[2]
        if self._numbers and any(headers):
            raise TableError(f"{name}: this file has a header; give its columns by name, not by number")
        if needs_height and height not in layout.places:
            raise TableError(
                f"{name}: it lacks a column for {height} ({', '.join(self.names[height][:6])}), and the "
                f"result depends on the height; add it, or name it with --columns {height}=... For positions "
                "alone a rough height will do: 100 m move them by 3 mm at most. Only between LV03, LV95 "
                "and flat local planes is none needed"
            )
        # By custom H is a national height and h an ellipsoidal one, but a system has one name for either.
        customary = "H" if source.heights else "h"
        if {"H", "h"} <= set(headers) and height not in (customary, "Z", *self.chosen):
            raise TableError(
                f'{name}: "H" and "h" could each be the height. Which is it? '
                f"Answer with --columns {height}=H or --columns {height}=h"
            )


def parse_columns(text: str) -> dict[str, str]:
    """Read `E=Ost,N=Nord`."""
    pairs = [pair.partition("=") for pair in text.split(",") if pair.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise ColumnsError(f"columns: {quoted(text)} is not of the form E=Ost,N=Nord,H=Kote")
    return {role.strip(): column.strip() for role, _, column in pairs}
