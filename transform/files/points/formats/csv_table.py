"""Points in a text table, as people, GIS programs and receivers' apps write it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from transform.files.points.batch import national_extent
from transform.files.points.columns import PointColumns
from transform.files.points.dates import option
from transform.files.points.formats.reader import PointReader, Reading
from transform.files.points.stated_system import (
    check_stated_system,
    is_above_sea,
    is_ellipsoidal,
    title_warnings,
)
from transform.files.tables.cells import name_key, parse_number, quoted
from transform.files.tables.layout import Columns, Layout, RivalColumnsError, find_layout
from transform.files.tables.table import Table, TableReader
from transform.files.tables.text import TableError

_GIS_NAMES = ("{}", "{}coord", "POINT_{}", "{}_coordinate", "{}_Koordinate", "coord_{}")
_WKT_NAMES = ("WKT", "wkt_geom", "geometry", "geom", "the_geom")
_SYSTEMS_APART_M = 2.5
"""Height systems differ by less, and in most countries the geoid lies farther from the ellipsoid."""
_NUMBER = r"([-+\d.eE]+)"
_WKT_POINT = re.compile(
    rf"(?:MULTI)?POINT ?(ZM|Z|M|) ?\(\(?{_NUMBER} {_NUMBER}(?: {_NUMBER})?(?: {_NUMBER})?\)?\)", re.IGNORECASE
)


class CsvReader(PointReader):
    def __init__(self, reading: Reading, is_recorded: bool = False) -> None:
        """A file with a record of its transformation still has its old title."""
        super().__init__(reading)
        self._wanted = PointColumns(self.source, reading.columns)
        self._table = TableReader(reading.stream, Path(self.name), self._read_head, encoding=reading.encoding)
        self.layout = self._table.layout
        self._wkt = self.layout.places.get("wkt")
        self.layout = self._as_a_gis_means_it(self.layout) if self._wkt is None else self._with_wkt()
        self._wanted.check(self.layout, self.name, not self.job.keeps_heights)
        self._warnings += self._wanted.warnings
        check_stated_system(self.layout, self.source, self.name, self.job.keeps_heights)
        if not is_recorded:
            self._warnings += title_warnings(self._title, self.source)

    def pieces(self, rows: int) -> Iterator[Table]:
        for table in self._table.pieces(rows):
            table.layout = self.layout
            if self._wkt is not None:
                for row, cells in enumerate(table.rows):
                    if not _WKT_POINT.fullmatch(cell := cells[self._wkt].strip()):
                        cause = f"{quoted(cell)} is not one point; save lines and areas as a GeoPackage"
                        table.misshapen.setdefault(row, cause)
                table.rows = list(map(self._unfolded, table.rows))
            yield table

    def _read_head(self, head: list[str]) -> Layout:
        layout = self._find(head)
        self._title = " ".join(head[line - 1] for line in layout.title_lines)
        return layout

    def _find(self, head: list[str]) -> Layout:
        """By the usual names; failing those, by a GIS's names, or by a column of WKT."""
        wanted, (first, second, height) = self._wanted, self.source.columns
        try:
            return self._with_best_height(head, wanted.names)
        except RivalColumnsError as error:
            if len(set(error.rivals)) == 1:
                raise TableError(f"{error.doubt}; give them different names") from None
            answers = " or ".join(
                option(**{error.role.replace("date", "epoch"): one}) for one in error.rivals
            )
            raise TableError(f"{error.doubt}. Which is it? Answer with {answers}") from None
        except TableError as error:
            refusal = str(error)
        if self.source.kind != "geocentric" and not {first, second} & wanted.chosen.keys():
            x, y, z = ([name.format(axis) for name in _GIS_NAMES] for axis in "XYZ")
            gis = {first: x, second: y} if self.source.kind == "plane" else {first: y, second: x}
            gis[height] = wanted.names.get(height, []) + ([] if height in wanted.chosen else z)
            rest = {role: names for role, names in wanted.names.items() if role not in (first, second)}
            for names in (rest | gis, rest | {"wkt": list(_WKT_NAMES)}):
                try:
                    layout = find_layout(head, self.name, names, wanted.optional)
                except TableError:
                    continue
                if "wkt" not in layout.places:
                    self._note_axes(layout)
                return layout
        if "header" in refusal and "--columns" not in refusal:
            refusal += f", or say which is which, like --columns {first}=NAME,{second}=NAME,{height}=NAME"
        raise TableError(refusal)

    def _with_best_height(self, head: list[str], names: Columns) -> Layout:
        """A column that says that it holds the source's kind of height beats one that does not say."""
        wanted, role = self._wanted, self.source.columns[2]
        # A plane's ellipsoid may not be the one that a receiver means.
        if role not in wanted.chosen and (self.source.heights or self.source.kind == "geodetic"):
            fits = is_above_sea if self.source.heights else is_ellipsoidal
            others = {other: accepted for other, accepted in names.items() if other != role}
            try:
                headers = find_layout(head, self.name, others, wanted.optional).headers
            except TableError:
                headers = []
            own = name_key(self.source.height_name)
            outranked = any(header == role or own in name_key(header) for header in headers)
            usual = set(map(name_key, names[role]))
            # "Error (ellipse)" is no height.
            plain = [one for one in headers if fits(one) and (name_key(one) in usual or fits(name_key(one)))]
            if len(plain) == 1 and not outranked:
                layout = find_layout(head, self.name, {**names, role: plain}, wanted.optional, wanted.place)
                rivals = [one for one in headers if one != plain[0] and name_key(one) in usual]
                return self._against_rival(layout, rivals[0]) if rivals else layout
        return find_layout(head, self.name, names, wanted.optional, wanted.place)

    def _against_rival(self, layout: Layout, rival: str) -> Layout:
        """Two heights close together are both above sea level, and "orthometric" does not say in what."""
        role, other = self.source.columns[2], layout.headers.index(rival)
        taken, gaps_m = layout.headers[layout.places[role]], []
        for cells in layout.sample:
            with suppress(ValueError, IndexError):
                a, b = (parse_number(cells[at], layout.decimal_marks) for at in (layout.places[role], other))
                gaps_m.append(abs(a - b))
        if not self.source.heights or (gaps_m and not any(gaps_m)):
            self._notes.append(f"Heights are taken from column {quoted(taken)}.")
            return layout
        if gaps_m and max(gaps_m) < _SYSTEMS_APART_M and not is_ellipsoidal(rival):
            layout, taken, rival = replace(layout, places=layout.places | {role: other}), rival, taken
        if not is_ellipsoidal(rival):
            self._warnings.append(
                f"Heights are taken from column {quoted(taken)}. If those in {self.source.height_name} are "
                f"in {quoted(rival)}, give {option(**{role: rival})}."
            )
        return layout

    def _as_a_gis_means_it(self, layout: Layout) -> Layout:
        """To a Swiss surveyor x is north, and to a GIS east. The numbers tell, since no plane fits both."""
        if self.source.kind != "plane" or {"E", "N"} & self._wanted.chosen.keys():
            return layout
        east, north = layout.places["E"], layout.places["N"]
        if {name_key(layout.headers[place])[:1] for place in (east, north)} != {"x", "y"}:
            return layout
        if not (extent := national_extent(self.source)):
            first, second = layout.headers[east], layout.headers[north]
            raise TableError(
                f"{self.name}: in {self.source.name} the numbers do not show whether x or y is east. "
                f"Which is it? Answer with {option(E=first, N=second)} "
                f"or {option(E=second, N=first)}"
            )
        pairs = []
        for cells in layout.sample:
            try:
                pairs.append([parse_number(cells[place], layout.decimal_marks) for place in (east, north)])
            except (ValueError, IndexError):
                continue
        a, b = np.reshape(pairs, (-1, 2)).T
        if extent.contains(a, b).any() or not extent.contains(b, a).any():
            return layout
        layout = replace(layout, places=layout.places | {"E": north, "N": east})
        self._note_axes(layout)
        return layout

    def _note_axes(self, layout: Layout) -> None:
        first, second = (
            f"{quoted(layout.headers[layout.places[role]])} as {role}" for role in self.source.columns[:2]
        )
        self._notes.append(f"Read column {first}, and column {second}.")

    def _with_wkt(self) -> Layout:
        """The layout after `_unfolded`: two or three columns stand where the WKT stood."""
        layout, at, (first, second, height) = self.layout, self.layout.places["wkt"], self.source.columns
        points = [_WKT_POINT.fullmatch(cell.strip()) for cell in layout.sample_of(at)]
        has_z = any(point and point[4] and point[1].upper() != "M" for point in points)
        if any(point and "M" in point[1].upper() for point in points):
            self._warnings.append("The M values in the WKT are left out; a GeoPackage would keep them.")
        roles = [first, second] if self.source.kind == "plane" else [second, first]
        self._wkt_roles = roles = roles + [height] * (has_z and height not in self._wanted.chosen)
        places = {role: place + (len(roles) - 1) * (place > at) for role, place in layout.places.items()}
        del places["wkt"]
        return replace(
            layout,
            headers=[*layout.headers[:at], *roles, *layout.headers[at + 1 :]],
            places=places | {role: at + step for step, role in enumerate(roles)},
            sample=[self._unfolded(cells) for cells in layout.sample if len(cells) > at],
            decimal_marks=".",
        )

    def _unfolded(self, cells: list[str]) -> list[str]:
        assert self._wkt is not None
        point = _WKT_POINT.fullmatch(cells[self._wkt].strip())
        x, y, z = (point[2], point[3], "" if point[1].upper() == "M" else point[4]) if point else ("", "", "")
        return [*cells[: self._wkt], *[x, y, z or ""][: len(self._wkt_roles)], *cells[self._wkt + 1 :]]
