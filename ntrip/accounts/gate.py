"""Logging in."""

import asyncio
import hashlib
import hmac
import secrets
import time
from collections.abc import Callable
from datetime import UTC, datetime

from ntrip.accounts.checker import Checker
from ntrip.accounts.file import Account, Accounts
from ntrip.accounts.passwords import is_fast, matches, password_bytes
from ntrip.accounts.throttle import WINDOW_S, Attempt, Throttle, network_of


class LoginRefused(Exception):
    """The text is safe to log and to send: it holds nothing that the peer typed."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class Gate:
    """Checks logins on one event loop. Assign `accounts` to reload."""

    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        self.now_s: Callable[[], float] = time.time
        """The clock by which accounts expire."""
        self._key = secrets.token_bytes(32)
        self._remembered: dict[str, bytes] = {}
        self._throttle = Throttle()
        self._checker = Checker()
        self._checks: set[asyncio.Task[bool | None]] = set()

    async def login(self, name: str, password: str, address: str) -> Account:
        while not (account := self.login_at_once(name, password, address)):
            account, network = self.accounts.get(name), network_of(address)
            login = self._digest(name, password, account.password_hash if account else "")
            # A rover that gives up waiting finds the work done when it comes back.
            check = asyncio.create_task(self._check(account, password, login, network))
            self._checks.add(check)
            check.add_done_callback(self._checks.discard)
            if (right := await asyncio.shield(check)) is None:
                raise LoginRefused(503, "too many logins are waiting; try again shortly")
            if not right and self.accounts.get(name) == account:
                self._admit(name, login, network).wrong = True
        return account

    def login_at_once(self, name: str, password: str, address: str) -> Account | None:
        """None if it takes a slow hash, which `login` waits for."""
        account, network = self.accounts.get(name), network_of(address)
        login = self._digest(name, password, account.password_hash if account else "")
        # The throttle comes first, or remembered logins would answer guesses at any speed.
        attempt = self._admit(name, login, network)
        if not (self._is_right_at_once(account, password, login) and account):
            # While any account has a slow hash, every wrong login takes one, so that time tells no names.
            if not attempt.wrong and not is_fast(self.accounts.stand_in_hash):
                return None
            attempt.wrong = True
            raise LoginRefused(401, "wrong user name or password")
        self._throttle.forget(login, network)
        if account.locked:
            raise LoginRefused(403, "the account is locked")
        if account.expires and account.expired(datetime.fromtimestamp(self.now_s(), UTC)):
            raise LoginRefused(403, f"the account expired at the end of {account.expires}")
        return account

    def close(self) -> None:
        self._checker.close()

    def _admit(self, name: str, login: bytes, network: str) -> Attempt:
        if not (attempt := self._throttle.admit(self._digest(name), login, network, time.monotonic())):
            raise LoginRefused(429, f"too many wrong passwords; try again in {WINDOW_S / 60:.0f} minutes")
        return attempt

    def _is_right_at_once(self, account: Account | None, password: str, login: bytes) -> bool:
        password_hash = account.password_hash if account else self.accounts.stand_in_hash
        if is_fast(password_hash):
            return matches(password_hash, password) and account is not None
        return hmac.compare_digest(self._remembered.get(account.name if account else "", b""), login)

    async def _check(self, account: Account | None, password: str, login: bytes, network: str) -> bool | None:
        if account is None or is_fast(account.password_hash):
            # The login is wrong, whatever someone else's hash says.
            verdict = await self._checker.check(login, self.accounts.stand_in_hash, password, network)
            return None if verdict is None else False
        right = await self._checker.check(login, account.password_hash, password, network)
        if right:
            self._remembered[account.name] = login
        return right

    def _digest(self, name: str, password: str = "", password_hash: str = "") -> bytes:
        digest = hashlib.blake2b(key=self._key, digest_size=16)
        for part in (name.encode(errors="surrogatepass"), password_bytes(password), password_hash.encode()):
            digest.update(len(part).to_bytes(8) + part)
        return digest.digest()
