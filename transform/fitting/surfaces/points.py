"""Points with both a GNSS height and a levelled one, and how far a height system misses them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from transform.errors import TransformError
from transform.files.tables import Table, TableError, read_table
from transform.fitting import columns
from transform.fitting.columns import metres_per_unit, refuse, with_units
from transform.geodesy.coordinates import Floats, Mask, Triple
from transform.transformer import Transformer

MAX_RESIDUAL_M = 2.0
"""Well above the distortions of a national network, and far below what a wrong ellipsoid gives."""

_GNSS = with_units("h_ell", "h_gnss", "ellipsoidal_height", "gnss_height")
_LEVELLED = with_units("H_levelled", "levelled", "levelled_height", "H_LN02", "LN02", "H_NF02", "NF02")
# The table reader ignores case unless two columns compete, so h and H each need the right partner.
_HEIGHT_NAMES = (
    (("h", *_GNSS), ("H", *_LEVELLED)),
    (("h",), _LEVELLED),
    (_GNSS, ("H",)),
    *(((f"h{unit}",), (f"H{unit}",)) for unit in ("_m", " [m]", " (m)")),
)
_OPTIONAL = {"point": columns.NAME, "epoch": columns.EPOCH, "sigma": with_units("sigma"), "role": ("role",)}


@dataclass(frozen=True)
class Points:
    names: NDArray[np.str_]
    lat_deg: Floats
    lon_deg: Floats
    residual_m: Floats
    """The base's height minus the levelled one: what the surface adds to the base's separation."""
    sigma_m: Floats
    is_check: Mask

    def only(self, chosen: Mask) -> "Points":
        return Points(**{name: column[chosen] for name, column in vars(self).items()})

    def __add__(self, other: "Points") -> "Points":
        return Points(**{name: np.append(column, vars(other)[name]) for name, column in vars(self).items()})


def read_points(
    path: Path,
    to_base: Transformer,
    from_epoch: float | None = None,
    to_epoch: float | None = None,
    encoding: str | None = None,
) -> tuple[Points, str]:
    """The points, and in words how their GNSS coordinates were understood."""
    table = _read(path, to_base.source.columns, encoding)
    if table.has("epoch") and from_epoch is not None:
        raise TransformError(f"{path}: has a column of epochs; remove that, or --from-epoch")
    start, end = to_base.epochs(columns.epochs(table) if table.has("epoch") else from_epoch, to_epoch)
    if np.ptp(end):
        raise TransformError(f"{path}: the epochs differ; give that of the levelled heights with --to-epoch")
    with columns.blaming_rows(table):
        lat_deg, lon_deg, base_m = to_base.transform(*_gnss(table), start, end)

    residual_m = base_m - table.numbers("H") * metres_per_unit(table, "H", 1.0)
    table.refuse(
        {
            row: f"the levelled height is {abs(residual_m[row]):.2f} m from what GNSS and the base give;"
            " check both heights, and --from (in LV95, h is above the Bessel ellipsoid)"
            for row in np.flatnonzero(abs(residual_m) > MAX_RESIDUAL_M).tolist()
        }
    )
    sigma_m = np.zeros(len(table))
    if table.has("sigma"):
        sigma_m = table.numbers("sigma") * metres_per_unit(table, "sigma")
        refuse(table, (sigma_m < 0) | (sigma_m > 1), "its sigma is not between 0 and 1 m; check the unit")
    names = columns.names(table, "point") if table.has("point") else [f"line {line}" for line in table.lines]

    span = " to ".join(dict.fromkeys(f"{epoch:.1f}" for epoch in (np.min(start), np.max(start))))
    told = f"{path.name}: GNSS in {to_base.source.name} at {span}, levelled heights at {np.max(end):.1f}"
    for model in to_base.models(start, end):
        if model is not to_base.target.heights:
            told += f"; carried by {model.label}"
    return Points(np.array(names), lat_deg, lon_deg, residual_m, sigma_m, columns.is_check(table)), told


def _read(path: Path, axes: tuple[str, str, str], encoding: str | None) -> Table:
    if axes[0] == "X":
        roles = {axis: (axis,) for axis in axes} | {"H": ("H", "H_m", *_LEVELLED)}
        return read_table(path, roles | _OPTIONAL, _OPTIONAL, encoding)
    position = {axis: columns.POSITIONS[axis] for axis in axes[:2]}
    errors = []
    for gnss, levelled in _HEIGHT_NAMES:
        try:
            return read_table(path, position | {"h": gnss, "H": levelled} | _OPTIONAL, _OPTIONAL, encoding)
        except TableError as error:
            errors.append(error)
    hint = f"With this --from, the columns are {axes[0]}, {axes[1]}, h (GNSS) and H (levelled)."
    raise TableError(f"{errors[0]}\n{hint}")


def _gnss(table: Table) -> Triple:
    if table.has("X"):
        return table.numbers("X"), table.numbers("Y"), table.numbers("Z")
    position = columns.degrees(table) if table.has("lat") else (table.numbers("E"), table.numbers("N"))
    return *position, table.numbers("h") * metres_per_unit(table, "h", 1.0)
