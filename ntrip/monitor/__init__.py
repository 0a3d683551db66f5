"""Measuring a mountpoint: a reference station as the rover of a real RTK engine."""
