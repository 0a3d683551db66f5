"""What `epochcaster model fit` does: from stations in one frame to a labelled velocity grid."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, field_validator
from scipy.spatial import KDTree

from transform.errors import TransformError
from transform.fitting.covariance import on_sphere_m
from transform.fitting.methods import MAX_POINTS
from transform.fitting.progress import Progress, unshown
from transform.fitting.sites import SiteFit, fit_sites
from transform.fitting.velocities.grid import empty_lattice, fill_lattice
from transform.fitting.velocities.stations import Stations
from transform.geodesy.coordinates import Bounds, Floats, Mask
from transform.geodesy.frames import (
    CHTRS95,
    ETRF2000,
    FRAMES,
    ZIMMERWALD_LAT_DEG,
    ZIMMERWALD_LON_DEG,
    Frame,
    chtrs95_with_offset,
    find_frame,
)
from transform.grids.geotiff import write_velocity_grid
from transform.grids.grid import Grid, Lattice

LOCAL = "local"
"""In place of a frame: velocities relative to something of the user's own."""

_ZIMMERWALD_M = on_sphere_m(np.array(ZIMMERWALD_LAT_DEG), np.array(ZIMMERWALD_LON_DEG))
_ZIMMERWALD_RADIUS_M = 500
_STABLE_EUROPE = Bounds(-10, 42, 32, 72)
_TOO_FAST_IN_EUROPE_MM_YR = 15  # The plate moves by 22 to 28 in the ITRF.


class FitSettings(BaseModel):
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
    within: Bounds | None = None
    """Stations outside are left out."""
    translation_mm_yr: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The outcome of the datum: geocentric, taken off the velocities in the working frame."""

    @field_validator("frame")
    @classmethod
    def _spell_local(cls, frame: str) -> str:
        return LOCAL if frame.strip().lower() == LOCAL else frame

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
                raise TransformError(
                    f"local velocities cannot be changed to {self.to_frame}; name their frame"
                )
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
        _check_stated_frame(stations, find_frame(self.frame))
        _check_plate_motion(stations, find_frame(self.frame))
        frames = [find_frame(self.frame), find_frame(self.working_frame)]
        if self.datum:  # A grid's stored translation counts from this link, whichever the default is.
            frames = [chtrs95_with_offset((0, 0, 0)) if frame == CHTRS95 else frame for frame in frames]
        return stations.in_frame(*frames)

    def is_excluded(self, stations: Stations) -> Mask:
        excluded = KDTree(on_sphere_m(*np.reshape(self.excluded, (-1, 2)).T))
        return np.asarray(excluded.query(on_sphere_m(stations.lat_deg, stations.lon_deg))[0] < 0.01)

    def picked(self, stations: Stations) -> Stations:
        area = self.within
        return stations.only(area.contains(stations.lat_deg, stations.lon_deg)) if area else stations

    def fit_components(self, stations: Stations, progress: Progress = unshown) -> dict[str, SiteFit]:
        fits = {}
        for component in progress(stations.components, "Covariance and outliers"):
            try:
                fits[component] = fit_sites(
                    stations.component(component), self.merge_within_m, self.outlier_sigmas
                )
            except TransformError as error:
                hint = " (--within picks the stations of an area)" * (len(stations.names) > MAX_POINTS)
                problem = f"{component} velocity, with close stations merged: {error}{hint}"
                raise TransformError(problem) from None
        return fits


@dataclass(frozen=True)
class VelocityFit:
    settings: FitSettings
    stations: Stations
    """In the working frame, without the excluded ones."""
    components: dict[str, SiteFit]
    lattice: Lattice
    frame: str

    def write(self, path: Path, metadata: Mapping[str, str]) -> None:
        frame = "" if self.frame == LOCAL else self.frame
        recipe = self.settings.model_dump_json(exclude=None if self.settings.within else {"within"})
        items = {**metadata, "frame": frame, "recipe": recipe}
        lattice = self.lattice
        corner = lattice.west_deg, lattice.north_deg, lattice.step_lon_deg, lattice.step_lat_deg
        write_velocity_grid(path, *corner, lattice.bands, {key: text for key, text in items.items() if text})


def fit_velocities(
    stations: Stations,
    settings: FitSettings,
    bounds: Bounds | None = None,
    step_deg: float | None = None,
    progress: Progress = unshown,
) -> VelocityFit:
    stations = settings.picked(stations)
    stations = settings.in_working_frame(stations.only(~settings.is_excluded(stations)))
    if not stations.components:
        raise TransformError("no station is left to fit; check --within and the exclusion polygons")
    frame = settings.grid_frame(stations.components)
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
    if settings.datum:
        datum = np.array(settings.datum)[:, 0], np.array(settings.datum)[:, 1]
        if not lattice.bounds.contains(*datum).all():
            raise TransformError(
                f"the datum lies outside the grid ({lattice.bounds}); check it, or widen --area"
            )
    components = settings.fit_components(stations, progress)
    fields = {component: fit.field(settings.method) for component, fit in components.items()}
    lattice, translation = fill_lattice(lattice, fields, datum, progress)
    settings = settings.model_copy(update={"translation_mm_yr": tuple(translation.round(4).tolist())})
    return VelocityFit(settings, stations, components, lattice, frame)


def settings_of(grid: Grid, stations_frame: str | None) -> FitSettings:
    """What brings stations to the grid's frame and datum. No frame means that of its own input."""
    if "recipe" not in grid.metadata:
        return FitSettings(frame=stations_frame or LOCAL, to_frame=grid.metadata.get("frame"))
    try:
        settings = FitSettings.model_validate_json(grid.metadata["recipe"])
    except ValidationError:
        raise TransformError(f"{grid.name}: the recipe in its metadata is damaged; fit it again") from None
    if stations_frame is None or FitSettings(frame=stations_frame).frame == settings.frame:
        return settings
    if "frame" in grid.metadata:
        # The grid is in a frame with a name, so no datum stands between it and other stations.
        return FitSettings(frame=stations_frame, to_frame=grid.metadata["frame"], excluded=settings.excluded)
    if settings.frame == LOCAL:
        raise TransformError(
            f"{grid.name} has no link to a frame; give stations in its datum, and --frame local"
        )
    return FitSettings(
        **settings.model_dump() | {"frame": stations_frame, "to_frame": settings.working_frame}
    )


def file_sha256(path: Path) -> str:
    """Empty for a pipe, which can be read only once."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _check_stated_frame(stations: Stations, frame: Frame) -> None:
    try:
        stated = find_frame(stations.frame or frame.name)
    except TransformError:
        return  # The user has named the nearest frame that we know.
    if stated.name != frame.name:
        raise TransformError(
            f"--frame: the file says that its velocities are in {stations.frame}, not {frame.name}; "
            f"leave --frame out, and give --to-frame {frame.name} to change them"
        )


def _check_plate_motion(stations: Stations, frame: Frame) -> None:
    """Catch ITRF velocities that are called ETRF, and the reverse."""
    european = stations.only(
        _STABLE_EUROPE.contains(stations.lat_deg, stations.lon_deg) & stations.measured("east")
    )
    if frame.name in FRAMES and len(european.names):
        speed = np.median(np.hypot(*european.in_frame(frame, ETRF2000).velocities_mm_yr[:2]))
        if speed > _TOO_FAST_IN_EUROPE_MM_YR:
            raise TransformError(
                f"--frame: if these velocities are in {frame.name}, the stations move by {speed:.0f} mm/yr "
                'against the European plate; check the frame and the unit, or use "local"'
            )
