"""Logging in."""

import asyncio
import hashlib
import hmac
import secrets
import time
from datetime import UTC, datetime

from ntrip.accounts.checker import Checker
from ntrip.accounts.file import Account, Accounts
from ntrip.accounts.passwords import password_bytes
from ntrip.accounts.throttle import WINDOW_S, Throttle, network_of

_NO_ONES_HASH = "$argon2id$v=19$m=8192,t=1,p=1$" + "A" * 22 + "$" + "A" * 43


class LoginRefused(Exception):
    """The text is safe to log and to send: it holds nothing that the peer typed."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class Gate:
    """Checks logins on one event loop. Assign `accounts` to reload."""

    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        self._key = secrets.token_bytes(32)
        self._remembered: dict[str, bytes] = {}
        self._throttle = Throttle()
        self._checker = Checker()
        self._checks: set[asyncio.Task[bool | None]] = set()

    async def login(self, name: str, password: str, address: str) -> Account:
        account = self.accounts.get(name)
        network = network_of(address)
        login = self._digest(name, password, account.password_hash if account else "")
        # The throttle comes first, or remembered logins would answer guesses at any speed.
        attempt = self._throttle.admit(self._digest(name), login, network, time.monotonic())
        if attempt is None:
            raise LoginRefused(429, f"too many wrong passwords; try again in {WINDOW_S / 60:.0f} minutes")

        right: bool | None = hmac.compare_digest(self._remembered.get(name, b""), login)
        if not right and not attempt.wrong:
            # A rover that gives up waiting finds the work done when it comes back.
            check = asyncio.create_task(self._check(account, password, login, network))
            self._checks.add(check)
            check.add_done_callback(self._checks.discard)
            right = await asyncio.shield(check)
            if right is None:
                raise LoginRefused(503, "too many logins are waiting; try again shortly")
            if self.accounts.get(name) != account:
                return await self.login(name, password, address)
        if not right or account is None:
            attempt.wrong = True
            raise LoginRefused(401, "wrong user name or password")

        self._throttle.forget(login, network)
        if account.expired(datetime.now(UTC)):
            raise LoginRefused(403, f"the account expired at the end of {account.expires}")
        return account

    def close(self) -> None:
        self._checker.close()

    async def _check(self, account: Account | None, password: str, login: bytes, network: str) -> bool | None:
        # An unknown name is checked against someone else's hash, so that it takes as long as a known one.
        stand_in = account or next(iter(self.accounts), None)
        password_hash = stand_in.password_hash if stand_in else _NO_ONES_HASH
        right = await self._checker.check(login, password_hash, password, network)
        if not right:
            return right
        if account is not None:
            self._remembered[account.name] = login
        return account is not None

    def _digest(self, name: str, password: str = "", password_hash: str = "") -> bytes:
        digest = hashlib.blake2b(key=self._key, digest_size=16)
        for part in (name.encode(errors="surrogatepass"), password_bytes(password), password_hash.encode()):
            digest.update(len(part).to_bytes(8) + part)
        return digest.digest()
