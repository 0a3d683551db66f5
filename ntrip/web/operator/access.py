"""Who may see rovers and act on them.

A login is a random token that the page sends in a header. Browsers add no such header on their own, as they
do a cookie, so no other site can ride on it.
"""

import ipaddress
import secrets
import time
from collections import OrderedDict
from datetime import UTC, datetime
from urllib.parse import urlsplit

from aiohttp import web

from ntrip.accounts import Account, Gate, LoginRefused
from ntrip.settings.web import WebSettings

IDLE_S = 12 * 3600
MAX_LOGINS = 1000


class Logins:
    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._by_token: OrderedDict[str, tuple[Account, float]] = OrderedDict()
        """With the time of last use; the longest unused comes first."""

    async def begin(self, name: str, password: str, address: str) -> str:
        account = await self._gate.login(name, password, address)
        if not account.operator:
            raise LoginRefused(
                403, 'this user is no operator; run "epochcaster user set CONFIG NAME --operator" and reload'
            )
        token = secrets.token_urlsafe(32)
        self._by_token[token] = account, time.monotonic()
        if len(self._by_token) > MAX_LOGINS:
            self._by_token.popitem(last=False)
        return token

    def operator(self, token: str) -> str | None:
        """The name behind a token, for as long as that account is an operator with the same password."""
        if token not in self._by_token:
            return None
        then, used_s = self._by_token.pop(token)
        now = self._gate.accounts.get(then.name)
        if not (now and now.operator and now.password_hash == then.password_hash):
            return None
        if now.locked or now.expired(datetime.now(UTC)) or time.monotonic() - used_s > IDLE_S:
            return None
        self._by_token[token] = now, time.monotonic()
        return now.name

    def end(self, token: str) -> None:
        self._by_token.pop(token, None)


def token_of(request: web.Request) -> str:
    return request.headers.get("Authorization", "").removeprefix("Bearer ")


def foreign(request: web.Request, settings: WebSettings) -> str | None:
    """Why a request may be the work of another site, which could have a browser guess passwords."""
    host = request.headers.get("Host", "")
    name = _name_in(f"//{host}")
    # Whoever owns a name can point it at this machine; nobody can do that with an address.
    if not (_address(name) or name in ("localhost", settings.listen.host.lower(), *settings.hosts)):
        return f'the name "{name[:100]}" is not in web.hosts; add it there, or use the address'
    origin = request.headers.get("Origin")
    if origin and origin.partition("://")[2] != host and _name_in(origin) not in settings.hosts:
        return "the request comes from another site; behind a proxy, add the public name to web.hosts"
    if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        return "the request comes from another site"
    return None


def client_address(request: web.Request, settings: WebSettings) -> str:
    """The peer, or whom the trusted proxies name. Entries further left are the client's own claim."""
    address = _address(request.remote or "")
    forwarded = ",".join(request.headers.getall("X-Forwarded-For", ())).split(",")
    for earlier in map(_address, reversed(forwarded)):
        if not (earlier and address and any(address in proxy for proxy in settings.proxies)):
            break
        address = earlier
    return str(address or "unknown")


def _name_in(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").rstrip(".")
    except ValueError:
        return ""


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text.strip().removeprefix("::ffff:"))
    except ValueError:
        return None
