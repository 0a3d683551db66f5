"""LV03 by the official triangles CHENyx06, or by PROJ's grid of them; and the Bonne projection before it."""

import hashlib
from abc import abstractmethod
from functools import cache
from pathlib import Path

import numpy as np
import pyproj
from pyproj.enums import TransformDirection

from transform.basis import Basis
from transform.errors import MissingGridError, TransformError
from transform.forms import Link, Lv95, Plane
from transform.geodesy.coordinates import Floats, Triple
from transform.geodesy.frames import run_proj
from transform.grids import store
from transform.grids.disk import read_grid_file
from transform.grids.geotiff import read_grid
from transform.grids.grid import Grid
from transform.grids.mesh import Mesh
from transform.planes.own import MeshPlane, load_plane, target_extent
from transform.swiss import fineltra, plausible, projection
from transform.swiss.place import Place

_TO_LV95_EAST_M, _TO_LV95_NORTH_M = projection.LV03_TO_LV95_M
_IMPORT = f'run "{store.command_for(store.CHENYX06_MESH)}"'
_UNKNOWN = "not the known release: accuracy unknown"
_BONNE = f"+proj=bonne +lat_1={projection.ORIGIN_LAT_DEG} +lon_0={projection.ORIGIN_LON_DEG} +ellps=bessel"


class Lv03(Plane):
    extent = plausible.LV03
    is_flat = True
    own_heights = "CH1903+"

    @abstractmethod
    def _model_at(self, place: Place) -> str: ...

    def links(self, place: Place) -> list[Link]:
        (y, x, _), (east, north, _) = self.project(place), place.lv95
        size_m = float(np.hypot(y + _TO_LV95_EAST_M - east, x + _TO_LV95_NORTH_M - north))
        return [*Lv95().links(place), Link("LV95", "LV03", size_m, self._model_at(place))]


class Lv03Triangles(Lv03):
    def __init__(self, mesh: Mesh, basis: Basis) -> None:
        self._mesh, self.bases = mesh, (basis,)

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return Place(lv95=(*self._mesh.forward(a, b), c))

    def project(self, place: Place) -> Triple:
        east, north, height = place.lv95
        return *self._mesh.inverse(east, north), height

    def _model_at(self, place: Place) -> str:
        name, distortion = self._mesh.triangle_at(*place.lv95[:2])
        return f"{self.bases[0].label}; triangle {name}, from LV03 to LV95: {distortion}"


class Lv03Grid(Lv03):
    """CH1903+ = CH1903 + the offsets of the grid, in arc seconds."""

    def __init__(self, grid: Grid) -> None:
        grid.require(("latitude_offset", "longitude_offset"), ("arc-second",))
        official = store.is_official(store.CHENYX06_TIF, grid.sha256)
        quality = "5 mm rms and up to 37 cm off at control points" if official else _UNKNOWN
        basis = Basis(
            name="CHENyx06",
            version=f"grid as a stand-in ({quality})",
            sha256=grid.sha256,
            label=f"PROJ's CHENyx06 grid ({grid.sha256[:8]}), a stand-in for the triangles: {quality}",
            accuracy_m=0.37 if official else None,
            warning=f"LV03 is approximate: PROJ's grid stands in for the official triangles ({quality}); "
            f'for REFRAME\'s results {_IMPORT}, and do not pin the grids to "proj"',
        )
        self._grid, self.bases = grid, (basis,)

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        lat, lon = projection.unproject(a + _TO_LV95_EAST_M, b + _TO_LV95_NORTH_M)
        north, east = self._offset_deg(lat, lon)
        return Place(lv95=(*projection.project(lat + north, lon + east), c))

    def project(self, place: Place) -> Triple:
        lat, lon, height = projection.to_ch1903plus(place.ecef)
        north, east = self._offset_deg(lat, lon)
        for _ in range(2):  # The grid is indexed by the unknown CH1903 position.
            north, east = self._offset_deg(lat - north, lon - east)
        y, x = projection.project(lat - north, lon - east)
        return y - _TO_LV95_EAST_M, x - _TO_LV95_NORTH_M, height

    def _model_at(self, place: Place) -> str:
        return self.bases[0].label

    def _offset_deg(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        north, east = self._grid.sample(
            lat, lon, "latitude_offset", "longitude_offset", what="the grid CHENyx06"
        )
        return north / 3600, east / 3600


class Bonne(Plane):
    """Bonne's projection of CH1903, counted from Bern with no false origin."""

    extent = plausible.BONNE
    is_flat = True
    own_heights = "CH1903+"
    _BASIS = Basis(
        name="BONNE",
        version="for old data only",
        sha256=hashlib.sha256(_BONNE.encode()).hexdigest(),
        label="Bonne's projection of CH1903, for old data only",
        warning="BONNE is for old data only, and old plans rarely follow its formulas; where there are "
        'control points, use "epochcaster model plane"',
    )

    def __init__(self, lv03: Plane) -> None:
        self._lv03, self.bases = lv03, (*lv03.bases, self._BASIS)

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        lon, lat = run_proj(_bonne(), TransformDirection.INVERSE, a, b)
        east, north = projection.project(lat, lon)
        return self._lv03.read(east - _TO_LV95_EAST_M, north - _TO_LV95_NORTH_M, c)

    def project(self, place: Place) -> Triple:
        y, x, height = self._lv03.project(place)
        lat, lon = projection.unproject(y + _TO_LV95_EAST_M, x + _TO_LV95_NORTH_M)
        east, north = run_proj(_bonne(), TransformDirection.FORWARD, lon, lat)
        return east, north, height

    def links(self, place: Place) -> list[Link]:
        (east, north, _), (y, x, _) = self.project(place), self._lv03.project(place)
        size_m = float(np.hypot(y - 600_000 - east, x - 200_000 - north))
        return [*self._lv03.links(place), Link("LV03", "BONNE", size_m, self._BASIS.label)]


def load_lv03(pinned_to_proj: bool) -> Lv03:
    """By the triangles if they are there, else by the grid."""
    if pinned_to_proj or not store.has(store.CHENYX06_MESH):
        try:
            return Lv03Grid(read_grid(store.find(store.CHENYX06_TIF, "LV03")))
        except MissingGridError as error:
            raise MissingGridError(f"{error}, or for the official triangles {_IMPORT}") from None
    path = store.find(store.CHENYX06_MESH, "LV03")
    content = read_grid_file(path)
    try:
        mesh = fineltra.parse_compiled(content, "the triangles CHENyx06")
    except TransformError as error:
        raise TransformError(f"{path}: {error}: {_IMPORT}") from None
    sha256 = hashlib.sha256(content).hexdigest()
    official = store.is_official(path.name, sha256)
    basis = Basis(
        name="CHENyx06",
        version="triangles",
        sha256=sha256,
        label=f"FINELTRA's triangles CHENyx06 ({sha256[:8]}, {'as REFRAME' if official else _UNKNOWN})",
        accuracy_m=0.0002 if official else None,
        warning="" if official else f"the triangles of LV03 are {_UNKNOWN}; to restore them, {_IMPORT}",
    )
    return Lv03Triangles(mesh, basis)


def load_own_lv03(path: Path) -> Lv03:
    plane = load_plane(path, "LV03", lambda: load_lv03(False))
    if not (
        isinstance(plane, MeshPlane)
        and plane.base.extent is plausible.LV95
        and target_extent(plane.mesh.source.reshape(-1, 2)) is plausible.LV03
    ):
        raise TransformError(f"{path}: is no mesh from LV03 to LV95; give this plane another name")
    return Lv03Triangles(plane.mesh, plane.basis)


@cache
def _bonne() -> pyproj.Transformer:
    return pyproj.Transformer.from_pipeline(_BONNE)
