"""A height system, and those that an operator defines with grids."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from transform.epochs import Epoch, format_epoch
from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Floats, Geodetic
from transform.geodesy.frames import Frame
from transform.grids.geotiff import HEIGHT_BAND
from transform.grids.grid import Grid
from transform.kinematics.velocities import MM_PER_YEAR, KinematicModel
from transform.swiss.place import Place

Grids = Literal["auto", "reframe", "proj"]
HeightFunction = Callable[[Place, Epoch], Floats]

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
    warning: str = ""

    @property
    def version(self) -> str:
        return self.grids or ""

    def separation_m(self, point: Geodetic, epoch: Epoch) -> Floats:
        """Ellipsoidal height minus this system's height.

        The point is in `frame`, with latitude and longitude at `position_epoch` and its height at `epoch`.
        """
        return point.height_m - self.height_m(Place(geodetic=point), epoch)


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
    sha256 = joint_sha256([surface.sha256, *([rate.sha256] if rate else [])])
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
        height_m=height_above(grid, name),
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
        sha256=joint_sha256([grid.sha256, base.sha256]),
        bounds=Bounds(*map(max, own[:2], below[:2]), *map(min, own[2:], below[2:])),
        height_m=height_m,
        provisional=base.provisional or _is_provisional(grid),
        accuracy_m=accuracy_m,
    )


def height_above(grid: Grid, name: str) -> HeightFunction:
    band = _height_band(grid)

    def height_m(place: Place, _: Epoch) -> Floats:
        lat, lon, height = place.geodetic
        return height - grid.sample(lat, lon, band, what=f"the height grid of {name}")[0]

    return height_m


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


def joint_sha256(digests: Iterable[str]) -> str:
    first, *others = digests
    return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first
