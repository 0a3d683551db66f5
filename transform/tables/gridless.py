"""A change of epoch within one Swiss height system, on a machine that lacks its grids.

The geoid stands still, so whatever it adds on the way in it takes off on the way out.
"""

import hashlib

from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH
from transform.errors import MissingGridError
from transform.frames import Frame
from transform.heights import Grids, HeightSystem
from transform.swiss import SURROUNDINGS
from transform.transformer import Transformer

_REFERENCE_EPOCHS = {"LHN95": LV95_EPOCH, "LN02": LV95_EPOCH, "CHVRF2030": 2030.0}
# Near enough to the Swiss geoid that the point is moved at about its true place.
_SEPARATION_M = 50.0


class _Gridless(Catalog):
    def __init__(self, catalog: Catalog) -> None:
        vars(self).update(vars(catalog))

    def heights(self, name: str, grids: Grids = "auto", frame: Frame | None = None) -> HeightSystem:
        return self._once(("gridless", name), lambda: self._stand_in(name))

    def _stand_in(self, name: str) -> HeightSystem:
        chvrf = name.startswith("CHVRF")
        return HeightSystem(
            name=name,
            label=f"{name} ({'provisional; ' * chvrf}a change of epoch alone, which needs no grid)",
            sha256=hashlib.sha256(b"H = h - constant").hexdigest(),
            frame=self.frame("CHTRS95"),
            bounds=SURROUNDINGS,
            height_m=lambda place, _: place.geodetic.height_m - _SEPARATION_M,
            provisional=chvrf,
            position_epoch=LV95_EPOCH,
            reference_epoch=_REFERENCE_EPOCHS[name],
            model=self.model("swiss") if chvrf else None,
        )

    def defines(self, name: str) -> bool:
        return name in map(str.upper, self._definitions.heights)


def open_transformer(
    source: str, target: str, model: str | None, grids: Grids, catalog: Catalog
) -> Transformer:
    try:
        return Transformer(source, target, model=model, grids=grids, catalog=catalog)
    except MissingGridError:
        name, gridless = source.upper(), _Gridless(catalog)
        heights = name.removeprefix("LV95+")
        if name != target.upper() or heights not in _REFERENCE_EPOCHS or gridless.defines(heights):
            raise
        return Transformer(name, name, model=model, catalog=gridless)
