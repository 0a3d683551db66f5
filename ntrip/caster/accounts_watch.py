"""Taking up what the page or the API has changed in the accounts file, whichever process wrote it."""

import asyncio
from collections.abc import Callable

from ntrip.accounts import Accounts, Gate
from ntrip.accounts.file import read_stamp
from ntrip.settings.file import Settings
from transform.errors import TransformError

LOOK_S = 1.0


class AccountsWatch:
    def __init__(
        self, gate: Gate, settings: Callable[[], Settings], take: Callable[[Accounts], None]
    ) -> None:
        self._gate, self._settings, self._take = gate, settings, take
        self._loading = asyncio.Lock()
        self._bad_stamp = self._problem = ""

    async def look(self) -> None:
        """An edit by hand brings no new stamp, so a half-saved file is never taken."""
        if not (section := self._settings().accounts):
            return
        stamp = await asyncio.to_thread(read_stamp, section.path)
        if stamp in ("", self._gate.accounts.stamp):
            self._bad_stamp = ""
        elif stamp != self._bad_stamp and not self._loading.locked():
            try:
                await self.load()
            except TransformError as error:
                self._bad_stamp, self._problem = stamp, str(error)

    async def load(self) -> None:
        async with self._loading:
            while section := (settings := self._settings()).accounts:
                accounts = await asyncio.to_thread(Accounts.load, section.path)
                if self._settings() is settings:  # or a reload has come in between
                    self._take(accounts)
                    return

    def alarms(self) -> dict[str, str]:
        text = f"Changed accounts are not in force; mend this and reload: {self._problem}"
        return {"accounts": text} if self._bad_stamp else {}
