"""Who may log in, and to what."""

from ntrip.caster.accounts.file import Account, Accounts
from ntrip.caster.accounts.gate import Gate, LoginRefused
from ntrip.caster.accounts.passwords import hash_password

__all__ = ["Account", "Accounts", "Gate", "LoginRefused", "hash_password"]
