"""The caster: its parts put together, started, reloaded and stopped."""

import asyncio
import logging
import socket
import time

from ntrip.caster.accounts import Gate
from ntrip.caster.admission import Admission, lacking_right
from ntrip.caster.backlog import GATHER_POSITIONS_S, GATHER_REPORTS_S
from ntrip.caster.blueprint import Blueprint
from ntrip.caster.chores import repeat
from ntrip.caster.connection import Connection, Doorway
from ntrip.caster.descriptors import within_descriptors
from ntrip.caster.journal import Journal
from ntrip.caster.listeners import Listeners
from ntrip.caster.mountpoints import Mountpoints
from ntrip.caster.sessions import Sessions
from ntrip.caster.sources import Sources
from ntrip.caster.sweep import sweep
from ntrip.settings.cautions import cautions
from ntrip.settings.file import Settings, blame
from ntrip.sources.recorder import Archive

log = logging.getLogger(__name__)

_TEND_S = 0.25
_ACCOUNTING_S = 60
_FAREWELL_S = 1.0


class Caster:
    """An asynchronous context manager, which serves from entry to exit."""

    def __init__(self, blueprint: Blueprint, activated: list[socket.socket] | None = None) -> None:
        self.blueprint = blueprint
        settings = blueprint.settings
        self.journal = _open_journal(settings)
        self.archive = Archive(settings.recording)
        self.gate = Gate(blueprint.accounts)
        self.sessions = Sessions(settings, self.journal, self.archive)
        self.sources = Sources(self.archive)
        self.mountpoints = Mountpoints()
        self.doorway = Doorway(settings.limits, Admission(self))
        self.listeners = Listeners(lambda: Connection(self.doorway), activated or [])
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def settings(self) -> Settings:
        return self.blueprint.settings

    async def __aenter__(self) -> "Caster":
        try:
            await self.apply(self.blueprint)
        except BaseException:
            await self.__aexit__()
            raise
        backlog = self.sessions.backlog
        chores = (
            (backlog.settle, GATHER_POSITIONS_S),
            (backlog.report, GATHER_REPORTS_S),
            (lambda: sweep(self.sessions), 0),
            (self._tend, _TEND_S),
            (self._keep_accounts, _ACCOUNTING_S),
        )
        self._tasks = [asyncio.create_task(repeat(*chore)) for chore in chores]
        return self

    async def __aexit__(self, *_: object) -> None:
        self.listeners.close()
        for task in self._tasks:
            task.cancel()
        await self.sessions.backlog.report()
        await self.sources.stop()
        for rover in list(self.sessions.rovers.values()):
            rover.close("the caster is stopping")
            rover.hang_up()
        await self._close_connections()
        self.gate.close()
        await asyncio.to_thread(self.archive.close)
        if self.journal:
            await asyncio.to_thread(self.journal.close)

    async def apply(self, blueprint: Blueprint) -> None:
        """Take on a configuration. If this raises, the one before still holds."""
        await self.listeners.apply(blueprint)
        self.blueprint = blueprint
        settings = self.sessions.settings = blueprint.settings
        self.doorway.limits = within_descriptors(settings)
        self.gate.accounts = blueprint.accounts
        self.archive.settings = settings.recording
        recorded = [*settings.sources.items(), *settings.mountpoints.items()]
        self.archive.folders = {section.record / name for name, section in recorded if section.record}
        self.sources.apply(blueprint)
        self.mountpoints.apply(blueprint, self.sources.streams)
        self._expel_unentitled()
        for warning in cautions(settings):
            log.warning("%s", warning)

    async def _tend(self) -> None:
        self.sources.drop_silent_bases()
        self.mountpoints.reap()
        for mountpoint in self.mountpoints.all():
            for feed in mountpoint.tend():
                self.sessions.backlog.look_after(feed)

    async def _keep_accounts(self) -> None:
        self._expel_unentitled()
        if self.journal:
            self.journal.progress(time.time(), [(r.id, r.bytes_sent) for r in self.sessions.rovers.values()])

    def _expel_unentitled(self) -> None:
        for rover in list(self.sessions.rovers.values()):
            if refusal := lacking_right(self, rover):
                rover.expel(f"No service: {refusal}")

    async def _close_connections(self) -> None:
        for connection in list(self.doorway.connections):
            connection.transport.close()
        deadline_s = time.monotonic() + _FAREWELL_S
        while self.doorway.connections and time.monotonic() < deadline_s:
            await asyncio.sleep(0.01)
        for connection in list(self.doorway.connections):
            connection.reset()
        await asyncio.sleep(0)


def _open_journal(settings: Settings) -> Journal | None:
    if not (journal := settings.journal):
        return None
    with blame("journal.path"):
        return Journal(journal.path, journal.positions_days if journal.positions else None)
