"""What a point file says of itself, held against the system that the user names for it."""

import re

from transform.files.tables.cells import bracketed, name_key, quoted
from transform.files.tables.layout import Layout
from transform.files.tables.text import TableError
from transform.settings.definitions import FRENCH_HEIGHTS
from transform.systems import System

_OTHER_UNITS = {"mm", "cm", "dm", "km", "ft", "feet", "usft", "gon", "grad", "rad", "gpu", "ddmmss", "ddmm"}
_SWISS_HEIGHTS = re.compile(r"\b(?:LN02|LHN95|NF02|RAN95|CHVRF\d{4})\b")
_FOREIGN_HEIGHTS = re.compile(r"\b(?:EGM ?\d+|DHHN ?\d+|NHN|EVRF ?\d+|NGF|IGN ?69|GHA|GENOA)\b")
_FRAME = re.compile(r"\b(?:[IE]TRF\d{4}|CHTRS95)\b")
# These two are matched against remarks in brackets, after `name_key`: "m ü. M." is "mum".
_ELLIPSOIDAL = re.compile(r"h?ell$|.*(ellip|ellis|bessel)")
_ABOVE_SEA = re.compile(r"m?(ue?m|slm|asl|amsl)$|msl$|msm$|.*(ortho|ortom|meer|sealevel|gebrauch|usuel)")
_REMEDY = "name the right source"
_SYSTEM_HEADERS = {"csname", "crs", "coordinatesystem", "koordinatensystem", "verticaldatum", "hohensystem"}
# What receivers' apps call the two kinds of height, after `name_key`.
_ELLIPSOIDAL_NAME = re.compile(
    r"(wgs84)?(ell(ip(s(e|oid(al|ische?)?)?)?)?(height|ht|h|hohe|hoehe|elevation|altitude)|ellipsoidal|hae|hell"
    r"|(height|altitude|hauteur|quota|altezza)(ellips|elliss)[a-z]*)m?"
)
_ABOVE_SEA_NAME = re.compile(
    r"(orth(o|ometric|ometrische)?(height|ht|hohe|hoehe)|msl(height|altitude)?|(height|altitude|elevation|alt)msl)m?"
)


def check_stated_system(layout: Layout, source: System, name: str, keeps_heights: bool) -> None:
    """Where heights pass through, it does not matter what they are above."""
    for role in filter(layout.places.__contains__, source.columns):
        header = layout.headers[layout.places[role]]
        if cause := _header_conflict(header, "" if keeps_heights else role, source):
            raise TableError(f"{name}: column {quoted(header)}: {cause}")
    if cause := _model_conflict(layout, source):
        raise TableError(f'{name}: column "model": {cause}')
    if source.columns[2] in layout.places and (cause := _neighbour_conflict(layout, source)):
        raise TableError(f"{name}: {cause}")


def is_ellipsoidal(header: str) -> bool:
    return _says(header, _ELLIPSOIDAL_NAME, _ELLIPSOIDAL)


def is_above_sea(header: str) -> bool:
    return _says(header, _ABOVE_SEA_NAME, _ABOVE_SEA)


def names_a_system(header: str) -> bool:
    stated = re.search(
        r"LV ?(03|95)|MN ?(03|95)|LN ?02|LHN|NF02|RAN95|UTM|TR[SF]|CHVRF|1903|WGS", header.upper()
    )
    return bool(stated) or is_ellipsoidal(header) or is_above_sea(header)


def stated_heights(text: str) -> list[str]:
    """The Swiss height systems that a text names."""
    return list(dict.fromkeys(_SWISS_HEIGHTS.findall(text.upper().replace("_", " "))))


def title_warnings(title: str, source: System) -> list[str]:
    """A title is free text, and may speak of other columns or of the file's past: so no refusal."""
    named = _rival_heights(title, source)
    if source.heights and named and all(other_heights(one, source) for one in named):
        return [f"The file's title names {named[0]}, but the source is {source.name}."]
    return []


def kind_conflict(above_sea: bool, source: System) -> str | None:
    """What is wrong, if the file's kind of height is not the source's."""
    if source.heights and not above_sea:
        return f"the height is marked as ellipsoidal, but the source is {source.name}; {_REMEDY}"
    if above_sea and not source.heights:
        return (
            f"the height is marked as above sea level, but in {source.name} it is ellipsoidal; "
            f"name its height system, such as {source.name.removesuffix('-XYZ')}+LN02"
        )
    return None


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
    if stated := _rival_heights(header, source):
        return other_heights(stated[0], source)
    if is_ellipsoidal(header) and source.heights:
        return kind_conflict(False, source)
    return kind_conflict(True, source) if is_above_sea(header) else None


def _rival_heights(text: str, source: System) -> list[str]:
    """A foreign name may be what an operator's own height system stands for, but never a Swiss one."""
    foreign = _FOREIGN_HEIGHTS.findall(text.upper()) if stated_heights(source.height_name) else []
    return stated_heights(text) or foreign


def _says(header: str, name: re.Pattern[str], remark: re.Pattern[str]) -> bool:
    return bool(name.fullmatch(name_key(header))) or any(remark.match(name_key(x)) for x in bracketed(header))


def _neighbour_conflict(layout: Layout, source: System) -> str | None:
    """A receiver's app names the system in a column, and without a geoid repeats the ellipsoidal height."""
    place = layout.places[source.columns[2]]
    heights = layout.sample_of(place)
    for other, header in enumerate(layout.headers) if source.heights else ():
        cells = layout.sample_of(other)
        if other != place and is_ellipsoidal(header) and any(heights) and cells == heights:
            cause = kind_conflict(False, source)
            return f"column {quoted(layout.headers[place])} repeats {quoted(header)}: {cause}"
        if name_key(header) in _SYSTEM_HEADERS and "model" not in layout.headers:
            for stated in _rival_heights(" ".join(cells), source):
                if cause := other_heights(stated, source):
                    return f"column {quoted(header)}: {cause}"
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
