"""The ways of writing a point in three numbers. Each has `read` and `write`, which undo each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pyproj
from pyproj.enums import TransformDirection

from transform.basis import Basis
from transform.geodesy.coordinates import Ecef, Floats, Geodetic, Mask, Triple
from transform.geodesy.ellipsoid import BESSEL, to_ecef, to_geodetic, translate
from transform.geodesy.frames import run_proj
from transform.swiss import navigation, plausible, projection
from transform.swiss.place import Place

Kind = Literal["geodetic", "geocentric", "plane"]


class Step(NamedTuple):
    description: str
    size_m: float
    """How far the step moves the point; zero if it only writes it another way."""
    model: str = ""
    """The grid, model or parameters that it uses."""


class Link(NamedTuple):
    """A step on the way from the frame to a form, which can be told in both directions."""

    start: str
    end: str
    size_m: float
    model: str


_SHIFT = Link(
    "CHTRS95", "CH1903+", float(np.linalg.norm(projection.CH1903_SHIFT_M)), "swisstopo's three translations"
)
_PROJECTION = "Swiss oblique Mercator"
_TO_LV95_EAST_M, _TO_LV95_NORTH_M = projection.LV03_TO_LV95_M


class Form(ABC):
    kind: Kind
    own_heights = ""
    """What its third number is called, if it is not the frame's ellipsoidal height."""
    bases: tuple[Basis, ...] = ()
    is_flat = False
    """Whether its positions lead to LV95's whatever the height."""

    @abstractmethod
    def read(self, a: Floats, b: Floats, c: Floats) -> Place: ...

    @abstractmethod
    def write(self, place: Place) -> Triple: ...

    def check(self, a: Floats, b: Floats, c: Floats) -> None:
        if self.kind == "geocentric":
            plausible.check_geocentric(a, b, c)
        else:
            plausible.check_degrees(a, b)
            plausible.check_height(c)

    def links(self, place: Place) -> list[Link]:
        return []

    def to_base(self, a: Floats, b: Floats, c: Floats) -> Triple:
        """From the user's numbers to those that `read` and the heights take. Only a local plane's differ."""
        return a, b, c

    def from_base(self, a: Floats, b: Floats, c: Floats) -> Triple:
        return a, b, c

    def last_links(self, in_base: Triple) -> list[Link]:
        return []

    def warnings(self, coordinates: Callable[[], Triple]) -> Iterator[tuple[str, Mask]]:
        """`coordinates` gives the user's numbers, at a cost."""
        return iter(())


class Geocentric(Form):
    kind = "geocentric"

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return Place(ecef=Ecef(a, b, c))

    def write(self, place: Place) -> Triple:
        return place.ecef


class Geographic(Form):
    kind = "geodetic"

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return Place(geodetic=Geodetic(a, b, c))

    def write(self, place: Place) -> Triple:
        return place.geodetic


class Ch1903Plus(Form):
    kind: Kind = "geodetic"
    own_heights = "CH1903+"

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        projection.check_near_switzerland(a, b, "the area of CH1903+")
        return Place(ecef=projection.from_ch1903plus(Geodetic(a, b, c)))

    def write(self, place: Place) -> Triple:
        point = projection.to_ch1903plus(place.ecef)
        projection.check_near_switzerland(point.lat_deg, point.lon_deg, "the area of CH1903+")
        return point

    def links(self, place: Place) -> list[Link]:
        return [_SHIFT]


class Ch1903PlusGeocentric(Ch1903Plus):
    kind = "geocentric"

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return super().read(*to_geodetic(Ecef(a, b, c), BESSEL))

    def write(self, place: Place) -> Triple:
        return to_ecef(Geodetic(*super().write(place)), BESSEL)


class Plane(Form):
    kind = "plane"
    extent: plausible.Extent

    @abstractmethod
    def project(self, place: Place) -> Triple: ...

    def write(self, place: Place) -> Triple:
        east, north, height = self.project(place)
        self.extent.check_output(east, north)
        return east, north, height

    def check(self, a: Floats, b: Floats, c: Floats) -> None:
        self.extent.check_input(a, b)
        plausible.check_height(c)


class Lv95(Plane):
    extent = plausible.LV95
    is_flat = True
    own_heights = "CH1903+"

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return Place(lv95=(a, b, c))

    def project(self, place: Place) -> Triple:
        return place.lv95

    def links(self, place: Place) -> list[Link]:
        scale, convergence_gon = projection.scale_and_convergence(*place.lv95[:2])
        model = f"{_PROJECTION}; scale factor {scale:.9f}, meridian convergence {convergence_gon:+z.6f} gon"
        return [_SHIFT, Link("CH1903+", "LV95", 0.0, model)]


class Granit(Plane):
    """LV03 by the seven parameters of 1987: CHTRS95 = shift + matrix CH1903. Good to a metre or two."""

    extent = plausible.LV03
    own_heights = "GRANIT"
    _SHIFT_M = (660.077, 13.551, 369.344)
    _RX, _RY, _RZ = np.array([2.484, 1.783, 2.939]) * np.pi / 2e6  # From centesimal seconds.
    _MATRIX = (1 + 5.66e-6) * np.array([[1, _RZ, -_RY], [-_RZ, 1, _RX], [_RY, -_RX, 1]])

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        old = to_ecef(Geodetic(*projection.unproject(a + _TO_LV95_EAST_M, b + _TO_LV95_NORTH_M), c), BESSEL)
        return Place(ecef=translate(Ecef(*np.tensordot(self._MATRIX, old, 1)), *self._SHIFT_M))

    def project(self, place: Place) -> Triple:
        shifted = translate(place.ecef, *(-part for part in self._SHIFT_M))
        lat, lon, height = to_geodetic(Ecef(*np.tensordot(np.linalg.inv(self._MATRIX), shifted, 1)), BESSEL)
        y, x = projection.project(lat, lon)
        return y - _TO_LV95_EAST_M, x - _TO_LV95_NORTH_M, height

    def links(self, place: Place) -> list[Link]:
        size_m = float(np.linalg.norm(self._SHIFT_M))
        return [
            Link("CHTRS95", "CH1903", size_m, "the historic GRANIT parameters, not for surveying"),
            Link("CH1903", "LV03", 0.0, _PROJECTION),
        ]


class Navigation(Plane):
    own_heights = "NAVIGATION"

    def __init__(self, extent: plausible.Extent) -> None:
        self._east_m, self._north_m = projection.LV03_TO_LV95_M if extent is plausible.LV95 else (0.0, 0.0)
        self.extent = extent

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        return Place(geodetic=navigation.from_plane(a - self._east_m, b - self._north_m, c))

    def project(self, place: Place) -> Triple:
        projection.check_near_switzerland(*place.geodetic[:2], "the area of the navigation formulas")
        y, x, height = navigation.to_plane(place.geodetic)
        return y + self._east_m, x + self._north_m, height

    def links(self, place: Place) -> list[Link]:
        return [Link("CHTRS95", self.extent.name, 0.0, "the navigation formulas, not for surveying")]


class Utm32(Plane):
    extent = plausible.UTM32

    def read(self, a: Floats, b: Floats, c: Floats) -> Place:
        lon, lat = run_proj(_utm32(), TransformDirection.INVERSE, a, b)
        return Place(geodetic=Geodetic(lat, lon, c))

    def project(self, place: Place) -> Triple:
        lat, lon, height = place.geodetic
        east, north = run_proj(_utm32(), TransformDirection.FORWARD, lon, lat)
        return east, north, height

    def links(self, place: Place) -> list[Link]:
        return [Link("CHTRS95", "UTM32", 0.0, "transverse Mercator, zone 32 north")]


@cache
def _utm32() -> pyproj.Transformer:
    return pyproj.Transformer.from_pipeline("+proj=utm +zone=32 +ellps=GRS80")
