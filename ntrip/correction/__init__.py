"""Frames, a rover's position and the time in; the bytes that this rover gets out. No I/O."""
