"""Mountpoints, and which source serves which rover."""
