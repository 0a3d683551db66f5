"""Geodesy: frames, epochs, kinematic models and heights."""
