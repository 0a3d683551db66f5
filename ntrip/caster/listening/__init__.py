"""Ports and connections."""
