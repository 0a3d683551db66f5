"""The caster's uploads, and what a reload does to them."""

import asyncio
from collections.abc import Callable
from typing import Any

from ntrip.caster.config import LoadedConfig
from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.caster.periodic import repeat
from ntrip.caster.uploads.upload import Upload


class Uploads:
    def __init__(self) -> None:
        self.current: dict[str, Upload] = {}
        self.is_ours: Callable[[str], bool] = lambda _name: True
        """Whether an upload is this node's to run."""
        self._tasks: dict[Upload, asyncio.Task[None]] = {}

    def apply(self, loaded: LoadedConfig, mountpoints: dict[str, Mountpoint]) -> None:
        """An upload keeps its connection unless it or its mountpoint has changed."""
        before, self.current = self.current, {}
        for name, settings in loaded.settings.uploads.items():
            upload, mountpoint = before.get(name), mountpoints[settings.mountpoint]
            if not (upload and upload.settings == settings and upload.mountpoint is mountpoint):
                upload = Upload(name, settings, mountpoint)
            upload.context = loaded.client_contexts[f"uploads/{name}"]
            self.current[name] = upload
        self.attend()

    def attend(self) -> None:
        ours = [upload for name, upload in self.current.items() if self.is_ours(name)]
        for upload in self._tasks.keys() - ours:
            self._tasks.pop(upload).cancel()
        for upload in ours:
            if upload not in self._tasks:
                self._tasks[upload] = asyncio.create_task(repeat(upload.run, 0))

    async def stop(self) -> None:
        tasks, self.current = list(self._tasks.values()), {}
        self.attend()
        await asyncio.gather(*tasks, return_exceptions=True)

    def running(self) -> dict[str, Upload]:
        return {upload.name: upload for upload in self._tasks}

    def alarms(self) -> dict[str, str]:
        found = {name: upload.problem for name, upload in self.running().items()}
        return {f"upload/{name}": f"Upload {name}: {problem}" for name, problem in found.items() if problem}

    def statuses(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "mountpoint": upload.mountpoint.name,
                "url": str(upload.settings.url),
                "state": _state(upload) if upload in self._tasks else "not on this node",
                "problem": upload.problem if upload in self._tasks else None,
                "bytes_sent": upload.bytes_sent,
            }
            for name, upload in self.current.items()
        ]


def _state(upload: Upload) -> str:
    return "sending" if upload.is_sending else "nothing to send" if upload.is_connected else "not connected"
