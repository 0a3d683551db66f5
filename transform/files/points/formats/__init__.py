"""One module a format of points."""
