"""A source's bytes once they have come, whatever the kind of input: framing, the station, time and counts."""
