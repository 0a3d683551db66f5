"""From control points to a local plane system."""
