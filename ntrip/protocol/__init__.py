"""NTRIP requests, replies, chunks, sourcetable and GGA. No I/O."""
