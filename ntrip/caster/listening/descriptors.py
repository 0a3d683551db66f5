"""Keeping the number of connections below what the system lets this process open."""

import logging
import sys
from contextlib import suppress

from ntrip.caster.listening.limits import SPARE_CONNECTIONS
from ntrip.settings.caster import LimitSettings
from ntrip.settings.file import Settings
from ntrip.settings.sources import VrsSettings
from ntrip.settings.web import WebSettings

log = logging.getLogger(__name__)

_OWN_FILES = 64


def within_descriptors(settings: Settings) -> LimitSettings:
    """Raises the process's limit as far as it may. A clear refusal is better than a failing accept."""
    limits = settings.limits
    if sys.platform == "win32":
        return limits
    import resource

    each = 2 if any(isinstance(source, VrsSettings) for source in settings.sources.values()) else 1
    reserve = _OWN_FILES + SPARE_CONNECTIONS + len(settings.sources)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    reserve += web_connections(settings.web) if settings.web else 0
    needed = limits.connections * each + reserve
    with suppress(ValueError, OSError):
        wanted = max(soft, needed if hard == resource.RLIM_INFINITY else min(needed, hard))
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        soft = wanted
    if soft >= needed:
        return limits
    possible = max(soft // 4, (soft - reserve) // each)
    level = logging.WARNING if "connections" in limits.model_fields_set else logging.INFO
    log.log(level, "the system allows %d open files, so the caster takes %d connections", soft, possible)
    return limits.model_copy(update={"connections": possible})


def web_connections(settings: WebSettings) -> int:
    """The web's share: an eighth at most."""
    if sys.platform == "win32":
        return settings.connections
    import resource

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return settings.connections if hard == resource.RLIM_INFINITY else min(settings.connections, hard // 8)
