"""The answers to `epochcaster init`. Each is checked as it is typed, so that a slip costs no other."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ntrip.protocol.client import StreamUrl
from ntrip.settings.values import OBSERVATION, parse_address
from transform.epochs import LV95_EPOCH, decimal_year, parse_epoch
from transform.geodesy.coordinates import Ecef
from transform.geodesy.ellipsoid import to_geodetic
from transform.geodesy.frames import CHTRS95, check_link, find_frame
from transform.grids.geotiff import read_grid

SWISS_HEIGHTS = ("LN02", "LHN95")

# The end of the mountpoint's name, the makes that it is right for, and what they need.
KINDS = {
    "": (("Trimble", "Spectra", "Topcon"), 'datum = "CH1903+"'),
    "_FULL": (("Leica", "Septentrio", "SingularXYZ"), 'projection = "LV95"'),
    "_STATION": (
        ("u-blox", "RTKLIB", "Emlid"),
        'height_method = "station"    # they must subtract CHGeo2004',
    ),
}
MAKES = [make for makes, _ in KINDS.values() for make in makes]

_OFFICIAL = "an official LV95 coordinate is in CHTRS95 at 1993.0; for any other, start again and give X,Y,Z"
_FIRST_GNSS_YEAR = 1980


@dataclass
class Answers:
    source: str
    address: str
    coordinate: list[float] | None
    frame: str
    epoch: float | str
    heights: str
    """One of `SWISS_HEIGHTS`, or a file."""
    makes: list[str]
    listen: str
    has_grids: bool


def is_lv95(coordinate: list[float]) -> bool:
    return 2.4e6 < coordinate[0] < 2.9e6 and 1.0e6 < coordinate[1] < 1.4e6 and _is_on_ground(coordinate[2])


def one_of(choices: list[str], text: str) -> str:
    for choice in choices:
        if choice.lower().replace("-", "") == text.lower().replace("-", ""):
            return choice
    raise ValueError(f"{text!r} is none of {', '.join(choices)}")


def address(source: str, text: str) -> str:
    try:
        if source == "tcp":
            parse_address(text)
        elif source != "serial":
            StreamUrl.parse(text)
    except ValueError as error:
        raise ValueError(f"the address {error}") from None
    return text


def heights(text: str) -> str:
    if text.upper() in SWISS_HEIGHTS:
        return text.upper()
    if not Path(text).is_file():
        raise ValueError(f"{text!r} is none of {', '.join(SWISS_HEIGHTS)}, and no file")
    read_grid(Path(text))
    return text


def coordinate(has_grids: bool, text: str) -> list[float] | None:
    if text.lower() == "unknown":
        return None
    words = re.split(r"[,;\s]+", re.sub("['\u2019]", "", text))
    numbers = [float(word) for word in words if re.fullmatch(r"[-+]?\d+(\.\d*)?", word)]
    how = "give LV95 east, north and height, as 2634000.000,1127000.000,650.000, or X,Y,Z in metres"
    if not len(words) == len(numbers) == 3:
        raise ValueError(how)
    if is_lv95(numbers):
        if not has_grids:
            raise ValueError(
                'an official height needs the grids; run "epochcaster data fetch", or give X,Y,Z'
            )
        return numbers
    if not 6.3e6 < np.linalg.norm(numbers) < 6.4e6:
        raise ValueError(how)
    lat_deg, lon_deg, height_m = map(float, to_geodetic(Ecef(*np.array(numbers))))
    if not (45 < lat_deg < 48.5 and 5 < lon_deg < 11.5 and _is_on_ground(height_m)):
        raise ValueError(
            f"that is latitude {lat_deg:.2f}, longitude {lon_deg:.2f}, height {height_m:.0f} m, "
            "and not on the ground in or near Switzerland; check the digits and their order"
        )
    return numbers


def frame(is_official: bool, text: str) -> str:
    found = find_frame(text)
    check_link(found, CHTRS95)
    if is_official and found != CHTRS95:
        raise ValueError(_OFFICIAL)
    return text


def epoch(is_official: bool, may_move: bool, text: str) -> float | str:
    """`may_move`: the source is another caster, which may keep its coordinates up to date."""
    if text.lower() == OBSERVATION:
        if not may_move:
            raise ValueError("a base's coordinate is fixed; give the year that it holds for")
        return OBSERVATION
    year = parse_epoch(text)
    if is_official and year != LV95_EPOCH:
        raise ValueError(_OFFICIAL)
    if not _FIRST_GNSS_YEAR <= year <= decimal_year(datetime.now(UTC)) + 1:
        raise ValueError(f"{text} is not between {_FIRST_GNSS_YEAR} and now, so no survey has that epoch")
    return year


def makes(text: str) -> list[str]:
    words = re.findall(r"[^,\s]+", text) or [text]
    return MAKES if text.lower() == "all" else [one_of(MAKES, word) for word in words]


def _is_on_ground(height_m: float) -> bool:
    """From the plain of the Po to Mont Blanc, in any height system."""
    return 50 < height_m < 4900
