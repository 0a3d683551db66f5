"""Points that are known in one kind of coordinates and work out the others once, on demand."""

from transform.geodesy.coordinates import Ecef, Geodetic, Triple
from transform.geodesy.ellipsoid import to_ecef, to_geodetic
from transform.swiss.projection import from_lv95, to_lv95


class Place:
    """Give one of the three. `lv95` (east, north, Bessel height) means something only in CHTRS95."""

    def __init__(
        self, *, ecef: Ecef | None = None, geodetic: Geodetic | None = None, lv95: Triple | None = None
    ) -> None:
        self._ecef, self._geodetic, self._lv95 = ecef, geodetic, lv95

    @property
    def ecef(self) -> Ecef:
        if self._ecef is None:
            self._ecef = to_ecef(self._geodetic) if self._geodetic else from_lv95(*self.lv95)
        return self._ecef

    @property
    def geodetic(self) -> Geodetic:
        if self._geodetic is None:
            self._geodetic = to_geodetic(self.ecef)
        return self._geodetic

    @property
    def lv95(self) -> Triple:
        if self._lv95 is None:
            self._lv95 = to_lv95(self.ecef)
        return self._lv95
