"""Pushing mountpoints to other casters."""
