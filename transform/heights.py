"""Height systems: how far a national height lies below the ellipsoidal one."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from transform import navigation, store
from transform.coordinates import Bounds, Epoch, Floats, Geodetic, refuse
from transform.epochs import LV95_EPOCH, format_epoch
from transform.errors import MissingGridError, TransformError
from transform.frames import CHTRS95, Frame
from transform.geotiff import HEIGHT_BAND, read_grid
from transform.grid import Grid
from transform.kinematics import MM_PER_YEAR, KinematicModel
from transform.place import Place
from transform.reframe import ChGeo2004, Htrans, read_grd
from transform.swiss import SURROUNDINGS, check_near_switzerland

SWISS_HEIGHTS = ("LHN95", "LN02", "CHVRF2030")

Grids = Literal["auto", "reframe", "proj"]
HeightFunction = Callable[[Place, Epoch], Floats]

_CHVRF2030_EPOCH = 2030.0
_METRES = ("metre", "meter", "metres", "meters", "m")


@dataclass(frozen=True, eq=False, kw_only=True)
class HeightSystem:
    name: str
    label: str
    """One line: which grids, and how good they are."""
    sha256: str
    frame: Frame
    bounds: Bounds
    height_m: HeightFunction = field(repr=False)
    """This system's height of a place; the arguments are as for `separation_m`."""
    provisional: bool = False
    accuracy_m: float | None = None
    """Of this realisation against the official definition."""
    position_epoch: float | None = None
    reference_epoch: float | None = None
    model: KinematicModel | None = None
    depends_on_height: bool = False
    grids: Literal["reframe", "proj"] | None = None
    """Which of swisstopo's grids it rests on."""

    def separation_m(self, point: Geodetic, epoch: Epoch) -> Floats:
        """Ellipsoidal height minus this system's height.

        The point is in `frame`, with latitude and longitude at `position_epoch` and its height at `epoch`.
        """
        return point.height_m - self.height_m(Place(geodetic=point), epoch)


def _navigation_height_m(place: Place, _: Epoch) -> Floats:
    lat, lon, height = place.geodetic
    check_near_switzerland(lat, lon, "the area of the navigation formula")
    return height - navigation.separation_m(lat, lon)


NAVIGATION = HeightSystem(
    name="NAVIGATION",
    label="NAVIGATION (swisstopo's navigation formula: within 5 m of LN02, not for surveying)",
    sha256=hashlib.sha256(b"h - 49.55 + 2.73 l + 6.94 p").hexdigest(),
    frame=CHTRS95,
    bounds=SURROUNDINGS,
    height_m=_navigation_height_m,
    accuracy_m=5.0,
    position_epoch=LV95_EPOCH,
    reference_epoch=LV95_EPOCH,
)

_FROM_PROJ = {
    "LHN95": (store.LHN95_TIF, 0.006, "within 6 mm of REFRAME"),
    "LN02": (store.LN02_TIF, 0.02, "only on the ground: off by up to 2 cm for each 100 m above or below"),
}
# Beyond these lines, in France and Germany, PROJ's grids leave REFRAME's by up to 14 cm.
_FRINGE_EAST_M, _FRINGE_NORTH_M = 2_480_500, 1_301_500
_CLEAR_OF_FRINGE = Bounds(5.91, 45.75, 10.5, 47.82)


def swiss_heights(name: str, grids: Grids, frame: Frame) -> HeightSystem:
    """LHN95 or LN02, from REFRAME's grids if they are there or asked for, else from PROJ's."""
    files = store.REFRAME_GRIDS[:1] if name == "LHN95" else store.REFRAME_GRIDS
    exact = grids == "reframe" or (grids == "auto" and all(map(store.has, files)))
    if exact:
        grd = [read_grd(store.find(file, needed_for=name)) for file in files]
        digests, bounds = {file.name: file.sha256 for file in grd}, grd[0].layout.bounds()
        height_m: HeightFunction = ChGeo2004(grd[0]).lhn95_m if name == "LHN95" else Htrans(grd).ln02_m
        origin = "REFRAME's CHGeo2004 grid" if name == "LHN95" else "REFRAME's CHGeo2004 and HTRANS grids"
        accuracy_m, quality = 0.0003, "within 0.3 mm of REFRAME"
    else:
        file, accuracy_m, quality = _FROM_PROJ[name]
        grid = read_grid(store.find(file, needed_for=name))
        digests, bounds, height_m = {file: grid.sha256}, grid.bounds, _below(grid, name)
        if store.is_official(file, grid.sha256):
            bounds, height_m = _CLEAR_OF_FRINGE, _refusing_the_fringe(height_m, name)
        origin = "PROJ's CHGeo2004 grid"
    official = all(store.is_official(*file) for file in digests.items())
    return HeightSystem(
        name=name,
        label=f"{name} ({origin}, {quality if official else 'not the known release: accuracy unknown'})",
        sha256=_joint_sha256(digests.values()),
        frame=frame,
        bounds=bounds,
        height_m=height_m,
        accuracy_m=accuracy_m if official else None,
        position_epoch=LV95_EPOCH,
        reference_epoch=LV95_EPOCH,
        depends_on_height=exact and name == "LN02",
        grids="reframe" if exact else "proj",
    )


def provisional_chvrf2030(grids: Grids, frame: Frame, model: Callable[[], KinematicModel]) -> HeightSystem:
    """LHN95's normal heights. The quasigeoid stands still, so they rise with the ellipsoidal height."""
    if grids == "proj":
        raise MissingGridError(
            "the provisional CHVRF2030 needs REFRAME's grids, since PROJ's hold no normal heights; "
            'do not pin "proj", and run "epochcaster data import reframeLib.jar"'
        )
    grd = [read_grd(store.find(file, needed_for="the provisional CHVRF2030")) for file in store.REFRAME_GRIDS]
    return HeightSystem(
        name="CHVRF2030",
        label="CHVRF2030 (provisional: LHN95's normal heights, from REFRAME's grids)",
        sha256=_joint_sha256(file.sha256 for file in grd),
        frame=frame,
        bounds=grd[0].layout.bounds(),
        height_m=Htrans(grd).normal_m,
        provisional=True,
        position_epoch=LV95_EPOCH,
        reference_epoch=_CHVRF2030_EPOCH,
        model=model(),
        depends_on_height=True,
        grids="reframe",
    )


def without_geoid(name: str, frame: Frame, model: Callable[[], KinematicModel]) -> HeightSystem:
    """Stands in for one of `SWISS_HEIGHTS` on both sides of a change of epoch, and for nothing else.

    The geoid stands still, so whatever it adds on the way in it takes off on the way out.
    """
    chvrf = name == "CHVRF2030"
    return HeightSystem(
        name=name,
        label=f"{name} ({'provisional; ' if chvrf else ''}a change of epoch alone, which needs no grid)",
        sha256=hashlib.sha256(b"H = Bessel height").hexdigest(),
        frame=frame,
        bounds=SURROUNDINGS,
        height_m=lambda place, _: place.lv95[2],
        provisional=chvrf,
        position_epoch=LV95_EPOCH,
        reference_epoch=_CHVRF2030_EPOCH if chvrf else LV95_EPOCH,
        model=model() if chvrf else None,
    )


def chvrf_frame(
    name: str, surface: HeightSystem, reference_epoch: float, rate: Grid | None, model: KinematicModel
) -> HeightSystem:
    """H(t) = h(t) - quasigeoid - rate (t - reference epoch), with `surface` as the quasigeoid."""
    if rate:
        rate.require(["up_velocity"], MM_PER_YEAR)

    def height_m(place: Place, epoch: Epoch) -> Floats:
        static = surface.height_m(place, epoch)
        if rate is None:
            return static
        lat, lon, _ = place.geodetic
        (mm_yr,) = rate.sample(lat, lon, "up_velocity", what=f"the kinematic quasigeoid of {name}")
        return static - mm_yr * (epoch - reference_epoch) / 1000

    provisional = surface.provisional or model.provisional
    sha256 = _joint_sha256([surface.sha256, *([rate.sha256] if rate else [])])
    return replace(
        surface,
        name=name,
        label=f"{name} ({'provisional: ' if provisional else ''}quasigeoid {sha256[:8]}, "
        f"reference epoch {format_epoch(reference_epoch)})",
        sha256=sha256,
        height_m=height_m,
        provisional=provisional,
        reference_epoch=reference_epoch,
        model=model,
    )


def whole_surface(name: str, grid: Grid, frame: Frame, accuracy_m: float | None) -> HeightSystem:
    """An operator's grid of ellipsoidal height minus national height."""
    return HeightSystem(
        name=name,
        label=f"{name} ({_describe(grid, accuracy_m)}, in {frame.name})",
        sha256=grid.sha256,
        frame=frame,
        bounds=grid.bounds,
        height_m=_below(grid, name),
        provisional=_is_provisional(grid),
        accuracy_m=accuracy_m,
    )


def residual_surface(name: str, grid: Grid, base: HeightSystem, accuracy_m: float | None) -> HeightSystem:
    """An operator's grid that adds to the separation of another height system."""
    band = _height_band(grid)

    def height_m(place: Place, epoch: Epoch) -> Floats:
        lat, lon, _ = place.geodetic
        (residual,) = grid.sample(lat, lon, band, what=f"the height grid of {name}")
        return base.height_m(place, epoch) - residual

    own, below = grid.bounds, base.bounds
    return replace(
        base,
        name=name,
        label=f"{name} ({_describe(grid, accuracy_m)}, on top of {base.label})",
        sha256=_joint_sha256([grid.sha256, base.sha256]),
        bounds=Bounds(*map(max, own[:2], below[:2]), *map(min, own[2:], below[2:])),
        height_m=height_m,
        provisional=base.provisional or _is_provisional(grid),
        accuracy_m=accuracy_m,
    )


def _below(grid: Grid, name: str) -> HeightFunction:
    band = _height_band(grid)

    def height_m(place: Place, _: Epoch) -> Floats:
        lat, lon, height = place.geodetic
        return height - grid.sample(lat, lon, band, what=f"the height grid of {name}")[0]

    return height_m


def _refusing_the_fringe(height_m: HeightFunction, name: str) -> HeightFunction:
    def checked(place: Place, epoch: Epoch) -> Floats:
        result = height_m(place, epoch)
        if not _CLEAR_OF_FRINGE.contains(*place.geodetic[:2]).all():
            east, north, _ = place.lv95
            refuse(
                (east < _FRINGE_EAST_M) | (north > _FRINGE_NORTH_M),
                f"the position is outside the sound part of PROJ's {name} grid ({_CLEAR_OF_FRINGE})",
            )
        return result

    return checked


def _height_band(grid: Grid) -> str:
    kind = grid.metadata.get("TYPE", "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL")
    if kind != "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL":
        raise TransformError(
            f"{grid.name} is a grid of type {kind}, not one of ellipsoidal minus national height"
        )
    band = "band_1" if grid.bands == ("band_1",) else HEIGHT_BAND
    grid.require([band], _METRES)
    return band


def _describe(grid: Grid, accuracy_m: float | None) -> str:
    title = f"{grid.name} {grid.metadata.get('version', '')}".strip()
    quality = (
        "accuracy not stated" if accuracy_m is None else f"stated accuracy {round(accuracy_m * 1000, 1):g} mm"
    )
    return f"{'provisional: ' if _is_provisional(grid) else ''}{title}, {grid.sha256[:8]}, {quality}"


def _is_provisional(grid: Grid) -> bool:
    return grid.metadata.get("provisional", "").lower() == "true"


def _joint_sha256(digests: Iterable[str]) -> str:
    first, *others = digests
    return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first
