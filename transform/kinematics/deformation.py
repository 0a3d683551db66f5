"""Models that jump: PROJ's deformation models, as kinematic models.

    offset(place, t) = sum over the components of f(t) * grid(place)
    displacement     = offset(place, to_epoch) - offset(place, from_epoch)

The grids are laid out on undeformed positions, so `place` is the point with its offset taken off. Those
positions are the coordinates in the model's own datum, its `source_crs`.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from transform.epochs import Epoch, format_epoch
from transform.errors import OutsideAreaError, TransformError
from transform.geodesy.coordinates import Ecef, Floats, Geodetic, Triple, degrees_east_of, refuse
from transform.geodesy.ellipsoid import GRS80, ecef_to_enu, enu_to_ecef, to_ecef, to_geodetic
from transform.geodesy.frames import FRAMES, Frame, find_frame
from transform.grids.disk import read_grid_file
from transform.grids.geotiff import ACCURACY_BANDS, VELOCITY_BANDS, read_grid
from transform.grids.grid import Grid, Lattice
from transform.grids.named_frame import check_motion, named_frame, own_frame
from transform.kinematics.datums import Datum, national_base
from transform.kinematics.deformation_file import Component, MasterFile, Velocity, parse_master_file
from transform.kinematics.velocities import KinematicModel, VelocityGrid

_AXES = {"none": [], "horizontal": [0, 1], "vertical": [2], "3d": [0, 1, 2]}
_OFFSETS = ("east_offset", "north_offset", "vertical_offset")
_UNCERTAINTIES = ("horizontal_uncertainty", "horizontal_uncertainty", "vertical_uncertainty")
_SIGMAS_IN_95_PERCENT = (2.4477, 2.4477, 1.96)  # in a circle, and in an interval
_CLOSE_ENOUGH_M = 1e-6
_MOST_ROUNDS = 20

_Source = tuple[str | None, float]
"""A band and its factor, or no band and a constant."""


class _Layer:
    """A component with its grid. Values have the shape (east/north/up, points)."""

    def __init__(self, component: Component, grid: Grid, horizontal_unit: str, frame: Frame) -> None:
        self.component, self.grid = component, grid
        self.offsets: dict[int, _Source] = {}
        self.sigmas: dict[int, _Source] = {}
        self._in_degrees = False
        self._geocentric: Grid | None = None
        if VELOCITY_BANDS[0] in grid.bands:
            self._use_velocities(frame)
        else:
            self._use_offsets(horizontal_unit)
        constants = (component.horizontal_uncertainty,) * 2 + (component.vertical_uncertainty,)
        for axis, constant in enumerate(constants):
            if axis in _AXES[component.uncertainty_type] and _UNCERTAINTIES[axis] in grid.bands:
                grid.require([_UNCERTAINTIES[axis]], ["metre"])
                self.sigmas[axis] = _UNCERTAINTIES[axis], 1 / _SIGMAS_IN_95_PERCENT[axis]
            elif constant is not None:
                self.sigmas.setdefault(axis, (None, constant / _SIGMAS_IN_95_PERCENT[axis]))

    def _use_velocities(self, frame: Frame) -> None:
        """Beyond PROJ's format, so that an earthquake can be added to a velocity grid as it is."""
        grid = VelocityGrid(self.grid, frame).grid
        if not isinstance(self.component.time_function, Velocity):
            raise TransformError(f'{grid.name} holds velocities, so its time_function must be "velocity"')
        if find_frame(grid.metadata.get("frame", frame.name)).epsg != frame.epsg:
            raise TransformError(f"{grid.name} is in {grid.metadata['frame']}, not in {frame.name}")
        if named := named_frame(grid.crs_epsg):
            check_motion(grid.name, named, own_frame(named), frame, grid.bounds)
        for axis in _AXES[self.component.displacement_type]:
            self.offsets[axis] = VELOCITY_BANDS[axis], 0.001
            if set(ACCURACY_BANDS) <= set(grid.bands):
                self.sigmas[axis] = ACCURACY_BANDS[axis], 0.001

    def _use_offsets(self, horizontal_unit: str) -> None:
        grid, axes = self.grid, _AXES[self.component.displacement_type]
        bands = _OFFSETS
        if "band_1" in grid.bands:
            bands = ("band_1", "band_2", "band_1" if len(grid.bands) == 1 else "band_3")
        for axis in axes:
            grid.require([bands[axis]], ["metre" if axis == 2 else horizontal_unit])
            self.offsets[axis] = bands[axis], 1.0
        self._in_degrees = horizontal_unit == "degree"
        if self.component.spatial_model.interpolation_method == "geocentric_bilinear" and 0 in axes:
            if self._in_degrees:
                raise TransformError('offsets in degrees need the interpolation_method "bilinear"')
            self._geocentric = replace(grid, lattices=[_geocentric(one, *bands[:2]) for one in grid.lattices])

    def offsets_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        offsets = self._sample(self.offsets, lat_deg, lon_deg)
        if self._geocentric:
            vector = Ecef(*self._geocentric.sample(lat_deg, lon_deg))
            offsets[:2] = ecef_to_enu(lat_deg, lon_deg, vector)[:2]
        if self._in_degrees:
            offsets[:2] *= _metres_per_degree(lat_deg)
        return offsets

    def sigmas_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return self._sample(self.sigmas, lat_deg, lon_deg)

    def scaled(
        self, values: Callable[[Floats, Floats], Floats], lat_deg: Floats, lon_deg: Floats, factors: Floats
    ) -> Floats:
        """`values` times `factors`. Outside its extent or its grid, a component adds nothing."""
        on_grid = np.any([one.bounds.contains(lat_deg, lon_deg) for one in self.grid.lattices], axis=0)
        active = on_grid & self.component.extent.contains(lat_deg, lon_deg) & (factors != 0)
        result = np.zeros((3, len(lat_deg)))
        try:
            if active.any():
                result[:, active] = values(lat_deg[active], lon_deg[active]) * factors[active]
        except OutsideAreaError as gap:
            active[active.copy()] = gap.mask
            raise OutsideAreaError(str(gap), active) from None
        return result

    def _sample(self, sources: dict[int, _Source], lat_deg: Floats, lon_deg: Floats) -> Floats:
        values = np.zeros((3, len(lat_deg)))
        for axis, (band, factor) in sources.items():
            values[axis] = factor * (self.grid.sample(lat_deg, lon_deg, band)[0] if band else 1)
        return values


class DeformationModel(KinematicModel):
    def __init__(
        self, master: MasterFile, layers: list[_Layer], name: str, sha256: str, frame: Frame
    ) -> None:
        self._layers, self._years = layers, master.time_extent
        self.name, self.version, self.sha256, self.frame = name, master.version, sha256, frame
        self.bounds = self._extent = master.extent
        self.provisional = (
            "provisional" in f"{master.name} {master.version} {master.description}".lower()
            or any(layer.grid.metadata.get("provisional", "").lower() == "true" for layer in layers)
        )
        self._what = f"the {'provisional ' if self.provisional else ''}model {name}"
        # A component without displacement exists to state the uncertainty of the others.
        stated_apart = {axis for layer in layers if not layer.offsets for axis in layer.sigmas}
        self._has_uncertainty = all(set(one.offsets) <= set(one.sigmas) | stated_apart for one in layers)
        if own := _own_datum(master, frame):
            self.frame = national_base(own, frame)
            self.datum = Datum(own, master.nominal_epoch, self.frame, self._add_offset, self._take_offset_off)

    def displacement_m(self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch) -> Triple:
        east, north, up = self._terms(lat_deg, lon_deg, from_epoch, to_epoch, sigmas=False).sum(axis=0)
        return east, north, up

    def uncertainty_m(
        self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch
    ) -> Triple | None:
        if not self._has_uncertainty:
            return None
        terms = self._terms(lat_deg, lon_deg, from_epoch, to_epoch, sigmas=True)
        east, north, up = np.linalg.norm(terms, axis=0)
        return east, north, up

    def _add_offset(self, point: Ecef, epoch: Epoch) -> Ecef:
        """As in PROJ, a horizontal offset keeps its angle above the ellipsoid."""
        with self._flat(*to_geodetic(point), epoch) as ((lat_deg, lon_deg, height_m, years), shape):
            self._check_years(years)
            east, north, up = self._offset(lat_deg, lon_deg, years)
        return to_ecef(Geodetic(*np.reshape([lat_deg + north, lon_deg + east, height_m + up], (3, *shape))))

    def _take_offset_off(self, point: Ecef, epoch: Epoch) -> Ecef:
        with self._flat(*to_geodetic(point), epoch) as ((lat_deg, lon_deg, height_m, years), shape):
            self._check_years(years)
            offset, moving = np.zeros((3, len(years))), np.ones(len(years), dtype=bool)
            for _ in range(_MOST_ROUNDS):
                before, offset = offset, self._offset(lat_deg - offset[1], lon_deg - offset[0], years)
                moving = np.hypot(*(offset - before)[:2] * _metres_per_degree(lat_deg)) > _CLOSE_ENOUGH_M
                if not moving.any():
                    break
            refuse(moving, f"the position is on a step of {self._what}, where it cannot be undone")
        east, north, up = offset
        return to_ecef(Geodetic(*np.reshape([lat_deg - north, lon_deg - east, height_m - up], (3, *shape))))

    def _terms(
        self, lat_deg: Floats, lon_deg: Floats, from_epoch: Epoch, to_epoch: Epoch, sigmas: bool
    ) -> Floats:
        """The share of each component, in the shape (components, east/north/up, points...)."""
        with self._flat(lat_deg, lon_deg, from_epoch, to_epoch) as ((lat_deg, lon_deg, start, end), shape):
            self._check_years(start)
            self._check_years(end)
            place = self._undeformed(lat_deg, lon_deg, start)
            terms = []
            for layer in self._layers:
                factors = layer.component.time_function.at(end) - layer.component.time_function.at(start)
                terms.append(layer.scaled(layer.sigmas_m if sigmas else layer.offsets_m, *place, factors))
        return np.reshape(terms, (len(terms), 3, *shape))

    @contextmanager
    def _flat(self, *columns: Epoch) -> Iterator[tuple[Floats, tuple[int, ...]]]:
        """Latitudes, longitudes and more as rows, and the points' shape, which an error's mask gets back."""
        table = np.array(np.broadcast_arrays(*columns), dtype=np.float64)
        rows = table.reshape(len(columns), -1)
        try:
            cause = f"the position is outside {self._what} ({self._extent})"
            refuse(~self._extent.contains(rows[0], rows[1]), cause)
            yield rows, table.shape[1:]
        except OutsideAreaError as error:
            raise OutsideAreaError(str(error), error.mask.reshape(table.shape[1:])) from None

    def _check_years(self, years: Floats) -> None:
        first, last = self._years.first, self._years.last
        span = f"{format_epoch(first)} to {format_epoch(last)}"
        refuse(
            ~((years >= first) & (years <= last)), f"the epoch is outside the time of {self._what} ({span})"
        )

    def _offset(self, lat_deg: Floats, lon_deg: Floats, years: Floats) -> Floats:
        """Degrees east and north, and metres up."""
        offsets = np.zeros((3, len(lat_deg)))
        for layer in self._layers:
            offsets += layer.scaled(
                layer.offsets_m, lat_deg, lon_deg, layer.component.time_function.at(years)
            )
        offsets[:2] /= _metres_per_degree(lat_deg)
        return offsets

    def _undeformed(self, lat_deg: Floats, lon_deg: Floats, years: Floats) -> tuple[Floats, Floats]:
        """One round is enough: it leaves the offset times the square of its gradient."""
        east_deg, north_deg, _ = self._offset(lat_deg, lon_deg, years)
        west, south, east, north = self._extent
        # Held inside, or a point on the edge would drop off the grids and seem not to move.
        return (
            np.clip(lat_deg - north_deg, south + 1e-9, north - 1e-9),
            np.clip(west + degrees_east_of(west, lon_deg) - east_deg, west + 1e-9, east - 1e-9),
        )


def load_deformation_model(
    path: Path, name: str, frame: Frame | None, find: Callable[[str], Frame] = find_frame
) -> KinematicModel:
    """`frame` is the one that the ground moves in, if configured. The hash covers the file and every grid."""
    content = read_grid_file(path)
    master = parse_master_file(content, path)
    named, warning = named_frame(master.target_crs), ""
    own = own_frame(named, find)
    if own and (frame is None or _own_datum(master, own) == frame):
        frame = own
    elif frame is None:
        raise TransformError(
            f'{path}: its frame is not known; define it under [models.{name}] with frame = "..."'
        )
    elif named:
        warning = check_motion(path.name, named, own, frame, master.extent)
    sha256, layers = hashlib.sha256(content), []
    for number, component in enumerate(master.components):
        try:
            grid = _read_checked(path.parent / component.spatial_model.filename, component)
            layers.append(_Layer(component, grid, master.horizontal_offset_unit, frame))
        except TransformError as error:
            raise TransformError(f"{path}: components.{number}: {error}") from None
        sha256.update(bytes.fromhex(grid.sha256))
    model = DeformationModel(master, layers, name, sha256.hexdigest(), frame)
    model.warning = warning
    return model


def _own_datum(master: MasterFile, frame: Frame) -> Frame | None:
    """A frame that is built in, or a family such as ETRS89, keeps its meaning whatever a file says."""
    own = own_frame(named_frame(master.source_crs))
    if own is None or own.name in (*FRAMES, frame.name, "ETRS89") or not own.plate_fixed:
        return None
    return own


def _read_checked(path: Path, component: Component) -> Grid:
    expected = component.spatial_model.md5_checksum.lower()
    if expected and hashlib.md5(read_grid_file(path), usedforsecurity=False).hexdigest() != expected:
        raise TransformError(f"{path} does not match its md5_checksum; get the grid of this version")
    return read_grid(path)


def _geocentric(lattice: Lattice, east_band: str, north_band: str) -> Lattice:
    rows, columns = np.indices(lattice.shape)
    east, north = (lattice.bands[band].astype(np.float64) for band in (east_band, north_band))
    lat_deg = lattice.north_deg - rows * lattice.step_lat_deg
    vector = enu_to_ecef(lat_deg, lattice.west_deg + columns * lattice.step_lon_deg, east, north, 0)
    return replace(lattice, bands=vector._asdict())


def _metres_per_degree(lat_deg: Floats) -> Floats:
    """Eastward and northward, on the ellipsoid."""
    lat = np.radians(lat_deg)
    flattened = 1 - GRS80.e2 * np.sin(lat) ** 2
    normal_m = GRS80.a_m / np.sqrt(flattened)
    return np.asarray(np.radians([normal_m * np.cos(lat), normal_m * (1 - GRS80.e2) / flattened]))
