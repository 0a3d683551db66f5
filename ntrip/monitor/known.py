"""What a receiver on the station must show, from its official coordinate.

This goes through `Transformer` and PROJ, never through the code that makes the stream. Where the known
coordinate is in the mountpoint's own system, no model enters. Where one does, a warning says so.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj

from ntrip.correction.correction import Correction, epoch_in_words
from ntrip.monitor.engine.messages import Job, Triple
from ntrip.protocol.gga import Gga, make_gga
from ntrip.settings.file import blame
from ntrip.settings.monitors import StationSettings
from transform.catalog import Catalog
from transform.epochs import LV95_EPOCH
from transform.errors import TransformError
from transform.geodesy.coordinates import Geodetic
from transform.geodesy.frames import FRAMES
from transform.systems import find_system
from transform.transformer import Transformer

_RTK_FIXED = 4
_SAME_EPOCH = 0.01  # years, in which no plate moves a millimetre
_LV95 = ("LV95", "MN95", "EPSG:2056")
_GRS80 = pyproj.Geod(ellps="GRS80")


class Expected(NamedTuple):
    place: Triple
    """Latitude, longitude and ellipsoidal height, in the mountpoint's frame and at its epochs."""
    shown: Triple
    """As in `Solution`."""
    is_plane: bool
    offset_mm: Triple
    warnings: tuple[str, ...]

    @property
    def gga(self) -> Gga:
        """It is in the mountpoint's frame, as a fixed rover's is."""
        return make_gga(*self.place, fix=_RTK_FIXED)

    def misfit_mm(self, shown: Triple) -> Triple:
        """East, north and up; the result minus the known coordinate."""
        east_m, north_m, up_m = (got - wanted for got, wanted in zip(shown, self.shown, strict=True))
        if not self.is_plane:
            azimuth_deg, _, distance_m = _GRS80.inv(*self.shown[:2], *shown[:2])
            azimuth = math.radians(azimuth_deg)
            east_m, north_m = distance_m * math.sin(azimuth), distance_m * math.cos(azimuth)
        east_mm, north_mm, up_mm = self.offset_mm
        return 1000 * east_m - east_mm, 1000 * north_m - north_mm, 1000 * up_m - up_mm


class Known:
    """Making one loads grids, and `at` runs geodesy, so neither belongs on the event loop."""

    def __init__(self, settings: StationSettings, correction: Correction, catalog: Catalog, key: str) -> None:
        """`key` stands before the name of a setting in an error."""
        self.settings, self._shift, self._catalog = settings, correction.shift, catalog
        own = self._mountpoint = correction.settings
        self.job = Job(
            heights=bool(own.heights and own.height_method == "messages"),
            projection=bool(own.projection),
            own_lv95=bool(own.datum and not own.projection),
            grid_in_target=own.residual_grid_in == "target",
            antex=str(settings.antex) if settings.antex else None,
            antenna=settings.antenna,
            base_antenna=settings.base_antenna,
        )
        with blame(f"{key}antex"):
            _check_antex(settings)
        with blame(f"{key}system"):
            frame = (self._shift.target if self._shift else find_system(settings.system, catalog)).frame
            self._frame = frame.name if frame.name in FRAMES else f"EPSG:{frame.epsg}"
            self._to_frame = self._from_known(self._frame)
            self._to_heights = self._from_known(f"{self._frame}+{own.heights}") if own.heights else None
        self._system = self._to_frame.source
        if not (epoch := settings.epoch or self._system.default_epoch):
            raise TransformError(
                f"{key}epoch: coordinates in {self._system.name} need the epoch that they hold for; give it"
            )
        self._epoch = epoch
        with blame(f"{key}known"):
            self.basis = self.job, self.at(epoch), settings.antex and settings.antex.stat().st_mtime
        """Differs after a reload if earlier results no longer count."""

    def at(self, now: float) -> Expected:
        """`now` is the epoch of observation."""
        settings, shift, own = self.settings, self._shift, self._mountpoint
        known = (*settings.known, self._epoch)
        # Of a source whose frame is not stated, we can only take it that it is meant to be in the known one.
        epoch, height_epoch = self._own_epochs()
        if abs(now - self._epoch) < _SAME_EPOCH:
            now = self._epoch  # which spares a model
        if shift:
            epoch, height_epoch = shift.target.epoch or now, shift.target.height_epoch or now
        lat_deg, lon_deg, _ = self._to_frame.transform(*known, epoch)
        place = lat_deg, lon_deg, self._to_frame.transform(*known, height_epoch)[2]
        shown = lon_deg, lat_deg, place[2]
        if self.job.own_lv95 or str(own.projection).upper() in _LV95:
            shown = Transformer(self._frame, "LV95", catalog=self._catalog).transform(*place, LV95_EPOCH)
        elif own.projection:
            plane = pyproj.CRS("EPSG:25832" if own.projection.upper() == "UTM32" else own.projection.upper())
            project = pyproj.Transformer.from_crs(plane.geodetic_crs, plane, always_xy=True)
            shown = (*project.transform(lon_deg, lat_deg, errcheck=True), place[2])
        if self._to_heights:
            height_m = self._to_heights.transform(*known, height_epoch)[2]
            if fixed := self._to_heights.target.height_epoch:  # and the mountpoint may have another
                height_m += place[2] - self._to_frame.transform(*known, fixed)[2]
            if shift and shift.receiver_heights:  # the geoid that the receiver is going to subtract
                point = Geodetic(*map(np.asarray, place))
                height_m += float(shift.receiver_heights.separation_m(point, height_epoch))
            shown = shown[0], shown[1], height_m
        east_mm, north_mm, up_mm = settings.antenna_offset_mm or (0, 0, 0)
        offset_mm = east_mm, north_mm, up_mm + 1000 * settings.antenna_height_m
        is_plane = self.job.projection or self.job.own_lv95
        return Expected(place, shown, is_plane, offset_mm, tuple(self._warnings(epoch, height_epoch)))

    def _from_known(self, target: str) -> Transformer:
        own, model = self._mountpoint, self.settings.model or self._mountpoint.model
        return Transformer(self.settings.system, target, model=model, grids=own.grids, catalog=self._catalog)

    def _own_epochs(self) -> tuple[float, float]:
        return self._system.position_epoch or self._epoch, self._system.height_epoch or self._epoch

    def _warnings(self, epoch: float, height_epoch: float) -> Iterator[str]:
        system, shift = self._system, self._shift
        if not (self.settings.antex or self.settings.antenna_offset_mm):
            yield "with no ANTEX file and no antenna offset, heights can be centimetres off"
        if not shift:
            return
        if system.frame.epsg != shift.target.frame.epsg:
            yield (
                f"the known coordinate is taken from {system.frame.name} to the mountpoint's "
                f"{shift.target.frame.name}, so that choice of frame is not checked"
            )
        wanted = shift.target.epoch, shift.target.height_epoch
        for own, used, named in zip(self._own_epochs(), (epoch, height_epoch), wanted, strict=True):
            if abs(own - used) > 0.1:
                yield (
                    f"the known coordinate is carried from {epoch_in_words(own)} to the mountpoint's epoch, "
                    f"{epoch_in_words(named)}, by a model, so neither of these is fully checked"
                )
                break
        ours, theirs = (one.name if one else "ellipsoidal" for one in (shift.heights, system.heights))
        if ours != theirs:
            yield (
                f"the known height is converted from {theirs} to the mountpoint's {ours}, "
                "so neither that choice of heights nor their grid is checked"
            )


def _check_antex(settings: StationSettings) -> None:
    path: Path | None = settings.antex
    if path is None:
        if settings.antenna or settings.base_antenna:
            raise TransformError("an antenna's name has no effect without this file; give it")
        return
    try:
        with path.open("rb") as file:
            is_antex = re.search(rb" 1\.\d .*ANTEX VERSION", file.readline(200))
    except OSError as error:
        raise TransformError(f"{path} cannot be read: {error.strerror}") from None
    if not (is_antex and path.suffix in (".atx", ".ATX")):  # RTKLIB goes by the suffix
        raise TransformError(f"{path} must be an uncompressed ANTEX 1 file whose name ends in .atx")
