"""From levelled control points to a height surface."""
