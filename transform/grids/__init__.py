"""Grids: in memory, as files, and in the data folder."""
