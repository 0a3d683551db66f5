"""Writes to rovers, gathered until the event loop has read what is waiting."""

import asyncio
from collections.abc import Callable

_AT_ONCE = 200


class Outbox:
    """A write empties the processor's caches, so sessions are cheaper if no write comes between them."""

    def __init__(self) -> None:
        self._writes: dict[asyncio.WriteTransport, bytes] = {}
        self._actions: list[Callable[[], None]] = []
        self._is_due = False

    def put(self, transport: asyncio.WriteTransport, data: bytes) -> None:
        writes = self._writes
        writes[transport] = writes.get(transport, b"") + data
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_soon(self._end_turn)
        elif len(writes) >= _AT_ONCE:
            self.flush()

    def then(self, action: Callable[[], None]) -> None:
        """Do this once all that has been put so far is written."""
        self._actions.append(action) if self._writes else action()

    def flush(self) -> None:
        writes, actions, self._writes, self._actions = self._writes, self._actions, {}, []
        for transport, data in writes.items():
            if not transport.is_closing():
                transport.write(data)
        for action in actions:
            action()

    def _end_turn(self) -> None:
        self._is_due = False
        self.flush()
