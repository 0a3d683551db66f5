"""Rovers' sessions."""
