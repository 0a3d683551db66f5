"""Coordinate systems by name: a frame or a plane, and optionally `+` and a height system."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from transform import forms
from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH, Epoch
from transform.errors import MissingGridError, TransformError
from transform.geodesy.frames import CHTRS95, FRAMES, Frame
from transform.heights.surfaces import Grids, HeightSystem
from transform.names import NEAR_MISSES, split_name
from transform.notation import Height
from transform.planes.lv03 import Bonne
from transform.planes.own import OwnPlane
from transform.swiss import plausible

_COLUMNS = {"geodetic": ("lat", "lon", "h"), "geocentric": ("X", "Y", "Z"), "plane": ("E", "N", "H")}
_STATIC: dict[str, Callable[[Catalog, Grids], forms.Form]] = {
    "LV95": lambda *_: forms.Lv95(),
    "LV03": Catalog.lv03,
    "UTM32": lambda *_: forms.Utm32(),
    "CH1903+": lambda *_: forms.Ch1903Plus(),
    "CH1903+-XYZ": lambda *_: forms.Ch1903PlusGeocentric(),
    "LV95-NAVIGATION": lambda *_: forms.Navigation(plausible.LV95),
    "LV03-NAVIGATION": lambda *_: forms.Navigation(plausible.LV03),
    "LV03-GRANIT": lambda *_: forms.Granit(),
    "BONNE": lambda catalog, grids: Bonne(catalog.lv03(grids)),
}
_FILE = re.compile(r"\.[A-Za-z]\w*$|^\.{0,2}/")


@dataclass(frozen=True, eq=False)
class System:
    """What three numbers and their epoch mean."""

    name: str
    default_epoch: float | None
    """None where coordinates mean nothing without an epoch."""
    frame: Frame
    heights: HeightSystem | None
    form: forms.Form = field(repr=False)
    position_epoch: float | None = None
    """The epoch of every position, if the system fixes it."""
    height_epoch: float | None = None
    """The epoch of every height, if the system fixes it."""

    @property
    def kind(self) -> forms.Kind:
        return self.form.kind

    @property
    def columns(self) -> tuple[str, str, str]:
        return _COLUMNS[self.kind]

    @property
    def height_name(self) -> str:
        """The height system, or else the datum whose ellipsoid the heights are above."""
        if isinstance(self.form, OwnPlane) and self.form.heights:
            return self.form.basis.name
        return self.heights.name if self.heights else self.ellipsoid_name

    @property
    def ellipsoid_name(self) -> str:
        return self.form.own_heights or self.frame.name

    def notation(self, height_m: float, epoch: float | None = None) -> str:
        """Such as `1239.943 m CHVRF2030 2030.0`."""
        epoch = self.height_epoch or epoch or self.default_epoch
        return str(Height(float(height_m), self.height_name, epoch))

    def position_at(self, epoch: Epoch) -> Epoch:
        return self.position_epoch or epoch

    def height_at(self, epoch: Epoch) -> Epoch:
        return self.height_epoch or epoch


def find_pair(source: str, target: str, catalog: Catalog, grids: Grids) -> tuple[System, System]:
    """Both sides of a transformation. Only here may a plane be named by its file, which no web user may do.

    Within LV95, and the local planes on it, one Swiss height system on both sides needs no grid.
    """
    first, second = (_parts(name, catalog, grids, files=True) for name in (source, target))
    try:
        return _system(source, first, catalog, grids), _system(target, second, catalog, grids)
    except MissingGridError:
        heights = catalog.stand_in(first.heights or "", second.heights or "")
        if heights is None or not (first.is_on_lv95 and second.is_on_lv95):
            raise
        return _system(source, first, catalog, grids, heights), _system(
            target, second, catalog, grids, heights
        )


def find_system(name: str, catalog: Catalog, grids: Grids = "auto") -> System:
    return _system(name, _parts(name, catalog, grids, files=False), catalog, grids)


class _Parts(NamedTuple):
    base: str
    heights: str | None
    plane: OwnPlane | None = None

    @property
    def is_on_lv95(self) -> bool:
        return isinstance(self.plane.base, forms.Lv95) if self.plane else self.base == "LV95"


def _parts(name: str, catalog: Catalog, grids: Grids, files: bool) -> _Parts:
    own, plus, vertical = (part.strip() for part in name.partition("+"))
    if not (own.upper() in map(str.upper, catalog.plane_names()) or (files and _FILE.search(own))):
        return _Parts(*split_name(name))
    plane = catalog.plane(own, grids)
    if plus:
        return _Parts(plane.basis.name, split_name(f"+{vertical}")[1], plane.without_heights())
    return _Parts(plane.basis.name, None if str(plane.heights).lower() == "bessel" else plane.heights, plane)


def _system(
    name: str, parts: _Parts, catalog: Catalog, grids: Grids, stand_in: HeightSystem | None = None
) -> System:
    base, vertical, plane = parts
    if static := bool(plane) or base in _STATIC:
        form, frame = plane or _STATIC[base](catalog, grids), catalog.frame("CHTRS95")
    else:
        form = forms.Geocentric() if base.endswith("-XYZ") else forms.Geographic()
        frame = _frame(base.removesuffix("-XYZ"), name, catalog)
        base = frame.name + ("-XYZ" if form.kind == "geocentric" else "")
    default = LV95_EPOCH if frame.epsg == CHTRS95.epsg else None
    if vertical is None:
        return System(base, default, frame, None, form, LV95_EPOCH if static else None)
    if form.kind == "geocentric":
        raise TransformError(f'"{name}": X, Y, Z has no height; leave out "-XYZ" or "+{vertical}"')
    heights = stand_in or catalog.heights(vertical, grids, frame)
    name = base if plane and plane.heights else f"{base}+{heights.name}"
    at_home = heights.frame.epsg == frame.epsg
    if static or (heights.model and at_home and heights.position_epoch):
        position_epoch = LV95_EPOCH if static else heights.position_epoch
        return System(name, heights.reference_epoch or default, frame, heights, form, position_epoch)
    default = (heights.position_epoch if at_home else None) or default
    height_epoch = None if heights.model else heights.reference_epoch
    return System(name, default, frame, heights, form, height_epoch=height_epoch)


def system_names(catalog: Catalog | None = None) -> list[str]:
    """The usual systems. Any frame or plane also goes with any height system."""
    catalog = catalog or Catalog()
    heights = [name for name in catalog.height_names() if name != "NAVIGATION"]
    return [
        *(f"{plane}+{height}" for plane in ("LV95", "LV03", "UTM32", "CHTRS95") for height in heights),
        *(frame + suffix for frame in FRAMES for suffix in ("", "-XYZ")),
        *(name for name in _STATIC if name != "BONNE"),
        *catalog.plane_names(),
    ]


def _frame(name: str, system: str, catalog: Catalog) -> Frame:
    try:
        return catalog.frame(name)
    except TransformError as error:
        if name in NEAR_MISSES:
            raise TransformError(f'"{system}" is not a system here; {NEAR_MISSES[name]}') from None
        if name.startswith("EPSG:"):
            raise TransformError(f"{error}, or a name such as LV95+LN02") from None
        raise TransformError(
            f'unknown system "{system}"; use a frame ({", ".join(FRAMES)}, EPSG:nnnn), a frame with -XYZ, '
            f"or one of {', '.join([*_STATIC, *catalog.plane_names()])}; for national heights add "
            f"{', '.join('+' + height for height in catalog.height_names())}"
        ) from None
