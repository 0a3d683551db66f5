"""Point clouds in LAS and LAZ, a million points at a time."""

import copy
import struct
from pathlib import Path
from typing import Any

import laspy
import lazrs
import numpy as np
import pyproj
from laspy.vlrs import known

from transform.errors import TransformError
from transform.files.geodata import crs
from transform.files.geodata.mover import Mover
from transform.files.points.movement import METRES_PER_DEGREE
from transform.geodesy.coordinates import Floats

_CHUNK_BYTES = 25_000_000
_CHUNK_POINTS = 500_000
_SAMPLE_POINTS = 20_000
_NOTICEABLE_M = 0.0006
"""More than a scale of 1 mm or of 1e-8 degrees can cost."""
_MOST_COUNTS = 2**31 - 1
_PROJECTION, _OWN = "LASF_Projection", "epochcaster"
_MODEL, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT, _VERTICAL, _VERTICAL_UNIT = 1024, 2048, 3072, 3076, 4096, 4099
_METRE, _USER_DEFINED = 9001, 32767


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    try:
        _check_sizes(source, mover)
        with laspy.open(source) as reader:
            _copy(reader, output, mover)
    except TransformError:
        raise
    except (
        laspy.LaspyException,
        lazrs.LazrsError,
        ValueError,
        struct.error,
        EOFError,
        OverflowError,
    ) as error:
        raise mover.error(f"the point cloud is damaged or cut short ({error}); export it again") from None


def _check_sizes(source: Path, mover: Mover) -> None:
    """laspy believes the header's counts, and would fill the memory with empty records."""
    with source.open("rb") as file:
        head, size = file.read(375), source.stat().st_size
        start, records = struct.unpack_from("<2I", head, 96)
        at, extended = struct.unpack_from("<QI", head, 235) if head[25] >= 4 else (0, 0)
        if start > size or 54 * records > size or 60 * extended > size:
            raise ValueError("its header lists more than it holds")
        for _ in range(extended):
            file.seek(min(at + 20, size))
            if (at := at + 60 + struct.unpack("<Q", file.read(8))[0]) > size:
                raise ValueError("a record ends beyond the file")


def _copy(reader: Any, output: Path, mover: Mover) -> None:
    old = reader.header
    mover.expect(old.point_count * max(old.point_format.size // 100, 1))
    if old.global_encoding.waveform_data_packets_internal:
        raise mover.error("it holds waveforms, which would be lost; export it without them")
    records = [*old.vlrs, *(old.evlrs or ())]
    mover.heed("".join(one.record_data.decode("latin-1") for one in records if one.user_id == _OWN))
    target = mover.output_crs(_stated_crs(records, mover), has_heights=True)
    if any(one.user_id == "copc" for one in records):
        mover.warn("COPC's index is left out, since it holds the old coordinates; the output is plain LAZ.")

    def kept(one: Any) -> bool:
        return one.user_id not in (_PROJECTION, _OWN, "copc", "liblas")

    later = laspy.vlrs.vlrlist.VLRList(filter(kept, old.evlrs or ()))
    old.vlrs[:], old.evlrs = list(filter(kept, old.vlrs)), None
    header = copy.deepcopy(old)
    header.vlrs.append(laspy.VLR(_OWN, 1, "Systems, epochs and models", mover.record.encode()))
    _state_crs(header, target)
    if mover.source.kind != mover.target.kind:
        header.scales = np.array([*[1e-8 if mover.target.kind == "geodetic" else 0.001] * 2, old.scales[2]])
    compress = {".laz": True, ".las": False}.get(output.suffix.lower(), old.are_points_compressed)
    writer, rounding = None, np.zeros(3)
    with output.open("w+b") as file:
        for chunk in reader.chunk_iterator(min(_CHUNK_POINTS, _CHUNK_BYTES // old.point_format.size)):
            points = np.empty((3, len(chunk)))
            for axis, name in enumerate("XYZ"):
                np.multiply(chunk.array[name], old.scales[axis], out=points[axis])
                points[axis] += old.offsets[axis]
            moved = mover.move(points, dense=True)
            if writer is None:
                header.offsets = _offsets(points[:, 0], moved[:, 0], old.offsets, header.scales)
                writer = laspy.LasWriter(file, header, do_compress=compress, closefd=False)
            for axis, name in enumerate("XYZ"):
                exact = (moved[axis] - header.offsets[axis]) / header.scales[axis]
                counts, some = np.rint(exact), slice(None, None, 1 + len(exact) // _SAMPLE_POINTS)
                rounding[axis] = max(rounding[axis], np.abs(counts[some] - exact[some]).max())
                if not -_MOST_COUNTS <= counts.min() <= counts.max() <= _MOST_COUNTS:
                    raise mover.error(
                        "the results do not fit at its scale; split the cloud, or coarsen the scale"
                    )
                chunk.array[name] = counts
            writer.write_points(laspy.PackedPointRecord(chunk.array, header.point_format))
            mover.progress(mover.points, mover.points / old.point_count)
        if mover.points != old.point_count:
            raise ValueError(f"{mover.points} of {old.point_count} points")
        if writer:
            if later:
                writer.write_evlrs(later)
            writer.close()
    _warn_of_rounding(header.scales, rounding, mover)


def _warn_of_rounding(scales: Floats, rounding: Floats, mover: Mover) -> None:
    """Neighbours move alike, so they are all rounded the same way, and no average takes that out."""
    steps_m = scales * [*[METRES_PER_DEGREE if mover.target.kind == "geodetic" else 1] * 2, 1]
    axis = int((rounding * steps_m).argmax())
    if (error_m := rounding[axis] * steps_m[axis]) > _NOTICEABLE_M:
        mover.warn(
            f"The results are rounded to the file's scale, {steps_m[axis]:.2g} m, which puts whole areas "
            f"off by up to {error_m * 1000:.1f} mm. To avoid that, save the cloud at a scale of 1 mm first."
        )


def _offsets(before: Floats, after: Floats, old: Floats, scales: Floats) -> Floats:
    """The old ones where the cloud stays where it was, so that what does not move is not rounded anew."""
    step = 10.0 ** np.floor(np.log10(scales * 1e6))
    stays = np.abs(after - before) < 1000 * np.minimum(step, 1)
    has_room = (np.abs(after - old) / scales < 0.95 * _MOST_COUNTS) | (after == before)
    return np.where(stays & has_room, old, np.round(after / step) * step)


def _stated_crs(records: list[Any], mover: Mover) -> pyproj.CRS | None:
    stated = None
    for one in records:
        if isinstance(one, known.GeoKeyDirectoryVlr):
            keys = {key.id: key.value_offset for key in one.geo_keys if not key.tiff_tag_location}
            if {keys.get(_LINEAR_UNIT), keys.get(_VERTICAL_UNIT)} - {None, 0, _METRE}:
                raise mover.error("its header gives a unit other than the metre; convert it")
            codes = [keys.get(_PROJECTED) or keys.get(_GEOGRAPHIC, 0), keys.get(_VERTICAL, 0)]
            if _USER_DEFINED in codes[:1]:
                mover.warn(f"The file's CRS has no EPSG code, and is taken to be {mover.source.name}.")
            # Up to 5033, GeoTIFF's own codes for heights above an ellipsoid.
            if 5000 < codes[1] <= 5033 and mover.source.heights:
                raise mover.error(
                    f"its heights are marked as ellipsoidal, but the source is {mover.source.name}"
                )
            known_codes = [code for code in codes if 0 < code < _USER_DEFINED and not 5000 < code <= 5033]
            stated = stated or crs.from_codes(known_codes, mover.name)
        elif isinstance(one, known.WktCoordinateSystemVlr):
            stated = crs.from_wkt(one.string, mover.name) or stated
    return stated


def _state_crs(header: Any, target: pyproj.CRS | None) -> None:
    if target and header.version.minor >= 4 and (header.point_format.id >= 6 or header.global_encoding.wkt):
        header.global_encoding.wkt = True
        header.vlrs.append(known.WktCoordinateSystemVlr(crs.wkt1(target)))
    elif target:
        horizontal, *vertical = crs.codes(target)
        keys = (
            {_MODEL: 1, _PROJECTED: horizontal}
            if target.is_projected
            else {_MODEL: 2, _GEOGRAPHIC: horizontal}
        )
        keys |= {_VERTICAL: vertical[0], _VERTICAL_UNIT: _METRE} if vertical else {}
        entries = [
            1,
            1,
            0,
            len(keys),
            *(number for key, value in keys.items() for number in (key, 0, 1, value)),
        ]
        header.vlrs.append(
            laspy.VLR(_PROJECTION, 34735, "GeoKeys", struct.pack(f"<{len(entries)}H", *entries))
        )
