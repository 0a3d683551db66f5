"""Recorded streams: written, played back and summed up."""
