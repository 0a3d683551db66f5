"""What is allowed but probably wrong, as far as the loaded models and the bases' own coordinates show."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping

from ntrip.caster.config import LoadedConfig
from ntrip.correction.shift import year_of
from ntrip.correction.source_epoch import epoch_caution
from ntrip.journal import Journal
from ntrip.rtcm.station import Vector
from ntrip.settings.cautions import cautions
from ntrip.sources.stream.stream import Stream
from transform.epochs import LV95_EPOCH, format_epoch

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 5


def all_cautions(loaded: LoadedConfig) -> Iterator[str]:
    yield from cautions(loaded.settings)
    for name in loaded.settings.models:  # The web service uses them too.
        if warning := loaded.catalog.model(name).warning:
            yield f"models.{name}: {warning}"
    now = year_of(time.time())
    yield from filter(None, (_on_epoch(loaded, name, None, now) for name in loaded.settings.sources))
    for name, corrections in loaded.corrections.items():
        correction = next(iter(corrections.values()))
        if not (correction.settings.transforms and (shift := correction.shift)):
            continue
        for model in shift.models:
            # Of swisstopo's grids, the label says how good they are.
            if model.warning and not getattr(model, "grids", None):
                yield f"mountpoints.{name}: {model.warning}"
        own, heights = correction.settings, shift.heights
        if (
            own.frame
            and shift.target.frame.name == "CHTRS95"
            and not own.epoch
            and shift.target.epoch != LV95_EPOCH
        ):
            problem = "by default the source's, but LV95 is at 1993.0, which is centimetres away in the Alps"
            yield f"mountpoints.{name}.epoch: {problem}; add epoch = 1993.0, or the one that you mean"
        if heights and not heights.model and heights.reference_epoch not in (None, shift.target.height_epoch):
            year = format_epoch(heights.reference_epoch or now)
            problem = (
                f"official {heights.name} heights hold for {year}, and these differ by up to 2 mm a year"
            )
            yield f"mountpoints.{name}.height_epoch: {problem}; remove this key for official ones"


def _on_epoch(loaded: LoadedConfig, name: str, station_m: Vector | None, now: float) -> str | None:
    source = loaded.settings.sources[name]
    own = (one[name] for one in loaded.corrections.values() if name in one and one[name].settings.transforms)
    correction = None if isinstance(source.epoch, float) else next(own, None)
    return epoch_caution(name, source, correction, station_m, now) if correction else None


class SourceDoubts:
    """Tells each source's doubts once: the cost of its epoch when its station is known, and its own word."""

    def __init__(self, journal: Journal | None) -> None:
        self._journal = journal
        self._looked_at: dict[str, Stream] = {}
        self._journalled: dict[str, str] = {}
        self._of_settings: list[str] = []
        self._of_epochs: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        """All that hold now. An epoch's cost at the base takes the place of the general words."""
        replaced = tuple(f"sources.{name}.epoch:" for name in self._of_epochs)
        return [
            *self._of_epochs.values(),
            *(one for one in self._of_settings if not one.startswith(replaced)),
        ]

    def start_over(self, warnings: list[str]) -> None:
        """With those of a new configuration."""
        self._of_settings, self._of_epochs, self._looked_at = warnings, {}, {}

    def review(self, loaded: LoadedConfig, streams: Mapping[str, Stream], sessions: Iterable[Stream]) -> bool:
        """True if rovers have something new to hear. Only its `sessions` show where a `vrs` source is."""
        new = [
            one
            for one in (*streams.values(), *sessions)
            if one.guard.station
            and one.name not in self._of_epochs
            and self._looked_at.get(one.name) is not one
        ]
        for stream in new[:_MOST_AT_ONCE]:  # each costs a millisecond of geodesy
            self._looked_at[stream.name], guard = stream, stream.guard
            assert guard.station
            station_m, now = guard.station.position_m, year_of(stream.now().observed_s)
            if not guard.confirms_epoch and (text := _on_epoch(loaded, stream.name, station_m, now)):
                self._of_epochs[stream.name] = text
                log.warning("%s", text)
                self._record(stream.name, text)
        before = self._journalled
        self._journalled = {name: one.guard.doubt for name, one in streams.items() if one.guard.doubt}
        for name in self._journalled.keys() - before.keys():
            self._record(name, self._journalled[name])
        for name in before.keys() - self._journalled.keys():
            self._record(name, f"ended: {before[name]}")
        return before.keys() != self._journalled.keys()

    def _record(self, source: str, text: str) -> None:
        if self._journal:
            self._journal.event(self._journal.now_s(), "doubt", source, text, data={"about": "source"})
