"""Who may log in, and to what."""

from ntrip.accounts.file import Account, Accounts
from ntrip.accounts.gate import Gate, LoginRefused
from ntrip.accounts.passwords import generate_password, hash_password

__all__ = ["Account", "Accounts", "Gate", "LoginRefused", "generate_password", "hash_password"]
