"""Files of points, read, transformed and written."""
