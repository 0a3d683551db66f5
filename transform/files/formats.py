"""Which format a file is in. Its content decides; its suffix helps only where the content cannot."""

import io
import re
import zipfile
from pathlib import PurePath
from typing import Any, NamedTuple

from transform.files.tables.text import TableError, exact_encoding

HEAD_BYTES = 16_384


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    """The usual one first."""
    geodata: str = ""
    """The module below `geodata` that rewrites it; none for a list of points."""


TABLE = Format("CSV", (".csv",))
LTOP = Format("LTOP", (".koo", ".ltop"))
GSI = Format("Leica GSI", (".gsi",))
RTKLIB = Format("RTKLIB", (".pos", ".llh"))
NMEA = Format("NMEA", (".nmea", ".nma"))
XLSX = Format("Excel", (".xlsx", ".xlsm"))
XLS = Format("Excel 97", (".xls",))
ODS = Format("OpenDocument", (".ods",))
GEOPACKAGE = Format("GeoPackage", (".gpkg",), "geopackage")
SHAPEFILE = Format("Shapefile", (".shp",), "shapefile")
ZIPPED_SHAPEFILE = Format("zipped Shapefile", (".zip",), "shapefile")
GEOJSON = Format("GeoJSON", (".geojson", ".json"), "geojson")
DXF = Format("DXF", (".dxf",), "dxf.drawing")
LAS = Format("LAS", (".las", ".laz"), "las")
GEOTIFF = Format("GeoTIFF", (".tif", ".tiff"), "terrain")
ITF = Format("INTERLIS 1", (".itf",), "interlis.itf")
XTF = Format("INTERLIS 2", (".xtf", ".xml"), "interlis.xtf")
WORKBOOKS = (XLSX, XLS, ODS)
GEODATA = (GEOPACKAGE, SHAPEFILE, ZIPPED_SHAPEFILE, GEOJSON, DXF, LAS, GEOTIFF, ITF, XTF)
ALL = (TABLE, LTOP, GSI, RTKLIB, NMEA, *WORKBOOKS, *GEODATA)

_BY_BYTES = {
    rb"SQLite format 3\0": GEOPACKAGE,
    rb"\0\0\x27\x0a": SHAPEFILE,
    rb"LASF": LAS,
    rb"II[*+]\0|MM\0[*+]": GEOTIFF,
    rb"\xd0\xcf\x11\xe0": XLS,
}
_POS_TIME = r"(?:\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(?:\.\d+)?|\d{4}[ ,;\t]+\d{1,6}(?:\.\d+)?)"
_POS_FIGURES = r"(?:[ ,;\t]+-?\d+(?:\.\d+)?){3,7}[ ,;\t]+[0-7][ ,;\t]+\d\d?(?:[ ,;\t]+-?\d+\.\d+){8}"
_BY_TEXT = {
    r"\A\s*(?:[;*].*\s+)*+\$\$P[KE]": LTOP,
    r"\A\s*\*?\d\d[\d.]{4}[+-](?:.{8}|.{16}) +\d\d[\d.]{4}[+-]|\A\s*\*?41[\d.]{4}[+-]\S{8}": GSI,
    r"^%.*(?:latitude\(d|x-ecef\(m\)|e-baseline\(m\))|^% program +: ": RTKLIB,
    r"\A\s*SCNT\b|^MTID .*\s+MODL ": ITF,
    r"\A\s*(?:999 *\n.*\n *)*+0 *\nSECTION *\n": DXF,
    r"\A\s*<(?s:.*?)<(?:\w+:)?(?i:headersection)\b": XTF,
    r'\A\s*\{\s*"(?![^\n]*\}[ \t]*\n\s*\{)': GEOJSON,
    r'^(?:[^"\n]*[^"\n ])? ?\$[A-Z]{2}(?:GGA|GNS|RMC|GLL|GSV|GSA),': NMEA,
}
_TO_GIS = "save it as a GeoPackage, with QGIS or ogr2ogr"
_TO_CSV = "export its points as CSV"
_NOT_READ = {
    rb"AC10\d\d\0": "an AutoCAD DWG drawing; save it as DXF",
    rb"AutoCAD Binary DXF": "a binary DXF drawing; save it as ASCII DXF",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a compressed file; unpack it",
    rb"%PDF-": f"a PDF document; {_TO_CSV} from the program that made it",
    rb"\x89PNG|\xff\xd8\xff|\0\0\0\x0cjP": "a picture (PNG or JPEG); terrain models are read as GeoTIFF",
    rb"ASTM-E57|ply\r?\n": "an E57 or PLY point cloud; save it as LAS or LAZ",
    rb"fgb\x03": f"a FlatGeobuf file; {_TO_GIS}",
    rb"PAR1\x15": f"a Parquet file; {_TO_GIS}",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": f"an Access database; {_TO_GIS}",
}
_TEXT_NOT_READ = {
    r"\A\s*<(?s:.*?)(?<=<)kml\b": f"a KML file; {_TO_GIS}",
    r"\A\s*<(?s:.*?)(?<=<)gpx\b": f"a GPX file; {_TO_GIS}",
    r"\A\s*<(?s:.*?)(?<=<)LandXML\b": f"a LandXML file; {_TO_CSV}, or DXF",
    r"\A\s*<(?s:.*?)(?<=<)JOBFile\b": f"a Trimble JobXML file; {_TO_CSV}",
    r"\A\s*<(?s:.*?)(?<=<)(VRTDataset|OGRVRT)": "a GDAL VRT file, which points to others; transform those",
    r"\A\s*<(?s:.*?)opengis\.net/gml": f"a GML file; {_TO_GIS}",
    r"\A\s*<(\?xml|!DOCTYPE|html)": f"XML or HTML, but no INTERLIS transfer; {_TO_CSV}",
    r'\A\s*\x1e?\{\s*"': f"a sequence of JSON texts (GeoJSONSeq); {_TO_GIS}",
    r"\A.{60}(RINEX VERSION|CRINEX VERS)": "a RINEX file, which holds observations; process it first",
    r"\A%=SNX": f"a SINEX file; {_TO_CSV}",
    r"\A\s*ISO-10303-21;": "an IFC or STEP model; export it as DXF",
    r"\A\s*(?i:ncols +\d+\s+nrows)": "an Esri ASCII grid; save it as GeoTIFF",
    r"\A\s*(?i:!table|version +\d+\s+charset)": f"a MapInfo file; {_TO_GIS}",
    r"^(INTERLIS 2\.\d;|TRANSFER \w+;)": "an INTERLIS model; give the transfer file, .xtf or .itf",
    r"\A\s*\$\$(ME|EL|3D|ED|EN)": "an LTOP file of another kind than $$PK or $$PE; " + _TO_CSV,
}
_SUFFIX_NOT_READ = {
    (".dbf", ".shx", ".prj", ".cpg"): "a part of a Shapefile; give the .shp, or all parts in a zip archive",
    (".dgn", ".gdbtable", ".ecw"): f"a MicroStation, Esri geodatabase or ECW file; {_TO_GIS}",
    (".job", ".rw5", ".xcf"): f"a field controller's job; {_TO_CSV}",
}


def find_format(stream: io.BufferedReader, name: str) -> tuple[Format, io.BufferedReader]:
    """The format, and a stream that still has all of the file."""
    if isinstance(stream, io.BufferedReader) and stream.seekable():
        start = stream.tell()
        head = stream.read(HEAD_BYTES)
        stream.seek(start)
    else:
        head = stream.read(HEAD_BYTES)
        is_zip = head.startswith(b"PK\x03\x04")
        stream = io.BufferedReader(io.BytesIO(head + stream.read()) if is_zip else _Rejoined(head, stream))
    if head.startswith(b"PK\x03\x04"):
        return _archive_format(stream, name), stream
    return _format_of(head, name), stream


def _format_of(head: bytes, name: str) -> Format:
    suffix = PurePath(name).suffix.lower()
    for suffixes, what in _SUFFIX_NOT_READ.items():
        if suffix in suffixes:
            raise _not_read(name, what)
    for magic, found in _BY_BYTES.items():
        if re.match(magic, head):
            return found
    for magic, what in _NOT_READ.items():
        if re.match(magic, head):
            raise _not_read(name, what)
    text = re.sub("\r\n?", "\n", head.decode(exact_encoding(head), "replace").lstrip("\ufeff"))
    for pattern, found in _BY_TEXT.items():
        if re.search(pattern, text, re.MULTILINE):
            return found
    for pattern, what in _TEXT_NOT_READ.items():
        if re.search(pattern, text, re.MULTILINE):
            raise _not_read(name, what)
    # A solution that was logged from a stream has no header.
    if re.match(rf"\s*{_POS_TIME}{_POS_FIGURES}", text) and (suffix in RTKLIB.suffixes or "/" in text[:8]):
        return RTKLIB
    if suffix in GSI.suffixes and re.search(r"\b8[14][\d.]{4}[+-]\d{8}", text):
        return GSI
    return NMEA if suffix in NMEA.suffixes and "$" in text else TABLE


def _archive_format(stream: io.BufferedReader, name: str) -> Format:
    try:
        with zipfile.ZipFile(stream) as archive:
            members = [member.lower() for member in archive.namelist()]
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        raise TableError(f"{name}: this workbook or zip archive is damaged; save it again") from None
    stream.seek(0)
    for member, found in {"xl/workbook.xml": XLSX, "content.xml": ODS}.items():
        if member in members:
            return found
    if any(member.endswith(".shp") for member in members):
        return ZIPPED_SHAPEFILE
    if "xl/workbook.bin" in members:
        raise _not_read(name, "an xlsb workbook; save it as xlsx")
    if any(member.endswith(".kml") for member in members):
        raise _not_read(name, f"a KMZ file; {_TO_GIS}")
    raise _not_read(name, "a zip archive without a workbook or a Shapefile; unpack it")


def _not_read(name: str, what: str) -> TableError:
    return TableError(f"{name}: this format is not read. It is {what}")


class _Rejoined(io.RawIOBase):
    """A pipe, with what was already taken from it."""

    def __init__(self, head: bytes, rest: io.BufferedReader) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto1(buffer)
