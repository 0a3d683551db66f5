"""A height system in INTERLIS 2, after chapter 5 of swisstopo's CHVRS study (2024).

The transfer describes the frame by the reference-system model CoordSys. The model offers its domains.
"""

import re
import unicodedata
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from transform.epochs import format_epoch
from transform.geodesy.frames import CHTRS95
from transform.heights.surfaces import HeightSystem
from transform.names import printable

KINDS = ("normal", "orthometric", "other")
VERSIONS = ("2.4", "2.3")

_BASKET = "BcoordSys"
# The kind of height, and the point that fixes the datum.
_OFFICIAL = {
    "LN02": ("other", 373.6, "Repere Pierre du Niton"),
    "LHN95": ("orthometric", 897.906, "Zimmerwald, at 1993.0"),
}


class _Object(NamedTuple):
    kind: str
    name: str
    attributes: dict[str, str]
    axes: tuple[tuple[str, str], ...] = ()
    references: tuple[tuple[str, str], ...] = ()


def identifier(name: str) -> str:
    """The name as INTERLIS allows it. Its reserved words are all in capitals, such as BASE."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = re.sub(r"\W+", "_", plain)[:60]
    if not word[:1].isalpha() or word in ("CHLV95", "GRS80"):
        return f"H_{word}"
    return word.capitalize() if re.fullmatch(r"[A-Z]+|I16|I32", word) else word


def kind_of(heights: HeightSystem) -> str | None:
    """None for a surface, whose grid does not say."""
    if heights.name in _OFFICIAL:
        return _OFFICIAL[heights.name][0]
    return "normal" if heights.model else None


def model_text(heights: HeightSystem, version: str, issuer: str) -> str:
    """Figure 5-2 and section 5.3. The figure omits CHLV95 from the basket, and does not compile so."""
    name, swiss = identifier(heights.name), _is_swiss(heights)
    height = f"{'-200.000 .. 5000.000' if swiss else '-500.000 .. 9000.000'} [INTERLIS.m] {{{name}[1]}}"
    plane = [
        "    Hkoord = COORD",
        "      2460000.000 .. 2870000.000 [INTERLIS.m] {CHLV95[1]},",
        "      1045000.000 .. 1310000.000 [INTERLIS.m] {CHLV95[2]},",
        f"      {height},",
        "      ROTATION 2 -> 1;",
    ]
    lines = [
        f"INTERLIS {version};",
        "",
        f"!! {printable(heights.label)}",
        f'TYPE MODEL {name}_Heights (en) AT "{issuer}" VERSION "{heights.sha256[:8]}" =',
        "  IMPORTS CoordSys;",
        "",
        f"  REFSYSTEM BASKET {_BASKET} ~ CoordSys.CoordsysTopic",
        *["    OBJECTS OF GeoCartesian2D: CHLV95"] * swiss,
        f"    OBJECTS OF GeoHeight: {name};",
        "",
        "  DOMAIN",
        f"    Hoehe = COORD {height};",
        *plane * swiss,
        f"    !! A decimal year. {_epoch_rule(heights)}",
        "    Epoch = 1500.00 .. 2999.99;",
        "",
        f"END {name}_Heights.",
    ]
    return "\n".join(lines) + "\n"


def transfer_bytes(heights: HeightSystem, kind: str, version: str) -> bytes:
    is_new = version == "2.4"

    def own(word: str) -> str:
        """2.4 has a namespace for INTERLIS's own words, and 2.3 has capitals."""
        return f"ili:{word}" if is_new else word.upper()

    if is_new:
        spaces = "http://www.interlis.ch/xtf/2.4"
        root = Element(own("transfer"), {"xmlns:ili": f"{spaces}/INTERLIS", "xmlns": f"{spaces}/CoordSys"})
        header = SubElement(root, own("headersection"))
        SubElement(SubElement(header, own("models")), own("model")).text = "CoordSys"
        SubElement(header, own("sender")).text = "epochcaster"
    else:
        root = Element(own("transfer"), xmlns="http://www.interlis.ch/INTERLIS2.3")
        header = SubElement(root, own("headersection"), SENDER="epochcaster", VERSION=version)
        source = {"NAME": "CoordSys", "VERSION": "2015-11-24", "URI": "http://www.interlis.ch/models"}
        SubElement(SubElement(header, own("models")), own("model"), source)
    topic = "CoordsysTopic" if is_new else "CoordSys.CoordsysTopic"
    in_topic, inherited = ("", "ili:") if is_new else (f"{topic}.", "")
    basket = SubElement(SubElement(root, own("datasection")), topic, {own("bid"): _BASKET})

    for one in _objects(heights, kind):
        element = SubElement(basket, in_topic + one.kind, {own("tid"): f"{_BASKET}.{one.name}"})
        SubElement(element, f"{inherited}Name").text = one.name
        for index, (short_name, description) in enumerate(one.axes):
            if is_new or index == 0:
                axes = SubElement(element, f"{inherited}Axis")
            axis = SubElement(axes, f"{in_topic}LengthAXIS")
            SubElement(axis, "ShortName").text = short_name
            SubElement(axis, "Description").text = printable(description)[:255].strip()
        for attribute, text in one.attributes.items():
            SubElement(element, attribute).text = text
        for role, target in one.references:
            SubElement(element, role, {own("ref"): f"{_BASKET}.{target}"})
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True)) + b"\n"


def _objects(heights: HeightSystem, kind: str) -> list[_Object]:
    """Figure 5-1. CoordSys demands one ellipsoid, geoid and gravity model of every height."""
    name = identifier(heights.name)
    _, datum_m, datum = _OFFICIAL.get(heights.name, ("", 0.0, "No single point: the surface is the datum"))
    gravity = "Normal gravity of GRS80" if kind == "normal" else "Not stated"
    objects = [
        _Object(
            "GeoHeight",
            name,
            {"System": kind, "ReferenceHeight": f"{datum_m:.3f}", "ReferenceHeightDescr": datum},
            (("H", f"{_epoch_rule(heights)} {heights.label}"),),
            (("EllipsoidRef", "GRS80"), ("GeoidRef", f"{name}_Surface"), ("GravityRef", f"{name}_Gravity")),
        ),
        _Object("Ellipsoid", "GRS80", {"SemiMajorAxis": "6378137.0000", "InverseFlattening": "298.25722210"}),
        _Object(
            "GeoidModel",
            f"{name}_Surface",
            {
                "GeoidModAlias": f"Grids in {heights.frame.name}, by SHA-256"[:70],
                "Definition": heights.sha256,
            },
        ),
        _Object("GravityModel", f"{name}_Gravity", {"Definition": gravity}),
    ]
    plane = _Object("GeoCartesian2D", "CHLV95", {"Definition": "EPSG:2056"}, (("E", "East"), ("N", "North")))
    return objects + [plane] * _is_swiss(heights)


def _is_swiss(heights: HeightSystem) -> bool:
    return heights.frame.epsg == CHTRS95.epsg


def _epoch_rule(heights: HeightSystem) -> str:
    if heights.reference_epoch is None:
        return "The frame has no reference epoch."
    return f"A height without an epoch is at {format_epoch(heights.reference_epoch)}."
