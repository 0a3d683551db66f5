"""The ellipsoid, coordinates and reference frames: formulas, and no files."""
