"""What `epochcaster model fit` does: from stations in one frame to a labelled velocity grid."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict

from transform.coordinates import Bounds, Floats, Mask
from transform.errors import TransformError
from transform.fitting.covariance import on_sphere_m
from transform.fitting.sites import SiteFit, fit_sites
from transform.fitting.stations import Stations
from transform.fitting.velocity import empty_lattice, fill_lattice
from transform.frames import CHTRS95, ZIMMERWALD_LAT_DEG, ZIMMERWALD_LON_DEG, find_frame
from transform.grid import Lattice

LOCAL = "local"
"""In place of a frame: velocities relative to something of the user's own."""

_ZIMMERWALD_M = on_sphere_m(np.array(ZIMMERWALD_LAT_DEG), np.array(ZIMMERWALD_LON_DEG))
_ZIMMERWALD_RADIUS_M = 500


class Recipe(BaseModel):
    """The choices of a fit. The grid carries them, so that a report can repeat it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    frame: str
    to_frame: str | None = None
    method: str = "collocation"
    merge_within_m: float = 100.0
    outlier_sigmas: float = 3.5
    datum: list[tuple[float, float]] = []
    """Latitude and longitude of the places that do not move on average."""
    excluded: list[tuple[float, float]] = []
    """Latitude and longitude of the stations in exclusion polygons."""
    translation_mm_yr: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The outcome of the datum: geocentric, taken off the velocities in the working frame."""

    @property
    def fixes_zimmerwald(self) -> bool:
        if not self.datum:
            return False
        distances_m = np.linalg.norm(on_sphere_m(*np.transpose(self.datum)) - _ZIMMERWALD_M, axis=1)
        return bool((distances_m < _ZIMMERWALD_RADIUS_M).all())

    @property
    def working_frame(self) -> str:
        """The frame in which the fields are fitted, before any datum."""
        if self.frame == LOCAL:
            if self.to_frame:
                raise TransformError("--to-frame: local velocities have no link to a frame; use --fix")
            return LOCAL
        return find_frame(self.to_frame or (CHTRS95.name if self.fixes_zimmerwald else self.frame)).name

    def grid_frame(self, components: list[str]) -> str:
        """A datum makes a new frame. Only Zimmerwald's has a name, and only if nothing can have turned."""
        if not self.datum:
            return self.working_frame
        unturned = self.working_frame == CHTRS95.name or (self.frame == LOCAL and components == ["up"])
        return CHTRS95.name if self.fixes_zimmerwald and unturned else LOCAL

    def in_working_frame(self, stations: Stations) -> Stations:
        if self.working_frame == LOCAL:
            return stations
        return stations.in_frame(find_frame(self.frame), find_frame(self.working_frame))

    def is_excluded(self, stations: Stations) -> Mask:
        places = set(self.excluded)
        return np.array([place in places for place in zip(stations.lat_deg, stations.lon_deg, strict=True)])

    def fit_components(self, stations: Stations) -> dict[str, SiteFit]:
        fits = {}
        for component in stations.components:
            try:
                fits[component] = fit_sites(
                    stations.component(component), self.merge_within_m, self.outlier_sigmas
                )
            except TransformError as error:
                raise TransformError(f"{component} velocity, with close stations merged: {error}") from None
        return fits


@dataclass(frozen=True)
class VelocityFit:
    recipe: Recipe
    stations: Stations
    """In the working frame, without the excluded ones."""
    components: dict[str, SiteFit]
    lattice: Lattice
    frame: str


def fit_velocities(
    stations: Stations, recipe: Recipe, bounds: Bounds | None = None, step_deg: float | None = None
) -> VelocityFit:
    stations = recipe.in_working_frame(stations.only(~recipe.is_excluded(stations)))
    if not stations.components:
        raise TransformError("no station is left to fit; check the exclusion polygons")
    frame = recipe.grid_frame(stations.components)
    if "east" not in stations.components and frame != LOCAL and not find_frame(frame).plate_fixed:
        raise TransformError(
            f"a grid without horizontal velocities would hold the plate still in {frame}, which is wrong by "
            "centimetres a year; add --to-frame with a plate-fixed frame, such as ETRF2000"
        )
    lattice = empty_lattice(stations, bounds, step_deg)
    if not lattice.bounds.contains(stations.lat_deg, stations.lon_deg).any():
        raise TransformError(
            f"--area: no station lies in {lattice.bounds}; the order is west,south,east,north"
        )
    datum: tuple[Floats, Floats] | None = None
    if recipe.datum:
        datum = np.array(recipe.datum)[:, 0], np.array(recipe.datum)[:, 1]
        if not lattice.bounds.contains(*datum).all():
            raise TransformError(
                f"the datum lies outside the grid ({lattice.bounds}); check it, or widen --area"
            )
    components = recipe.fit_components(stations)
    fields = {component: fit.field(recipe.method) for component, fit in components.items()}
    lattice, translation = fill_lattice(lattice, fields, datum)
    recipe = recipe.model_copy(update={"translation_mm_yr": tuple(translation.round(4).tolist())})
    return VelocityFit(recipe, stations, components, lattice, frame)
