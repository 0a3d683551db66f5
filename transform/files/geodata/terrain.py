"""Terrain models in GeoTIFF. The cells stay where they are, and their heights change."""

import html
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import tifffile
from rasterio.enums import MaskFlags, Resampling
from rasterio.errors import CRSError, RasterioError
from rasterio.windows import Window

from transform.files.geodata import crs
from transform.files.geodata.mover import Mover
from transform.files.points.movement import METRES_PER_DEGREE
from transform.files.tables.cells import quoted
from transform.geodesy.coordinates import Floats

_CELLS = 1_000_000
_LARGEST_BLOCK = 50_000_000
_FEW_CELLS, _CELLS_A_BYTE = 100_000_000, 1000
_SHIFT_CELLS = 0.05
"""How far the ground may move sideways, since the cells do not."""
_RECORD_TAG = "EPOCHCASTER"
_LOSSLESS = ("deflate", "lzw", "zstd", "lzma", "packbits")
_POINTS_ELSEWHERE = re.compile(r"OVERVIEW_FILE|\+init=|grids=|PROJ4", re.IGNORECASE)


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    _check_tags(source, mover)
    settings = {"GTIFF_REPORT_COMPD_CS": "YES", "GDAL_TIFF_INTERNAL_MASK": "YES", "PROJ_NETWORK": "OFF"}
    try:
        # Only this driver, and a name that cannot be taken for an address.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_CACHEMAX=128_000_000, **settings),
            rasterio.open(source.resolve(), driver="GTiff") as old,
        ):
            _copy(old, output, mover)
    except (RasterioError, CRSError):
        raise mover.error("the GeoTIFF is damaged or cut short; export it again") from None


def _check_tags(source: Path, mover: Mover) -> None:
    """GDAL opens what some tags name, be it a file or an address, so it never sees such a file."""
    try:
        with tifffile.TiffFile(source) as tiff:
            tags = [
                tag for page in tiff.pages[:100] for tag in page.aspage().tags if tag.code in (34737, 42112)
            ]
            texts = []
            for tag in tags:
                tiff.filehandle.seek(tag.valueoffset)
                texts.append(tiff.filehandle.read(min(tag.valuebytecount, tiff.filehandle.size)))
    except (ValueError, IndexError, KeyError, TypeError, OverflowError, struct.error, RuntimeError):
        raise mover.error("the GeoTIFF is damaged or cut short; export it again") from None
    if any(_POINTS_ELSEWHERE.search(html.unescape(html.unescape(text.decode("latin-1")))) for text in texts):
        raise mover.error("its tags point to other files; export it again without those")


def _copy(old: Any, output: Path, mover: Mover) -> None:
    _check_terrain(old, mover)
    mover.heed(old.tags().get(_RECORD_TAG, ""))
    stated = crs.from_wkt(old.crs.to_wkt(), mover.name) if old.crs else None
    target = mover.output_crs(stated, has_heights=True)
    (scale,), (offset,), profile = old.scales, old.offsets, dict(old.profile)
    structure = old.tags(ns="IMAGE_STRUCTURE")
    is_whole = np.issubdtype(old.dtypes[0], np.integer)
    widened = is_whole and abs(scale) > 0.001
    if widened:
        mover.notes.append(f"Its steps of {scale:g} m cannot hold the change, so the output has decimals.")
        profile["dtype"] = "float32" if np.dtype(old.dtypes[0]).itemsize <= 2 else "float64"
    if profile.get("compress", "deflate") not in _LOSSLESS:
        mover.notes.append("The output is compressed with DEFLATE, which loses nothing.")
        profile["compress"] = "deflate"
    elif "PREDICTOR" in structure:
        profile["predictor"] = structure["PREDICTOR"]
    if structure.get("LAYOUT") == "COG":
        mover.notes.append("The output has the same tiles and overviews, but not the order of a COG.")
    profile |= {"crs": target and crs.wkt1(target), "BIGTIFF": "IF_SAFER"}
    has_mask = MaskFlags.per_dataset in old.mask_flag_enums[0]
    with rasterio.open(output, "w", **profile) as new:
        # The statistics would be those of the old heights.
        new.update_tags(**old.tags() | {_RECORD_TAG: mover.record})
        new.update_tags(1, **{key: text for key, text in old.tags(1).items() if "STATISTICS_" not in key})
        new.descriptions, new.units = old.descriptions, [old.units[0] or ""]
        if (scale, offset) != (1, 0) and not widened:
            new.scales, new.offsets = old.scales, old.offsets
        for done, window in _windows(old):
            cells, valid = old.read(1, window=window), old.read_masks(1, window=window)
            rows, columns = np.nonzero((valid > 0) & np.isfinite(cells))
            x, y = old.transform * (columns + window.col_off + 0.5, rows + window.row_off + 0.5)
            heights = mover.move(
                np.array([x, y, cells[rows, columns].astype(float) * scale + offset]), dense=True
            )[2]
            _check_shift(old, mover)
            cells = cells.astype(profile["dtype"])
            cells[rows, columns] = _stored(heights if widened else (heights - offset) / scale, new, mover)
            new.write(cells, 1, window=window)
            if has_mask:
                new.write_mask(valid, window=window)
            mover.progress(mover.points, done)
        if factors := old.overviews(1):
            new.build_overviews(factors, Resampling.average)
    if mover.moved_farthest_m() > 0.001:
        mover.notes.append("The cells stay where they are; only their heights change.")


def _check_terrain(old: Any, mover: Mover) -> None:
    if (
        old.count != 1
        or np.dtype(old.dtypes[0].replace("_int16", "64")).kind not in "iuf"
        or "int8" in old.dtypes[0]
    ):
        raise mover.error("this is a picture or has several bands; a terrain model has one band of heights")
    if old.transform.is_identity or not old.scales[0]:
        raise mover.error("it does not say where its cells lie or what they hold; export it as GeoTIFF")
    if (unit := old.units[0] or "m").lower() not in ("m", "metre", "meter", "metres", "meters"):
        raise mover.error(f"its heights are in {quoted(unit)}; convert them to metres")
    mover.expect(cells := old.width * old.height)
    if cells > (most := max(_FEW_CELLS, _CELLS_A_BYTE * Path(old.name).stat().st_size)):
        raise mover.error(f"it unpacks to {cells} cells, and the limit for its size is {most}; crop it")
    if np.prod(old.block_shapes[0], dtype=float) > _LARGEST_BLOCK:
        raise mover.error(
            f"its blocks have more than the limit of {_LARGEST_BLOCK} cells; save it with tiles"
        )


def _check_shift(old: Any, mover: Mover) -> None:
    cell_m = min(old.res) * (METRES_PER_DEGREE if mover.source.kind == "geodetic" else 1)
    if mover.moved_farthest_m() > _SHIFT_CELLS * cell_m:
        raise mover.error(
            f"from {mover.source.name} to {mover.target.name} its cells would move, and a terrain model "
            "is only given other heights; keep the plane or frame, or use a program that resamples"
        )


def _stored(values: Floats, new: Any, mover: Mover) -> Floats:
    if np.issubdtype(new.dtypes[0], np.integer):
        values, limits = np.rint(values), np.iinfo(new.dtypes[0])
        if ((values < limits.min) | (values > limits.max)).any():
            raise mover.error(f"the new heights do not fit in {new.dtypes[0]}; convert it to float32")
    if (values.astype(new.dtypes[0]) == new.nodata).any():
        raise mover.error(f"a new height would be {new.nodata}, its value for no data; give it another")
    return values


def _windows(old: Any) -> list[tuple[float, Any]]:
    """Of whole blocks, each with the share that is done after it."""
    tall, wide = old.block_shapes[0]
    wide *= max(min(_CELLS // (tall * wide), -(-old.width // wide)), 1)
    tall = tall * (_CELLS // (tall * wide)) or max(_CELLS // wide, 1)
    corners = [(left, top) for top in range(0, old.height, tall) for left in range(0, old.width, wide)]
    return [
        (number / len(corners), Window(left, top, min(wide, old.width - left), min(tall, old.height - top)))
        for number, (left, top) in enumerate(corners, 1)
    ]
