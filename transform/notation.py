"""The official way of writing a height: `1239.943 m CHVRF2030 2030.0` (swisstopo's CHVRS study, 2.4)."""

import re
from typing import NamedTuple

from transform.epochs import LV95_EPOCH, format_epoch, parse_epoch
from transform.errors import TransformError
from transform.settings.definitions import FRENCH_HEIGHTS

_NOTATION = re.compile(r"([-+]?[0-9]{1,6}(?:[.,][0-9]+)?)\s*m\s+([^\W\d]\S*)(?:\s+(\S+))?")
_APOSTROPHES = re.compile("(?<=[0-9])['\u2019](?=[0-9]{3})")
_CHVRF = re.compile("CHVRF([0-9]{4})")


class Height(NamedTuple):
    height_m: float
    system: str
    epoch: float | None

    def __str__(self) -> str:
        text = f"{self.height_m:z.3f} m {self.system}"
        return text if self.epoch is None else f"{text} {format_epoch(self.epoch)}"


def parse_height(text: str) -> Height:
    """Without an epoch, a Swiss height is at its frame's reference epoch, and any other has None."""
    match = _NOTATION.fullmatch(_APOSTROPHES.sub("", text.strip()).replace("\u2212", "-"))
    if not match:
        raise TransformError(f'"{text}" is not a height; write it like "1239.943 m CHVRF2030 2030.0"')
    number, system, written = match.groups()
    swiss = FRENCH_HEIGHTS.get(system.upper(), system.upper())
    epoch = None
    if swiss in FRENCH_HEIGHTS.values():
        system, epoch = swiss, LV95_EPOCH
    elif chvrf := _CHVRF.fullmatch(swiss):
        system, epoch = swiss, float(chvrf[1])
    return Height(float(number.replace(",", ".")), system, parse_epoch(written) if written else epoch)
