"""Points that are known in a local system and in the national one, and points to be transformed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from transform.errors import TransformError
from transform.files.points.columns import NAMES
from transform.files.tables import Table, read_table
from transform.fitting import columns
from transform.geodesy.coordinates import Floats, Mask
from transform.planes.fit_file import MAX_POINTS
from transform.swiss import plausible

_SAME_PLACE_M = 0.001
_CONTROL = {
    "name": columns.NAME,
    "E1": ("E1", "y1", "y_lv03"),
    "N1": ("N1", "x1", "x_lv03"),
    "H1": ("H1", "z1"),
    "E2": ("E2", "y2", "E_lv95"),
    "N2": ("N2", "x2", "N_lv95"),
    "H2": ("H2", "z2"),
    "role": ("role",),
}


@dataclass(frozen=True)
class Control:
    """Rows of east, north and height. A height is NaN on both sides unless both have it."""

    names: NDArray[np.str_]
    source: Floats
    target: Floats
    is_check: Mask

    def only(self, chosen: Mask) -> "Control":
        return Control(**{name: column[chosen] for name, column in vars(self).items()})

    @property
    def has_height(self) -> Mask:
        return np.asarray(~np.isnan(self.source[:, 2]))


def read_control(path: Path, check: Path | None, encoding: str | None) -> Control:
    parts = [_read(path, False, encoding), *([_read(check, True, encoding)] if check else [])]
    control = Control(*map(np.concatenate, zip(*parts, strict=True)))
    if len(control.names) > MAX_POINTS:
        raise TransformError(
            f"{path}: a fit takes up to {MAX_POINTS} points; use a mesh, or fit smaller areas"
        )
    names, counts = np.unique(control.names, return_counts=True)
    for name in names[counts > 1][:1]:
        raise TransformError(f'{path}: the point "{name}" is a duplicate; remove or rename one')
    for side, points in (("source", control.source), ("target", control.target)):
        for first, second in sorted(KDTree(points[:, :2]).query_pairs(_SAME_PLACE_M / 2))[:1]:
            raise TransformError(
                f'{path}: "{control.names[first]}" and "{control.names[second]}" are duplicates, at one '
                f"place in the {side}; remove one, or correct it"
            )
    return control


def read_points(path: Path, side: str, encoding: str | None) -> tuple[Table, Floats]:
    """The table, and its east, north and height as three rows. A height that is not given is NaN.

    `side` is "1" or "2". A plain x or y is not taken, since a site's numbers do not show which one is east.
    """
    usual = {axis: [name for name in NAMES[axis] if name.lower() not in ("x", "y")] for axis in "EN"}
    roles = {axis: (axis, *usual.get(axis, ("height", "z")), *_CONTROL[axis + side]) for axis in "ENH"}
    table = read_table(path, {"name": columns.NAME, **roles}, ("name", "H"), encoding)
    return table, np.array([_numbers(table, role) for role in ("E", "N", "H")])


def _read(path: Path, is_check: bool, encoding: str | None) -> tuple[NDArray[np.str_], Floats, Floats, Mask]:
    table = read_table(path, _CONTROL, ("name", "H1", "H2", "role"), encoding)
    if table.has("H1") != table.has("H2"):
        raise TransformError(
            f"{path}: heights need both columns, H1 and H2; add the other, or remove this one"
        )
    source, target = (np.column_stack([_numbers(table, axis + side) for axis in "ENH"]) for side in "12")
    east, north, _ = target.T
    for extent in (plausible.LV95, plausible.LV03):
        if extent.contains(north, east).all():
            raise TransformError(f"{path}: E2 and N2 are swapped; E is east, which is the Swiss y")
        if (inside := extent.contains(east, north)).mean() > 0.5:
            columns.refuse(
                table, ~inside, f"E2 and N2 are not {extent.name}, unlike the others; correct them"
            )
    lacking = np.isnan(source[:, 2] + target[:, 2])
    source[lacking, 2] = target[lacking, 2] = np.nan
    unnamed = [f"{'check ' * is_check}line {line}" for line in table.lines]
    names = columns.names(table, "name") if table.has("name") else unnamed
    return np.array(names), source, target, columns.is_check(table) | is_check


def _numbers(table: Table, role: str) -> Floats:
    values = columns.optional_numbers(table, role) if role[0] == "H" else table.numbers(role)
    columns.refuse(table, np.abs(values) > 1e8, f"{role} is too large for a coordinate")
    return values * columns.metres_per_unit(table, role, 1.0)
