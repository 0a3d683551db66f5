"""What a point file says of itself, held against the system that the user names for it."""

import re

from transform.files.tables.cells import bracketed, name_key, quoted
from transform.files.tables.layout import Layout
from transform.files.tables.text import TableError
from transform.settings.definitions import FRENCH_HEIGHTS
from transform.systems import System

_OTHER_UNITS = {"mm", "cm", "dm", "km", "ft", "feet", "usft", "gon", "grad", "rad", "gpu", "ddmmss", "ddmm"}
_SWISS_HEIGHTS = re.compile(r"\b(?:LN02|LHN95|NF02|RAN95|CHVRF\d{4})\b")
_FRAME = re.compile(r"\b(?:[IE]TRF\d{4}|CHTRS95)\b")
# These two are matched against remarks in brackets, after `name_key`: "m ü. M." is "mum".
_ELLIPSOIDAL = re.compile(r"h?ell$|.*(ellip|ellis|bessel)")
_ABOVE_SEA = re.compile(r"m?(ue?m|slm|asl|amsl)$|msl$|msm$|.*(ortho|ortom|meer|sealevel|gebrauch|usuel)")
_REMEDY = "name the right source"


def check_stated_system(layout: Layout, source: System, name: str) -> None:
    for role in filter(layout.places.__contains__, source.columns):
        header = layout.headers[layout.places[role]]
        if cause := _header_conflict(header, role, source):
            raise TableError(f"{name}: column {quoted(header)}: {cause}")
    if cause := _model_conflict(layout, source):
        raise TableError(f'{name}: column "model": {cause}')


def other_heights(stated: str, source: System) -> str | None:
    """What is wrong, if heights that are marked as `stated` are not the source's."""
    if FRENCH_HEIGHTS.get(stated, stated).upper() == source.height_name.upper():
        return None
    return f"the height is marked as {stated}, but the source is {source.name}; {_REMEDY}"


def _header_conflict(header: str, role: str, source: System) -> str | None:
    remarks = [name_key(remark) for remark in bracketed(header)]
    if _OTHER_UNITS.intersection(remarks):
        return f"convert it to {'degrees' if role in ('lat', 'lon') else 'metres'}"
    frame = _FRAME.search(header.upper())
    if frame and frame[0] != source.frame.name.upper():
        return f"it is marked as {frame[0]}, but the source is {source.name}; {_REMEDY}"
    if role not in ("H", "h"):
        return None
    if stated := _SWISS_HEIGHTS.search(header.upper()):
        return other_heights(stated[0], source)
    if source.heights and any(map(_ELLIPSOIDAL.match, remarks)):
        return f"the height is marked as ellipsoidal, but the source is {source.name}; {_REMEDY}"
    if not source.heights and any(map(_ABOVE_SEA.match, remarks)):
        return (
            f"the height is marked as above sea level, but in {source.name} it is ellipsoidal; "
            f"name its height system, such as {source.name}+LN02"
        )
    return None


def _model_conflict(layout: Layout, source: System) -> str | None:
    """In our own output, the last height system that a row names is the one that it is in."""
    if "model" not in layout.headers or not _SWISS_HEIGHTS.fullmatch(source.height_name):
        return None
    for cell in layout.sample_of(layout.headers.index("model")):
        stated = _SWISS_HEIGHTS.findall(cell) if "sha256:" in cell else []
        if stated and (cause := other_heights(stated[-1], source)):
            return cause
    return None
