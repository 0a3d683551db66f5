"""An operator's own plane, a mesh or a local fit, which leads to LV95 or LV03."""

import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transform.basis import Basis
from transform.errors import TransformError
from transform.forms import Form, Link, Lv95, Plane
from transform.geodesy.coordinates import Floats, Mask, Triple
from transform.grids.disk import read_grid_file
from transform.grids.mesh import Mesh
from transform.planes import tinshift
from transform.swiss import fineltra, plausible
from transform.swiss.place import Place

if TYPE_CHECKING:
    from transform.planes.local_fit import LocalFit

_EPSG = {"LV95": "EPSG:2056", "LV03": "EPSG:21781"}


class OwnPlane(Form):
    """`to_base` and `from_base` lead between its numbers and those of `base`, which does the rest."""

    kind = "plane"
    is_flat = True
    own_heights = "CH1903+"
    heights: str | None = None
    """The height system that its heights lead to, if they are fitted too."""

    def __init__(self, base: Plane, basis: Basis) -> None:
        self.base, self.basis, self.bases = base, basis, (*base.bases, basis)

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return self.base.read(a, b, c)

    def write(self, place: Place) -> Triple:
        return self.base.write(place)

    def check(self, a: Floats, b: Floats, c: Floats) -> None:
        self.base.check(a, b, c)

    def links(self, place: Place) -> list[Link]:
        return self.base.links(place)

    def without_heights(self) -> "OwnPlane":
        """For use with a height system of its own."""
        return self

    def _link(self, in_base: Triple, model: str) -> list[Link]:
        size_m = float(np.linalg.norm(np.subtract(in_base, self.from_base(*in_base))))
        return [Link(self.base.extent.name, self.basis.name, size_m, model)]


class MeshPlane(OwnPlane):
    def __init__(self, base: Plane, basis: Basis, mesh: Mesh) -> None:
        super().__init__(base, basis)
        self.mesh = mesh

    def to_base(self, a: Floats, b: Floats, c: Floats) -> Triple:
        return *self.mesh.forward(a, b), c

    def from_base(self, a: Floats, b: Floats, c: Floats) -> Triple:
        return *self.mesh.inverse(a, b), c

    def last_links(self, in_base: Triple) -> list[Link]:
        name, distortion = self.mesh.triangle_at(*in_base[:2])
        return self._link(
            in_base, f"{self.basis.label}; triangle {name}, to {self.base.extent.name}: {distortion}"
        )


class FittedPlane(OwnPlane):
    def __init__(self, base: Plane, basis: Basis, fit: "LocalFit") -> None:
        super().__init__(base, basis)
        self._fit, self.is_flat = fit, not fit.is_spatial
        if fit.changes_heights:
            self.heights = fit.file.heights

    def to_base(self, a: Floats, b: Floats, c: Floats) -> Triple:
        return self._fit.forward(a, b, c)

    def from_base(self, a: Floats, b: Floats, c: Floats) -> Triple:
        return self._fit.inverse(a, b, c)

    def last_links(self, in_base: Triple) -> list[Link]:
        return self._link(in_base, self.basis.label)

    def warnings(self, coordinates: Callable[[], Triple]) -> Iterator[tuple[str, Mask]]:
        text = f"the position is outside the control points of {self.basis.name}, so it is extrapolated"
        yield text, self._fit.is_outside(*coordinates()[:2])

    def without_heights(self) -> OwnPlane:
        if self._fit.is_spatial:
            raise TransformError(
                f'{self.basis.name} is a fit in three dimensions; leave out the "+" and the heights'
            )
        return FittedPlane(self.base, self.basis, type(self._fit)(self._fit.file, self.basis.name, False))


def load_plane(path: Path, name: str, lv03: Callable[[], Plane]) -> OwnPlane:
    """The format is found by the content."""
    content = read_grid_file(path)
    sha256 = hashlib.sha256(content).hexdigest()
    try:
        found, stated_crs = parse_plane(content, name)
        extent = target_extent(found.target.reshape(-1, found.target.shape[-1]))
        if extent is None:
            raise TransformError("its target coordinates are neither LV95 nor LV03, with east first")
        if stated_crs and stated_crs not in (_EPSG[extent.name], extent.name):
            raise TransformError(f"its output_crs is {stated_crs}, and must be {_EPSG[extent.name]}")
    except TransformError as error:
        raise TransformError(f"{path}: {error}") from None
    base = Lv95() if extent is plausible.LV95 else lv03()
    if isinstance(found, Mesh):
        label = f"{name} ({len(found.names)} triangles, {sha256[:8]}, accuracy not stated)"
        return MeshPlane(base, Basis(name=name, version="triangles", sha256=sha256, label=label), found)
    file = found.file
    method = file.fit + (f" and {file.residuals}" if file.residuals != "none" else "")
    quality = "unchecked" if file.accuracy_m is None else f"{1000 * file.accuracy_m:.1f} mm rms"
    if len(misses_m := found.residuals_m[~np.isnan(found.residuals_m[:, 2]), 2]) > 1 and file.heights:
        quality += f"; height residuals {1000 * np.sqrt(np.mean(misses_m**2)):.1f} mm rms"
    label = f"{name} {file.version} ({method} on {len(file.control)} control points, {sha256[:8]}, {quality})"
    basis = Basis(name=name, version=file.version, sha256=sha256, label=label, accuracy_m=file.accuracy_m)
    return FittedPlane(base, basis, found)


def parse_plane(content: bytes, name: str) -> tuple["Mesh | LocalFit", Any]:
    """Also what the file says that its target is."""
    what = f"the triangles of {name}"
    if content.startswith(fineltra.COMPILED):
        return fineltra.parse_compiled(content, what), None
    text = _decoded(content)
    if not text.lstrip().startswith("{"):
        return fineltra.parse_text(text, what), None
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise TransformError(f"not valid JSON: {error}") from None
    if document.get("file_type") == tinshift.FILE_TYPE:
        return tinshift.parse_tinshift(document, what), document.get("output_crs")
    from transform.planes import fit_file, local_fit  # Late, since scipy is slow to import.

    if document.get("file_type") != fit_file.FILE_TYPE:
        raise TransformError('neither a tinshift file nor one from "epochcaster model plane"')
    return local_fit.LocalFit(fit_file.parse_fit(document), name), None


def target_extent(points: Floats) -> plausible.Extent | None:
    """LV95 or LV03, if all these rows of east and north are in one of them."""
    return next((one for one in (plausible.LV95, plausible.LV03) if one.contains(*points.T[:2]).all()), None)


def _decoded(content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.decode("latin-1")
