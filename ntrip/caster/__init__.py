"""Listeners, mountpoints, rovers, accounts and the journal."""
