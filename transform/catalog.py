"""Frames, kinematic models and height systems by name."""

import math
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar, cast, get_args

from transform.epochs import LV95_EPOCH
from transform.errors import TransformError
from transform.forms import Plane
from transform.geodesy.frames import CHTRS95, FRAMES, Frame, chtrs95_with_offset, find_frame, is_local_datum
from transform.grids import store
from transform.grids.geotiff import read_grid
from transform.grids.grid import Grid
from transform.grids.named_frame import check_heights, check_motion, frame_for_heights, named_frame, own_frame
from transform.heights import surfaces, swiss
from transform.heights.surfaces import Grids, HeightSystem
from transform.kinematics.velocities import KinematicModel, VelocityGrid
from transform.planes.lv03 import load_lv03, load_own_lv03
from transform.planes.own import OwnPlane, load_plane
from transform.settings.definitions import FRENCH_HEIGHTS, Definitions, HeightSettings, ModelSettings
from transform.settings.toml_file import check_settings, read_toml

_SWISS_MODEL = Path(__file__).parent / "kinematics" / "swiss.tif"
_BUILT_IN_HEIGHTS = (*swiss.SWISS_HEIGHTS, "NAVIGATION")
_SUFFIXES = (".tif", ".tiff", ".gtx", ".json")
_USUAL_EPOCH = 2020.0  # at which two frames are compared, for heights that have no epoch

T = TypeVar("T")


class Catalog:
    """Files are read on first use and kept; a new catalog reads them again. Threads may share one."""

    def __init__(self, definitions: Definitions | None = None) -> None:
        self._definitions = definitions or Definitions()
        self._loaded: dict[Hashable, Any] = {}
        self._loading: set[Hashable] = set()
        self._lock = threading.RLock()

    @classmethod
    def from_file(cls, path: Path | str) -> Self:
        """Take [models], [heights], [planes] and [frames] from a configuration file, and ignore the rest."""
        tables = {
            key: table for key, table in read_toml(Path(path)).items() if key in Definitions.model_fields
        }
        return cls(check_settings(tables, Definitions, Path(path)))

    def model_names(self) -> list[str]:
        return _merge(["swiss"], list(self._definitions.models))

    def height_names(self) -> list[str]:
        return _merge(list(_BUILT_IN_HEIGHTS), list(self._definitions.heights))

    def frame(self, name: str) -> Frame:
        return self._once(("frame", name.upper()), lambda: self._load_frame(name))

    def model(self, name: str) -> KinematicModel:
        name = _spelling(name, self.model_names())
        return self._once(("model", name), lambda: self._load_model(name))

    def model_of_datum(self, *frames: Frame) -> str | None:
        """The defined deformation model whose own datum is one of these frames, such as NZGD2000."""
        wanted, found = {frame.epsg for frame in frames if frame.name not in FRAMES}, []
        for name, settings in self._definitions.models.items() if wanted else ():
            with suppress(TransformError):  # A model that nobody uses may be broken.
                datum = self.model(name).datum if settings.path.suffix.lower() == ".json" else None
                if datum and datum.frame.epsg in wanted:
                    found.append(name)
        if len(found) > 1:
            raise TransformError(f"the models {' and '.join(found)} define this frame; name one as the model")
        return found[0] if found else None

    def heights(self, name: str, grids: Grids = "auto", frame: Frame | None = None) -> HeightSystem:
        """`frame` is taken for an operator's surface whose file and definition name none."""
        if grids not in get_args(Grids):
            raise TransformError(f'unknown grids "{grids}"; use auto, reframe or proj')
        name = self._height_name(name)
        if name in _BUILT_IN_HEIGHTS and name not in self._definitions.heights:
            frame = None
        return self._once(("heights", name, grids, frame), lambda: self._load_heights(name, grids, frame))

    def stand_in(self, source: str, target: str) -> HeightSystem | None:
        """What serves without grids between two height systems: only one built-in Swiss one on both sides."""
        name = self._height_name(source)
        built_in = name in swiss.SWISS_HEIGHTS and name not in self._definitions.heights
        if not built_in or name != self._height_name(target):
            return None
        return swiss.without_geoid(name, self.frame("CHTRS95"), lambda: self.model("swiss"))

    def plane_names(self) -> list[str]:
        return [name for name in self._definitions.planes if name.upper() != "LV03"]

    def plane(self, name: str, grids: Grids) -> OwnPlane:
        """A defined one, or a file here or in the data folder."""
        name = _spelling(name, list(self._definitions.planes))
        if settings := self._definitions.planes.get(name):
            path = settings.path
        else:
            path = store.data_folder() / name if store.has(name) and not Path(name).exists() else Path(name)
        title = name if settings else path.name
        return self._once(("plane", name, grids), lambda: load_plane(path, title, lambda: self.lv03(grids)))

    def lv03(self, grids: Grids) -> Plane:
        """A plane that is defined under this name takes the place of the official triangles."""
        own = self._definitions.planes.get(_spelling("LV03", list(self._definitions.planes)))
        pinned = grids == "proj"
        return self._once(("lv03", pinned), lambda: load_own_lv03(own.path) if own else load_lv03(pinned))

    def _height_name(self, name: str) -> str:
        return _spelling(FRENCH_HEIGHTS.get(name.upper(), name), self.height_names())

    def _once(self, key: tuple[Any, ...], load: Callable[[], T]) -> T:
        # Without the lock, so that nobody waits for a loaded model while another is being read.
        if key not in self._loaded:
            with self._lock:
                if key in self._loading:
                    raise TransformError(f"the surface {key[1]} has itself as its base; give it another name")
                self._loading.add(key)
                try:
                    self._loaded[key] = self._loaded.get(key) or load()
                finally:
                    self._loading.remove(key)
        return cast(T, self._loaded[key])

    def _load_frame(self, name: str) -> Frame:
        frame = find_frame(name)
        for settings in self._definitions.frames.values() if frame == CHTRS95 else ():
            frame = chtrs95_with_offset(settings.offset_m)
        return frame if frame.name in FRAMES else replace(frame, find_grid=store.find)

    def _load_model(self, name: str) -> KinematicModel:
        settings = self._definitions.models.get(name)
        if settings is None:
            path = _SWISS_MODEL if name == "swiss" else _as_path(name, "model", self.model_names())
            settings = ModelSettings(path=path)
        title = name if name in self._definitions.models else None
        if settings.path.suffix.lower() == ".json":
            from transform.kinematics.deformation import load_deformation_model

            configured = self.frame(settings.frame) if settings.frame else None
            return load_deformation_model(settings.path, title or settings.path.stem, configured, self.frame)
        grid = _read(settings.path, f"the model {name}")
        named = named_frame(grid.crs_epsg)
        own = own_frame(named, self.frame)
        # The realisations of ETRS89 drift apart by over a millimetre a year, so its name is not enough.
        frame = self._stated_frame(settings.frame, grid) or (None if named == "ETRS89" else own)
        if frame is None:
            remedy = f'define it under [models.{title or "NAME"}] with frame = "..."'
            raise TransformError(f"{settings.path}: does not say which frame its velocities are in; {remedy}")
        model = VelocityGrid(grid, frame, title)
        model.warning = check_motion(grid.name, named, own, frame, grid.bounds) if named else ""
        return model

    def _load_heights(self, name: str, grids: Grids, frame: Frame | None) -> HeightSystem:
        if settings := self._definitions.heights.get(name):
            return self._defined_heights(name, settings, grids, frame)
        chtrs95 = self.frame("CHTRS95")
        if name in ("LHN95", "LN02"):
            return swiss.swiss_heights(name, grids, chtrs95)
        if name == "CHVRF2030":
            return swiss.provisional_chvrf2030(grids, chtrs95, lambda: self.model("swiss"))
        if name == "NAVIGATION":
            return replace(swiss.NAVIGATION, frame=chtrs95)
        settings = HeightSettings(path=_as_path(name, "height system", self.height_names()))
        return self._defined_heights(None, settings, grids, frame)

    def _defined_heights(
        self, name: str | None, settings: HeightSettings, grids: Grids, fallback: Frame | None
    ) -> HeightSystem:
        path = settings.path or settings.quasigeoid
        assert path is not None
        grid = _read(path, name or "this height system")
        name = name or grid.metadata.get("name") or path.stem
        frame = self._stated_frame(settings.frame, grid)
        named = named_frame(grid.crs_epsg)
        own = own_frame(named, self.frame)
        wanted = self.frame("CHTRS95") if settings.quasigeoid else fallback
        accuracy_m = settings.accuracy_m or _stated_accuracy_m(grid)
        if base_name := grid.metadata.get("base"):
            base = self.heights(base_name, _base_grids(grid, grids), frame or fallback)
            if frame not in (None, base.frame):
                raise TransformError(
                    f"{path}: its base {base.name} is in {base.frame.name}, so it must be too"
                )
            if grid.metadata.get("base_sha256", base.sha256) != base.sha256:
                problem = f"was fitted on another version of {base.name}"
                raise TransformError(
                    f'{path}: {problem}; restore that, or run "epochcaster model surface" again'
                )
            surface = surfaces.residual_surface(name, grid, base, accuracy_m)
        elif frame := frame or (frame_for_heights(grid.name, named, own, wanted) if named else wanted):
            surface = surfaces.whole_surface(name, grid, frame, accuracy_m)
        else:
            raise TransformError(
                f'{path}: states no frame; define it under [heights.{name}] with frame = "..."'
            )
        under_lv95 = LV95_EPOCH if settings.quasigeoid and surface.frame.epsg == CHTRS95.epsg else None
        surface = replace(
            surface,
            position_epoch=settings.position_epoch or surface.position_epoch or under_lv95,
            reference_epoch=settings.reference_epoch or surface.reference_epoch,
        )
        if named:
            epoch = surface.reference_epoch or surface.position_epoch or _USUAL_EPOCH
            warning = check_heights(grid.name, named, own, surface.frame, grid.bounds, epoch)
            surface = replace(surface, warning=warning or surface.warning)
        if settings.model is None or settings.reference_epoch is None:
            return surface
        rate = _read(settings.quasigeoid_rate, name) if settings.quasigeoid_rate else None
        if rate and (named := named_frame(rate.crs_epsg)):
            warning = check_motion(rate.name, named, own_frame(named, self.frame), surface.frame, rate.bounds)
            surface = replace(surface, warning=surface.warning or warning)
        return surfaces.chvrf_frame(name, surface, settings.reference_epoch, rate, self.model(settings.model))

    def _stated_frame(self, configured: str | None, grid: Grid) -> Frame | None:
        frames = [self.frame(name) for name in (configured, grid.metadata.get("frame")) if name]
        if len(set(frames)) > 1:
            raise TransformError(
                f"{grid.name} says that it is in {frames[1].name}, not {frames[0].name}; remove the key frame"
            )
        return frames[0] if frames else None


def _base_grids(grid: Grid, wanted: Grids) -> Grids:
    """Residuals hold only on the realisation that they were fitted to."""
    pinned = grid.metadata.get("base_grids") or wanted
    if wanted not in ("auto", pinned):
        raise TransformError(
            f'{grid.name} was fitted on the grids "{pinned}", so it cannot be used with "{wanted}"'
        )
    return cast(Grids, pinned)


def _stated_accuracy_m(grid: Grid) -> float | None:
    if not (text := grid.metadata.get("accuracy_m")):
        return None
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise TransformError(f'{grid.name}: its accuracy_m, "{text}", is not a number of metres')


def _read(path: Path, needed_for: str) -> Grid:
    if path.name in store.OFFICIAL and path == store.data_folder() / path.name:
        store.find(path.name, needed_for)
    grid = read_grid(path)
    if grid.crs_epsg and is_local_datum(grid.crs_epsg):
        raise TransformError(
            f"{path}: its nodes are in EPSG:{grid.crs_epsg}, a local datum; use the grid for ETRS89 or ITRF"
        )
    return grid


def _as_path(name: str, kind: str, known: list[str]) -> Path:
    if not name.lower().endswith(_SUFFIXES):
        raise TransformError(f'unknown {kind} "{name}"; use {", ".join(known)}, or the path of a grid file')
    return Path(name)


def _spelling(name: str, known: list[str]) -> str:
    return next((one for one in known if one.upper() == name.strip().upper()), name)


def _merge(built_in: list[str], defined: list[str]) -> list[str]:
    """A definition takes the place of a built-in of the same name."""
    return list({name.upper(): name for name in built_in + defined}.values())
