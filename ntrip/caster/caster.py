"""The caster: its parts put together, started, reloaded and stopped."""

import asyncio
import logging
import socket
import time

from ntrip.accounts import Accounts, Gate
from ntrip.caster.accounts_watch import LOOK_S, AccountsWatch
from ntrip.caster.alarms import UPDATE_S, Alarms, Change
from ntrip.caster.alerts.alerts import Alerts
from ntrip.caster.cautions import SourceDoubts, all_cautions
from ntrip.caster.config import LoadedConfig
from ntrip.caster.listening.connection import Connections
from ntrip.caster.listening.descriptors import within_descriptors
from ntrip.caster.listening.listeners import Listeners
from ntrip.caster.mountpoints.registry import Mountpoints
from ntrip.caster.mountpoints.virtual import VirtualMountpoint
from ntrip.caster.periodic import repeat, work_off
from ntrip.caster.requests.admission import Admission
from ntrip.caster.rovers.doubts import review_all, round_s
from ntrip.caster.rovers.sessions import Sessions
from ntrip.caster.rovers.stalls import sweep
from ntrip.caster.sources import Sources
from ntrip.caster.status import silence_alarms, source_alarms
from ntrip.caster.uploads.registry import Uploads
from ntrip.journal import Journal
from ntrip.recordings.recorder import Archive
from ntrip.settings.file import Settings, blame

log = logging.getLogger(__name__)

_TEND_S = 0.25
_DOUBTS_S = 1.0
_ACCOUNTING_S = 60
_CLOSING_S = 1.0


class Caster:
    """An asynchronous context manager, which serves from entry to exit."""

    def __init__(self, loaded: LoadedConfig, activated: list[socket.socket] | None = None) -> None:
        self.loaded = loaded
        settings = loaded.settings
        self.journal = _open_journal(settings)
        self.archive = Archive(settings.recording)
        self.gate = Gate(loaded.accounts)
        self.sessions = Sessions(settings, self.journal, self.archive)
        self.archive.now_s = self.gate.now_s = self.sessions.clock.now_s
        if self.journal:
            self.journal.now_s = self.sessions.clock.now_s
        self.sources = Sources(self.archive, self.sessions.clock)
        self.mountpoints = Mountpoints(self.sessions.queue)
        self._admission = Admission(self.sources, self.mountpoints, self.sessions, self.gate)
        self.refusals = self.sessions.refusals
        self.connections = Connections(settings.limits, self._admission, self.refusals)
        self.listeners = Listeners(self.connections, activated or [])
        self._tasks: list[asyncio.Task[None]] = []
        self.uploads = Uploads()
        self.source_doubts, self._reviewed_s = SourceDoubts(self.journal), time.monotonic()
        self.alarms = Alarms()
        self.alarms.listeners.append(self._journal_alarm)
        self.alerts = Alerts(self.alarms)
        self.accounts_watch = AccountsWatch(self.gate, lambda: self.settings, self._take_accounts)
        self.alarms.add(self.accounts_watch.alarms)
        self.alarms.add(self.uploads.alarms, level=None)
        self.alarms.add(self.sessions.clock.alarms)
        self.alarms.add(self._storage_alarms, level=None)
        self.alarms.add(lambda: source_alarms(self.sources.streams.values()), level=None)
        self.alarms.add(lambda: silence_alarms(self.sources.streams.values()), logging.WARNING)

    @property
    def settings(self) -> Settings:
        return self.loaded.settings

    async def __aenter__(self) -> "Caster":
        try:
            await self.apply(self.loaded)
        except BaseException:
            await self.__aexit__()
            raise
        jobs = (
            (lambda: work_off(self.sessions.queue), 0),
            (lambda: sweep(self.sessions), 0),
            (self._tend, _TEND_S),
            (self._update_alarms, UPDATE_S),
            (self._review_doubts, _DOUBTS_S),
            (self.accounts_watch.look, LOOK_S),
            (self._record_usage, _ACCOUNTING_S),
        )
        self._tasks = [asyncio.create_task(repeat(*job)) for job in jobs]
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.listeners.close()
        for task in (*self._tasks, *self.connections.tasks):
            task.cancel()
        await self.uploads.stop()
        await self.sources.stop()
        self.sessions.queue.finish()
        for rover in list(self.sessions.rovers.values()):
            rover.expel("The caster is restarting; connect again in a moment", logging.INFO)
        self.sessions.pauses.end_all()
        await self._close_connections()
        self.refusals.write_log(is_last=True)
        self.gate.close()
        await self.alerts.stop()
        await asyncio.to_thread(self.archive.close)
        if self.journal:
            await asyncio.to_thread(self.journal.close)

    async def apply(self, loaded: LoadedConfig) -> None:
        """Take on a configuration. If this raises, the one before still holds."""
        await self.listeners.apply(loaded)
        self.loaded = loaded
        settings = self.sessions.settings = loaded.settings
        self.connections.limits = within_descriptors(settings)
        self.archive.settings = settings.recording
        recorded = [*settings.sources.items(), *settings.mountpoints.items()]
        self.archive.folders = {section.record / name for name, section in recorded if section.record}
        self.sources.apply(loaded)
        self.mountpoints.apply(loaded, self.sources.streams)
        self.uploads.apply(loaded, self.mountpoints.current)
        self.alerts.apply(settings)
        self._admission.areas = loaded.areas
        self._take_accounts(loaded.accounts)
        self.source_doubts.start_over(warnings := [*all_cautions(loaded)])
        for warning in (*warnings, *loaded.accounts.cautions(settings.mountpoints)):
            log.warning("%s", warning)

    def _take_accounts(self, accounts: Accounts) -> None:
        self.gate.accounts = accounts
        limited = {account.mountpoints: account for account in accounts if account.areas}.values()
        for name, mountpoint in self.mountpoints.current.items():
            mountpoint.has_area = name in self.loaded.areas or (
                not mountpoint.settings.public and any(account.may_use(name) for account in limited)
            )
        self._expel_unentitled()

    async def _tend(self) -> None:
        self.connections.tend()
        self.sources.drop_silent_bases()
        self.mountpoints.reap()
        for mountpoint in self.mountpoints.all():
            mountpoint.tend()

    async def _review_doubts(self) -> None:
        virtual = (one for one in self.mountpoints.current.values() if isinstance(one, VirtualMountpoint))
        oldest = [next(iter(one.rovers)).stream for one in virtual if one.rovers and one.settings.transforms]
        sessions = {stream.name: stream for stream in oldest}.values()
        has_changed = self.source_doubts.review(self.loaded, self.sources.streams, sessions)
        if has_changed or time.monotonic() - self._reviewed_s >= round_s(self.settings):
            self._reviewed_s = time.monotonic()
            await review_all(list(self.sessions.rovers.values()), self.journal)

    async def _update_alarms(self) -> None:
        self.alarms.update()
        self.alerts.tend()
        self.refusals.write_log()

    def _journal_alarm(self, change: Change) -> None:
        if self.journal:
            text = change.text if change.began else f"Over: {change.text}"
            data = {"began": change.began, "node": self.settings.caster.node}
            self.journal.event(time.time(), "alarm", change.key, text, data=data)

    def _storage_alarms(self) -> dict[str, str]:
        found = {
            "journal": self.journal and self.journal.problem,
            "recordings": self.archive.problem and f"Recordings have a gap: {self.archive.problem}",
        }
        return {key: text for key, text in found.items() if text}

    async def _record_usage(self) -> None:
        self._expel_unentitled()
        if self.journal:
            for rover in self.sessions.rovers.values():
                self.journal.progress(rover.id, rover.now_s, rover.bytes_sent)

    def _expel_unentitled(self) -> None:
        for rover in list(self.sessions.rovers.values()):
            if refusal := self._admission.lacking_right(rover):
                rover.expel(f"No service: {refusal}")

    async def _close_connections(self) -> None:
        for connection in list(self.connections.open):
            connection.transport.close()
        deadline_s = time.monotonic() + _CLOSING_S
        while self.connections.open and time.monotonic() < deadline_s:
            await asyncio.sleep(0.01)
        for connection in list(self.connections.open):
            connection.reset()
        await asyncio.sleep(0)


def _open_journal(settings: Settings) -> Journal | None:
    if not (journal := settings.journal):
        return None
    with blame("journal.path"):
        return Journal(journal.path, journal.positions_days if journal.positions else None)
