"""Password hashes: argon2id for a password that someone chose, salted SHA-256 for one that we generated."""

import hashlib
import hmac
import re
import secrets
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

# 79 bits that need no shift key and fit a short field, without the look-alikes 0, o, 1, i and l.
_ALPHABET = "23456789abcdefghjkmnpqrstuvwxyz"
_LENGTH = 16
_GENERATED = re.compile(f"[{_ALPHABET}]{{{_LENGTH}}}")
_FAST_PREFIX = "$generated-sha256$"
_FAST_HASH = re.compile(re.escape(_FAST_PREFIX) + r"[0-9a-f]{32}\$[0-9a-f]{64}")


def password_bytes(password: str) -> bytes:
    """The same bytes whether a keyboard sends an accent with its letter or after it."""
    return unicodedata.normalize("NFC", password).encode(errors="surrogatepass")


def hash_password(password: str) -> str:
    return _HASHER.hash(password_bytes(password))


def generate_password() -> tuple[str, str]:
    """A new password and its hash. There are too many to search, so the hash need not be slow."""
    password = "".join(secrets.choice(_ALPHABET) for _ in range(_LENGTH))
    return password, _fast_hash(secrets.token_hex(16), password)


def is_fast(password_hash: str) -> bool:
    return password_hash.startswith(_FAST_PREFIX)


def _fast_hash(salt: str, password: str) -> str:
    return f"{_FAST_PREFIX}{salt}${hashlib.sha256((salt + password).encode()).hexdigest()}"


def matches(password_hash: str, password: str) -> bool:
    if is_fast(password_hash):
        # The form is checked, so that no script can store a customer's own password in this way.
        return bool(_GENERATED.fullmatch(password)) and hmac.compare_digest(
            _fast_hash(password_hash.split("$")[2], password), password_hash
        )
    try:
        return _HASHER.verify(password_hash, password_bytes(password))
    except (VerificationError, InvalidHashError):
        return False


def check_hash(text: str) -> str:
    if _FAST_HASH.fullmatch(text):
        return text
    found = _HASH.fullmatch(text)
    if not found:
        raise ValueError(
            "this is not an argon2id hash, nor that of a generated password;"
            ' set the password with "epochcaster user passwd"'
        )
    memory_kib, passes, lanes = map(int, found.groups())
    if not 8 * lanes <= memory_kib <= _MAX_MEMORY_KIB or passes > _MAX_PASSES:
        raise ValueError(f"the hash's cost is out of range: at most m={_MAX_MEMORY_KIB}, t={_MAX_PASSES}")
    return text
