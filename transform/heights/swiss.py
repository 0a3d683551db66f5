"""LN02, LHN95, the provisional CHVRF2030, and the navigation formula."""

import hashlib
from collections.abc import Callable

from transform.epochs import LV95_EPOCH, Epoch
from transform.errors import MissingGridError
from transform.geodesy.coordinates import Bounds, Floats, refuse
from transform.geodesy.frames import CHTRS95, Frame
from transform.grids import store
from transform.grids.geotiff import read_grid
from transform.heights.surfaces import Grids, HeightFunction, HeightSystem, height_above, joint_sha256
from transform.kinematics.velocities import KinematicModel
from transform.swiss import navigation
from transform.swiss.htrans import ChGeo2004, Htrans, read_grd
from transform.swiss.place import Place
from transform.swiss.projection import SURROUNDINGS, check_near_switzerland

SWISS_HEIGHTS = ("LHN95", "LN02", "CHVRF2030")

_CHVRF2030_EPOCH = 2030.0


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
        digests, bounds, height_m = {file: grid.sha256}, grid.bounds, height_above(grid, name)
        if store.is_official(file, grid.sha256):
            bounds, height_m = _CLEAR_OF_FRINGE, _refusing_the_fringe(height_m, name)
        origin = "PROJ's CHGeo2004 grid"
    official = all(store.is_official(*file) for file in digests.items())
    return HeightSystem(
        name=name,
        label=f"{name} ({origin}, {quality if official else 'not the known release: accuracy unknown'})",
        sha256=joint_sha256(digests.values()),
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
            f'do not pin "proj", and run "epochcaster data import reframeLib.jar". {store.GETTING_THE_JAR}'
        )
    grd = [read_grd(store.find(file, needed_for="the provisional CHVRF2030")) for file in store.REFRAME_GRIDS]
    return HeightSystem(
        name="CHVRF2030",
        label="CHVRF2030 (provisional: LHN95's normal heights, from REFRAME's grids)",
        sha256=joint_sha256(file.sha256 for file in grd),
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
