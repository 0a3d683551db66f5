"""RTCM 3 framing, bit fields and the few messages that we read or write. No I/O."""
