"""Checking passwords in threads. Addresses take turns, so a flood from one does not hold up the others."""

import asyncio
import os
from collections import OrderedDict, deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ntrip.accounts import passwords

MAX_WAITING = 20_000
MAX_WAITING_PER_NETWORK = 10_000


class Checker:
    def __init__(self) -> None:
        threads = max(1, min(8, (os.cpu_count() or 1) - 1))  # one core stays with the rovers
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="password")
        self._free_slots = 2 * threads  # a thread finds its next job without waiting for the loop
        self._turns: OrderedDict[str, deque[tuple[bytes, str, str]]] = OrderedDict()
        self._verdicts: dict[bytes, asyncio.Future[bool | None]] = {}
        self._closed = False

    async def check(self, login: bytes, password_hash: str, password: str, network: str) -> bool | None:
        """Whether the password is right; None if it cannot be checked now. Equal logins share one hash."""
        verdict = self._verdicts.get(login)
        if verdict is None:
            crowded = len(self._turns.get(network, ())) >= MAX_WAITING_PER_NETWORK
            if self._closed or crowded or len(self._verdicts) >= MAX_WAITING:
                return None
            verdict = self._verdicts[login] = asyncio.get_running_loop().create_future()
            self._turns.setdefault(network, deque()).append((login, password_hash, password))
            self._start_next()
        return await asyncio.shield(verdict)

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._turns.clear()
        while self._verdicts:
            self._verdicts.popitem()[1].set_result(None)

    def _start_next(self) -> None:
        while self._free_slots and self._turns:
            network, waiting = self._turns.popitem(last=False)
            login, password_hash, password = waiting.popleft()
            if waiting:
                self._turns[network] = waiting
            self._free_slots -= 1
            loop = asyncio.get_running_loop()
            job = loop.run_in_executor(self._pool, passwords.matches, password_hash, password)
            job.add_done_callback(partial(self._finish, login))

    def _finish(self, login: bytes, job: asyncio.Future[bool]) -> None:
        if not self._closed:
            self._free_slots += 1
            self._verdicts.pop(login).set_result(None if job.exception() else job.result())
            self._start_next()
