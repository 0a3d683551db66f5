"""Moving the vertices of geodata, and keeping account of what the user must be told."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyproj

from transform.errors import OutsideAreaError
from transform.files import archives
from transform.files.geodata import crs
from transform.files.geodata.lattice import interpolated
from transform.files.points.batch import Job
from transform.files.points.columns import ColumnsError
from transform.files.points.movement import METRES_PER_DEGREE, Movement
from transform.files.points.record import heed_epoch, heed_record, record
from transform.files.tables.cells import name_key, quoted
from transform.files.tables.text import TableError, TooLargeError
from transform.geodesy.coordinates import Floats
from transform.swiss.plausible import LOWEST_M

Run = tuple[Floats, Floats | None]
"""Vertices to be changed in place: x and y in two columns, and their heights if they have any."""

NOT_A_NUMBER = "Heights in attributes that stay as they were, since they are not plain numbers"
NOT_AT_A_POINT = "Heights in attributes that stay as they were, since their feature is not one point"
_STILL_M = 0.00001
"""Less than this is the noise of going there and back, and a number stays as it was."""
_LIKE_A_HEIGHT = re.compile(r"^[hz]$|h(o|oe)he|height|elev|altit|kote|^cote|quota|hauteur|geomalt|ln02|lhn95")
_HEIGHT_WORD = re.compile(r"(?i)(^|_)(h|z|zcoord|ele|alt|m_?u?e?[uü]_?m|msl|niveau|ortho|sohle|deckel)(_|$)")
_LIKE_A_POSITION = re.compile(
    r"(point|coord|koord)?[enxy](coord|koord)?(lv03|lv95)?|(east|north)(ing)?|ost|nord|lat|lon"
)
_NO_HEIGHT = re.compile(r"gen$|genau|zuv|accura|precis|sigma|rms|diff")


@dataclass
class Mover:
    """Points are three rows: x (east or longitude), y, and a height that is NaN where there is none."""

    job: Job
    name: str
    columns: Mapping[str, str] = field(default_factory=dict)
    progress: Callable[[int, float], None] = lambda points, share: None
    most_points: float = math.inf
    most_bytes: int = archives.UNPACKED_BYTES

    def __post_init__(self) -> None:
        self.source, self.target = self.job.transformer.source, self.job.transformer.target
        if "geocentric" in (self.source.kind, self.target.kind):
            raise self.error("geodata has a position and a height, not X, Y, Z; name systems without -XYZ")
        if set(self.columns) - {"H", "h"}:
            raise ColumnsError(
                "columns: in geodata, name only the attributes that hold heights, like H=Hoehe"
            )
        self.named = [
            one.strip() for names in self.columns.values() for one in names.split("+") if one.strip()
        ]
        """The attributes that hold heights."""
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.counts: Counter[str] = Counter()
        """Warnings that end in how often they apply."""
        self.points = self.heights = self._placeholders = self._empty_attributes = 0
        self.unnamed: dict[str, None] = {}
        """Attributes that look like heights."""
        self._positions: dict[str, None] = {}
        self._found: set[str] = set()
        self._movement = Movement(self.job)
        self._in_degrees = self.target.kind == "geodetic"
        self._still = np.array(
            [*[_STILL_M / METRES_PER_DEGREE if self._in_degrees else _STILL_M] * 2, _STILL_M]
        )

    @property
    def changes_heights(self) -> bool:
        by_model = any(model.kinematic for model in self.job.possible_models(dated=False))
        by_fit = any(getattr(system.form, "heights", None) for system in (self.source, self.target))
        return by_model or by_fit or self.source.height_name != self.target.height_name

    @property
    def record(self) -> str:
        return record(self.job)

    def error(self, text: str) -> TableError:
        return TableError(f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def heed(self, text: str = "", epoch: float | None = None) -> None:
        """Take what the file says in an earlier record, or as its epoch. Call this before moving anything."""
        self.job = heed_record(text, self.job, self.name, self.warnings, is_geodata=True)
        if epoch:
            self.job = heed_epoch(epoch, self.job, self.warnings)

    def output_crs(self, stated: pyproj.CRS | None, has_heights: bool, where: str = "") -> pyproj.CRS | None:
        """Check the CRS that the file states against the source, and give the one to state instead."""
        if stated and (cause := crs.conflict(stated, self.job, has_heights or bool(self.named), self.warn)):
            raise self.error(f"{where}{cause}; name the right source, or correct the file's CRS")
        if not (result := crs.of_target(self.job, stated, has_heights)):
            self.warn(f"EPSG has no code for {self.target.name}, so the output states no CRS.")
        return result

    def expect(self, points: int) -> None:
        if points > self.most_points:
            raise TooLargeError(f"{self.name}: the limit is {self.most_points} points; split the file")

    def move(self, points: Floats, where: str = "", dense: bool = False) -> Floats:
        """`dense` is for point clouds and terrain: abroad their 0 is a height, and a lattice may serve."""
        self.expect(self.points + points.shape[1])
        if (empty := np.isnan(points[0]) & np.isnan(points[1])).any():
            result = points.copy()
            result[:, ~empty] = self.move(points[:, ~empty], where)
            return result
        z = points[2]
        flat = ~(z > LOWEST_M) | (z == -999)
        if not dense or self.source.frame.name == "CHTRS95":
            flat |= z == 0
        count = int(flat.sum())
        given = np.array([*points[:2], np.where(flat, 0, z)]) if count else points
        if dense and self.source.kind == "plane":
            result = interpolated(lambda some: self.exact(some, where), given, self._still * 10)
        else:
            result = self.exact(given, where)
        for axis in range(3):
            np.copyto(result[axis], given[axis], where=np.abs(result[axis] - given[axis]) < self._still[axis])
        if count:
            result[2, flat] = np.nan
        self._movement.add(_own_order(given, self.source.kind), _own_order(result, self.target.kind))
        if count:
            result[2, flat] = z[flat]
            self._placeholders += count - int(np.isnan(z).sum())
        self.points, self.heights = self.points + len(z), self.heights + len(z) - count
        return result

    def exact(self, points: Floats, where: str = "") -> Floats:
        """The transformation alone, for points that all have heights."""
        a, b, c = _own_order(points, self.source.kind)
        transformer, epochs = self.job.transformer, (self.job.from_epoch, self.job.to_epoch)
        if not a.size:
            return points.copy()
        try:
            result = np.array(transformer.transform(a, b, c, *epochs))
        except OutsideAreaError as error:
            x, y, z = points[:, int(error.mask.argmax()) if error.mask.shape == a.shape else 0]
            cause = str(error).replace("latitude comes first", "in geodata longitude comes first")
            raise self.error(f"{where}at {x:.10g}, {y:.10g}, {z:.7g}: {cause}") from None
        for text in transformer.warnings(a, b, c, *epochs):
            self.warn(text)
        return _own_order(result, self.target.kind)

    def move_runs(self, runs: Sequence[Run], where: str = "") -> None:
        if not runs:
            return
        heights = np.concatenate([np.full(len(xy), np.nan) if z is None else z for xy, z in runs])
        result = self.move(np.vstack([np.concatenate([xy for xy, _ in runs]).T, heights]), where).T
        start = 0
        for xy, z in runs:
            part = result[start : (start := start + len(xy))]
            xy[:] = part[:, :2]
            if z is not None:
                z[:] = part[:, 2]

    def is_named(self, attribute: str, owner: str = "") -> bool:
        """Whether the user named this attribute as a height, alone or as `owner.attribute`."""
        spellings = (attribute.casefold(), f"{owner}.{attribute}".casefold())
        named = {one for one in self.named if one.casefold() in spellings}
        self._found |= named
        return bool(named)

    def is_height(self, attribute: str, owner: str = "", looks_like_one: bool = False) -> bool:
        """As `is_named`. One that is not, but looks like a height, is remembered for a question."""
        named = self.is_named(attribute, owner)
        if not named and (looks_like_one or _has_a_heights_name(attribute)):
            self.unnamed[f"{owner}.{attribute}" if looks_like_one else attribute] = None
        if _has_a_positions_name(attribute):
            self._positions[attribute] = None
        return named

    def pass_over(self, attribute: str) -> None:
        """A field whose type cannot take a new height."""
        if self.changes_heights and (self.named or not self.columns) and _has_a_heights_name(attribute):
            self.warn(f"The field {quoted(attribute)} is not of a type with decimals, and stays as it was.")

    def move_heights(self, points: Sequence[Sequence[float]], where: str = "") -> list[float]:
        """Heights that are attributes, each given with the position that it belongs to."""
        before, heights_before = self.points, self.heights
        heights: list[float] = self.move(np.reshape(points, (-1, 3)).T.astype(float), where)[2].tolist()
        self.counts["Heights in attributes"] += self.points - before
        self._empty_attributes += self.points - before - (self.heights - heights_before)
        return heights

    def moved_farthest_m(self) -> float:
        return self._movement.farthest_m

    def height_question(self) -> str:
        answer = "+".join(re.sub(r"[^\w.]", "?", one) for one in list(self.unnamed)[:10]) or "NAME"
        return f"If attributes hold heights, name them: --columns H={answer}"

    def finish(self) -> None:
        if missing := [one for one in self.named if one not in self._found]:
            known = f"; perhaps {', '.join(map(quoted, list(self.unnamed)[:10]))}" * bool(self.unnamed)
            raise self.error(f"it has no attribute {quoted(missing[0])} with numbers{known}")
        if not self.points:
            raise self.error("it holds no coordinates; export it again")
        heightless = self.points - self.heights - self._empty_attributes
        if self.changes_heights and not self.heights and self.moved_farthest_m() < _STILL_M:
            raise self.error(
                f"its geometry has no heights (none, or only 0), so nothing would change. "
                f"{self.height_question()}"
            )
        if self.changes_heights and self.unnamed and (self.named or not self.columns):
            names = ", ".join(map(quoted, list(self.unnamed)[:10]))
            self.warn(f"These attributes are not transformed: {names}. {self.height_question()}")
        elif self.changes_heights and self.source.heights and not (self.heights or self.columns):
            self.warn(f"No height is transformed, since the geometry has none. {self.height_question()}")
        if len(self._positions) > 1 and self.moved_farthest_m() >= _STILL_M:
            names = ", ".join(map(quoted, list(self._positions)[:10]))
            self.warn(f"These attributes seem to hold positions, and stay as they were: {names}.")
        if self._placeholders and not self.job.keeps_heights:
            self.warn(
                f"Heights of exactly 0, -999 or below {LOWEST_M} m mean none, and stay: {self._placeholders}."
            )
        if heightless and not self.job.is_flat:
            self.warn(
                f"Points without a height were moved as if at 0 m: {heightless}. Each 100 m of their true "
                "height make up to 3 mm in position."
            )
        attributes = self.counts.pop("Heights in attributes", 0)
        self.warnings += [f"{what}: {count}." for what, count in (+self.counts).items()]
        self.notes.append(
            f"Transformed {self.points - attributes} points, {heightless} of them without a height"
            + f", and {attributes} heights in attributes" * bool(attributes)
            + "."
        )
        self.notes += self.job.height_notes(doubts_source=True) if self.heights else []
        self.notes += self._movement.notes()


@lru_cache(maxsize=4096)
def _has_a_heights_name(attribute: str) -> bool:
    key = name_key(attribute)
    return bool(_LIKE_A_HEIGHT.search(key) or _HEIGHT_WORD.search(attribute)) and not _NO_HEIGHT.search(key)


@lru_cache(maxsize=4096)
def _has_a_positions_name(attribute: str) -> bool:
    return bool(_LIKE_A_POSITION.fullmatch(name_key(attribute)))


def _own_order(points: Floats, kind: str) -> Floats:
    """Between a GIS's order and a system's, either way."""
    return points[[1, 0, 2]] if kind == "geodetic" else points


def figure(value: float, decimals: int) -> str:
    """Without needless zeros."""
    text = f"{value:z.{decimals}f}".rstrip("0")
    return text + "0" * text.endswith(".")
