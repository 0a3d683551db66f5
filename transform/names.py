"""Names as people type them: which system they mean, and how to show one safely."""

import re

_PARTS = re.compile(r"(CH1903\+(?:-XYZ)?|[^+]*?)\s*(?:\+\s*(.*?))?", re.IGNORECASE | re.DOTALL)
_SPELLINGS = (
    (r"^urn:ogc:def:crs:EPSG:[\d.]*:|^EPSG[\s:]*(?=\d)|^(?=(2056|21781)\s*(\+|$))", "EPSG:"),
    (r"(?<=[\s/+])(LN|LHN|NF|RAN)[ -](?=(02|95)$)", r"\1"),
    (r"^CH1903\+?[\s/_-]*(?=(LV|MN)(95|03))", ""),
    (r"^(LV|MN)[ -]?(?=95|03)", "LV"),
    (r"^(LV95|LV03)[\s/_-]*(?=LN02|LHN95|NF02|RAN95|CHVRF)", r"\1+"),
)
_PLANES = {"EPSG:2056": "LV95", "EPSG:21781": "LV03", "EPSG:4150": "CH1903+"}
_HEIGHTS = {"5728": "LN02", "LN02 HEIGHT": "LN02", "5729": "LHN95", "LHN95 HEIGHT": "LHN95"}

NEAR_MISSES = {
    **dict.fromkeys(
        ("EPSG:25832", "EPSG:32632", "UTM32N", "UTM 32", "UTM 32N"),
        "for Swiss data, use UTM32, which is that projection of CHTRS95",
    ),
    **dict.fromkeys(
        ("CH1903", "EPSG:4149"),
        "use LV03 for its plane coordinates, or CH1903+ for degrees in today's datum, as in CH1903++LN02",
    ),
    **dict.fromkeys(("LN02", "NF02", "EPSG:5728"), "heights need a plane or a frame, as in LV95+LN02"),
    **dict.fromkeys(("LHN95", "RAN95", "EPSG:5729"), "heights need a plane or a frame, as in LV95+LHN95"),
}


def split_name(name: str) -> tuple[str, str | None]:
    """The frame or plane, in capitals, and the height system if there is one."""
    name = name.strip()
    for pattern, usual in _SPELLINGS:
        name = re.sub(pattern, usual, name, flags=re.IGNORECASE)
    match = _PARTS.fullmatch(name)
    assert match
    base, heights = match[1].upper(), match[2]
    return _PLANES.get(base, base), heights and _HEIGHTS.get(heights.upper().removeprefix("EPSG:"), heights)


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)
