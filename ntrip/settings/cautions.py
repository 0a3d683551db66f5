"""Settings that are allowed, but are more often a mistake than meant."""

import re
from collections.abc import Iterator

from ntrip.settings.file import Settings
from ntrip.settings.sources import (
    NetworkSettings,
    PushSettings,
    ReplaySettings,
    SerialSettings,
    UpstreamSettings,
)

_NAMES_LN02 = re.compile("LN02|NF02", re.IGNORECASE)


def cautions(settings: Settings) -> Iterator[str]:
    if settings.journal and not settings.journal.path.parent.is_dir():
        yield f"journal.path: nothing is written until the folder {settings.journal.path.parent} exists"
    for name, source in settings.sources.items():
        if source.date and not isinstance(source, ReplaySettings):
            problem = f"its data counts as observed on {source.date}"
            yield f"sources.{name}.date: {problem}; remove this key for a live base"
        if (
            isinstance(source, PushSettings | SerialSettings)
            and settings.caster.reuse_port
            and not settings.is_cluster
        ):
            problem = "only one of the processes on this port gets it"
            yield f"sources.{name}: {problem}; add [mqtt] with cluster = true"
    for name, mountpoint in settings.mountpoints.items():
        if not (mountpoint.public or settings.accounts):
            yield f"mountpoints.{name}.public: nobody can use it; set public = true, or add [accounts]"
        first = settings.sources[mountpoint.source[0]]
        if mountpoint.transforms and isinstance(first, NetworkSettings) and first.only_bases == ("*",):
            problem = "every base of the network is taken to be in the source's frame and epoch"
            yield f"mountpoints.{name}.source: {problem}; name those that are with only_bases"
        if mountpoint.on_drift == "hold" and mountpoint.height_method == "station":
            yield f"mountpoints.{name}.on_drift: a held station height is decimetres off a few valleys away"
        for source_name in mountpoint.source if mountpoint.heights else ():
            source = settings.sources[source_name]
            if isinstance(source, UpstreamSettings) and _NAMES_LN02.search(
                str(source.url).rpartition("/")[2]
            ):
                problem = (
                    f"an LN02 stream may have its heights in the station, and {name} would add them again"
                )
                yield f"sources.{source_name}.url: {problem}; take the network's LHN95 stream"
