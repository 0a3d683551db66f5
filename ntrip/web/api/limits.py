"""What one request may ask for. The OpenAPI description states these."""

BODY_BYTES = 10_000_000
POINTS = 100_000
COLUMNS = 200
GEODATA_POINTS = 5_000_000
"""Vertices, points of a cloud or cells of a terrain model."""
UNPACKED_BYTES = 50_000_000
LISTED_ERRORS = 100
PREVIEW_ROWS = 200
BATCHES_AT_ONCE = 8
POINTS_AT_ONCE = 256
SECONDS = 60
"""For each of upload, work and download."""
