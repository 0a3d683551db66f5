"""Grid files in PROJ's Geodetic TIFF format (https://proj.org/specifications/geodetictiffgrids.html)."""

import hashlib
import io
import logging
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import ArrayLike

from transform.errors import TransformError
from transform.grids.disk import read_grid_file, write_atomically
from transform.grids.grid import Grid, Lattice
from transform.grids.gtx import parse_gtx
from transform.grids.named_frame import crs_of_geo_keys

FORMAT_VERSION = "1"
VELOCITY_BANDS = ("east_velocity", "north_velocity", "up_velocity")
ACCURACY_BANDS = tuple(f"{band}_accuracy" for band in VELOCITY_BANDS)
HEIGHT_BAND = "geoid_undulation"

_PIXEL_SCALE, _TIE_POINT, _MATRIX, _GEO_KEYS, _METADATA, _NODATA = 33550, 33922, 34264, 34735, 42112, 42113
_MODEL_TYPE, _RASTER_TYPE, _CRS, _ANGULAR_UNIT = 1024, 1025, 2048, 2054
_DATUM, _VERTICAL_CRS, _VERTICAL_UNIT = 2050, 4096, 4099
_GEOGRAPHIC, _PIXEL_IS_POINT, _DEGREES, _METRE = 2, 2, (9102, 9122), 9001
_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# A damaged size field must not exhaust the memory.
_MOST_VALUES = 300_000_000
_MOST_VALUES_PER_BYTE = 2000
_CUT_OUT = "cut out your area, as with gdal_translate -projwin"


def read_grid(path: Path | str) -> Grid:
    """Load a GeoTIFF or GTX file. Bands without a description are called band_1, band_2 and so on."""
    path = Path(path)
    try:
        return _parse(path, read_grid_file(path))
    except MemoryError:
        raise TransformError(f"{path}: the grid does not fit in memory; {_CUT_OUT}") from None


def _parse(path: Path, content: bytes) -> Grid:
    sha256 = hashlib.sha256(content).hexdigest()
    try:
        if content.startswith(_MAGIC):
            return _parse_tiff(content, path.name, sha256)
        if path.suffix.lower() == ".gtx":
            return Grid(path.name, sha256, [parse_gtx(content)])
        raise TransformError("neither a GeoTIFF nor a .gtx grid")
    except TransformError as error:
        raise TransformError(f"{path}: {error}") from None


def write_velocity_grid(
    path: Path | str,
    west_deg: float,
    north_deg: float,
    step_lon_deg: float,
    step_lat_deg: float,
    bands: Mapping[str, ArrayLike],
    metadata: Mapping[str, str],
) -> None:
    """Bands are in mm/yr, with rows from the north. West and north are those of the first node."""
    names = VELOCITY_BANDS + ACCURACY_BANDS if len(bands) > 3 else VELOCITY_BANDS
    if set(bands) != set(names):
        raise TransformError(f"a velocity grid has the bands {', '.join(names)}, not {', '.join(bands)}")
    arrays = {name: np.asarray(bands[name], dtype=np.float32) for name in names}
    lattice = Lattice(west_deg, north_deg, step_lon_deg, step_lat_deg, arrays)
    write_grid(Path(path), lattice, "millimetres per year", {**metadata, "TYPE": "VELOCITY"})


def write_height_grid(
    path: Path | str,
    west_deg: float,
    north_deg: float,
    step_lon_deg: float,
    step_lat_deg: float,
    values_m: ArrayLike,
    metadata: Mapping[str, str],
) -> None:
    """Values are ellipsoidal height minus national height, with rows from the north; NaN is a gap."""
    bands = {HEIGHT_BAND: np.asarray(values_m, dtype=np.float32)}
    lattice = Lattice(west_deg, north_deg, step_lon_deg, step_lat_deg, bands)
    write_grid(Path(path), lattice, "metre", {**metadata, "TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"})


def write_grid(path: Path, lattice: Lattice, unit: str, metadata: Mapping[str, str]) -> None:
    """Any bands, all in one unit."""
    root = ElementTree.Element("GDALMetadata")
    for key, text in sorted({"format_version": FORMAT_VERSION, **metadata}.items()):
        printable = "".join(letter if letter.isprintable() else " " for letter in text)
        ElementTree.SubElement(root, "Item", name=key).text = printable
    for sample, band in enumerate(lattice.bands):
        for role, text in (("unittype", unit), ("description", band)):
            ElementTree.SubElement(root, "Item", name=role.upper(), sample=str(sample), role=role).text = text
    ElementTree.indent(root)
    # The CRS only tells GIS programs where to draw the grid; the frame is in the metadata.
    keys = (1, 1, 1, 3, _MODEL_TYPE, 0, 1, _GEOGRAPHIC, _RASTER_TYPE, 0, 1, _PIXEL_IS_POINT, _CRS, 0, 1, 4326)
    tags: list[Any] = [
        (_PIXEL_SCALE, "d", 3, (lattice.step_lon_deg, lattice.step_lat_deg, 0.0), True),
        (_TIE_POINT, "d", 6, (0.0, 0.0, 0.0, lattice.west_deg, lattice.north_deg, 0.0), True),
        (_GEO_KEYS, "H", len(keys), keys, True),
        (_METADATA, "s", 0, ElementTree.tostring(root, encoding="us-ascii"), True),
    ]
    values = np.stack(list(lattice.bands.values()))
    if np.isnan(values).any():
        values = np.where(np.isnan(values), np.float32(-32768), values)
        tags.append((_NODATA, "s", 0, "-32768", True))
    content = io.BytesIO()
    # Not compressed, so that the checksum does not depend on the version of a compressor.
    tifffile.imwrite(
        content,
        values.squeeze(),
        byteorder="<",
        photometric="minisblack",
        planarconfig="separate" if len(values) > 1 else None,
        software=False,
        metadata=None,
        extratags=tags,
    )
    write_atomically(path, content.getvalue())


def _parse_tiff(content: bytes, name: str, sha256: str) -> Grid:
    lattices: list[Lattice] = []
    metadata: dict[str, str] = {}
    names: dict[int, str] = {}
    units: dict[str, str] = {}
    with _refusing_damage(), tifffile.TiffFile(io.BytesIO(content)) as tiff:
        for page in tiff.pages:
            assert isinstance(page, tifffile.TiffPage)
            if page.is_reduced or page.is_mask:
                continue
            items, of_band = _items(page)
            if not lattices:
                metadata, keys = items, _geo_keys(page)
            # Sub-grids may leave out what the first grid has said.
            names = of_band.get("description", names)
            bands = {}
            for index, raw in enumerate(_planes(page, len(content))):
                band = names.get(index, f"band_{index + 1}")
                scale, offset = (of_band.get(role, {}).get(index) for role in ("scale", "offset"))
                bands[band] = _values(raw, page.tags.valueof(_NODATA), float(scale or 1), float(offset or 0))
                if (unit := of_band.get("unittype", {}).get(index)) and units.setdefault(band, unit) != unit:
                    raise TransformError(f"sub-grids with different units for {band} are not supported")
                if of_band.get("positive_value", {}).get(index) == "west":
                    bands[band] = -bands[band]
            lattices.append(_place(page, bands))
    if not lattices:
        raise TransformError("the file holds no grid")
    if (version := metadata.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise TransformError(f"format version {version} is newer than this program; upgrade epochcaster")
    if (method := metadata.get("interpolation_method", "bilinear")) != "bilinear":
        raise TransformError(f'the interpolation method "{method}" is not supported, only bilinear')
    if (code := keys.get(_VERTICAL_UNIT) or _METRE) != _METRE:
        units = dict.fromkeys(lattices[0].bands, "feet" if code in (9002, 9003) else f"EPSG:{code}") | units
    crs_epsg = crs_of_geo_keys(keys.get(_CRS), keys.get(_DATUM), keys.get(_VERTICAL_CRS))
    return Grid(name, sha256, lattices, metadata, units, crs_epsg)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs a broken tag or page and carries on, which could drop a scale or a sub-grid."""
    thread, complaints = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread:
            return True
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with np.errstate(all="ignore"):
            yield
    except TransformError:
        if not complaints:
            raise
    except MemoryError:
        raise
    except Exception as error:  # tifffile and its codecs raise a dozen kinds.
        complaints.append(str(error) or type(error).__name__)
    finally:
        logger.removeFilter(note)
    if complaints:
        raise TransformError(f"the GeoTIFF is damaged or not supported ({complaints[0]}); get it again")


def _items(page: tifffile.TiffPage) -> tuple[dict[str, str], dict[str, dict[int, str]]]:
    """GDAL's metadata: that of the whole grid, and that of the bands by role and index."""
    whole: dict[str, str] = {}
    of_band: dict[str, dict[int, str]] = {}
    for item in ElementTree.fromstring(page.tags.valueof(_METADATA, "<none/>")).iter("Item"):
        key, text = item.attrib["name"], (item.text or "").strip()
        if "sample" in item.attrib:
            of_band.setdefault(key.lower(), {})[int(item.attrib["sample"])] = text
        else:
            whole[key] = text
    return whole, of_band


def _planes(page: tifffile.TiffPage, file_size: int) -> Any:
    if page.dtype is None or page.dtype.kind not in "fiu" or page.imagedepth != 1:
        raise TransformError("only flat grids of integers or real numbers are supported")
    if page.size > (most := min(_MOST_VALUES, _MOST_VALUES_PER_BYTE * file_size)):
        raise TransformError(
            f"{page.size} values are too many to hold in memory, where a file of this size may have {most}; "
            f"{_CUT_OUT}"
        )
    blocks = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(blocks) != math.prod(page.chunked) or any(start + size > file_size for start, size in blocks):
        raise TransformError("the file is cut short; get it again")
    if not all(start and size for start, size in blocks):
        raise TransformError("sparse GeoTIFFs, with blocks left out, are not supported")
    values = page.asarray(squeeze=False, maxworkers=1)
    return np.moveaxis(values, -1, 0).reshape(-1, page.imagelength, page.imagewidth)


def _values(raw: Any, nodata: str | None, scale: float, offset: float) -> Any:
    plain = raw.dtype == np.float32 and (scale, offset) == (1, 0)
    values = raw.copy() if plain else np.ascontiguousarray(raw, dtype=np.float64) * scale + offset
    values[~np.isfinite(values)] = np.nan
    if nodata is not None:
        values[raw == float(nodata)] = np.nan
    return values


def _geo_keys(page: tifffile.TiffPage) -> dict[int, int]:
    directory = page.tags.valueof(_GEO_KEYS, ())
    return dict(zip(directory[4::4], directory[7::4], strict=False))


def _place(page: tifffile.TiffPage, bands: dict[str, Any]) -> Lattice:
    keys = _geo_keys(page)
    if keys.get(_MODEL_TYPE, _GEOGRAPHIC) != _GEOGRAPHIC or keys.get(_ANGULAR_UNIT, 9102) not in _DEGREES:
        raise TransformError("projected grids are not supported; the nodes must be in degrees")
    scale, tie, matrix = (page.tags.valueof(tag) for tag in (_PIXEL_SCALE, _TIE_POINT, _MATRIX))
    if matrix is not None:
        if matrix[1] or matrix[4]:
            raise TransformError("rotated grids are not supported")
        step_lon, step_lat, west, north = matrix[0], -matrix[5], matrix[3], matrix[7]
    elif scale is not None and tie is not None:
        step_lon, step_lat = scale[:2]
        west, north = tie[3] - tie[0] * step_lon, tie[4] + tie[1] * step_lat
    else:
        raise TransformError("a TIFF without georeferencing is not a grid")
    if keys.get(_RASTER_TYPE) != _PIXEL_IS_POINT:
        west, north = west + step_lon / 2, north - step_lat / 2
    if step_lat < 0:
        north, step_lat = north - (page.imagelength - 1) * step_lat, -step_lat
        bands = {name: band[::-1].copy() for name, band in bands.items()}
    return Lattice(float(west), float(north), float(step_lon), float(step_lat), bands)
