"""Password hashes: argon2id in the PHC string format."""

import re
import unicodedata

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

# Cheaper than a web login's, since a caster that starts checks thousands of users at once.
_HASHER = PasswordHasher(memory_cost=8192, time_cost=1, parallelism=1)
_HASH = re.compile(
    r"\$argon2id\$v=19\$m=([1-9][0-9]{0,9}),t=([1-9][0-9]{0,9}),p=([1-9][0-9]{0,9})"
    r"\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{22,}"
)
_MAX_MEMORY_KIB = 256 * 1024
_MAX_PASSES = 16


def password_bytes(password: str) -> bytes:
    """The same bytes whether a keyboard sends an accent with its letter or after it."""
    return unicodedata.normalize("NFC", password).encode(errors="surrogatepass")


def hash_password(password: str) -> str:
    return _HASHER.hash(password_bytes(password))


def matches(password_hash: str, password: str) -> bool:
    try:
        return _HASHER.verify(password_hash, password_bytes(password))
    except (VerificationError, InvalidHashError):
        return False


def check_hash(text: str) -> str:
    found = _HASH.fullmatch(text)
    if not found:
        raise ValueError('this is not an argon2id hash; set the password with "epochcaster user passwd"')
    memory_kib, passes, lanes = map(int, found.groups())
    if not 8 * lanes <= memory_kib <= _MAX_MEMORY_KIB or passes > _MAX_PASSES:
        raise ValueError(f"the hash's cost is out of range: at most m={_MAX_MEMORY_KIB}, t={_MAX_PASSES}")
    return text
